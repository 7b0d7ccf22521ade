-- One row. The generation rises with each batch that changes what gateways keep in memory.
create table weirgate (version integer not null, generation bigint not null);
insert into weirgate values (0, 0);

-- A tally has no value. It is kept as {bytes, objects, rounded bytes, hour, peak, integral}, to be moved here.
create table records (key bytea primary key, version bigint not null, value bytea, tally numeric[])
    with (fillfactor = 90, autovacuum_vacuum_scale_factor = 0.02);
create sequence versions;
create sequence ids;

-- The last batch of each process, with its outcome, so that sending it again applies nothing twice.
create table writers (
    id bigint primary key, batch bigint not null, refusals integer[] not null, generation bigint,
    at timestamptz not null);

-- The keys that the last 1,000 generations changed.
create table changes (generation bigint, key bytea, primary key (generation, key));

-- A gateway answers from memory only until `until`, and has forgotten the changes up to `seen`.
create table gateways (id bigint primary key, until timestamptz not null, seen bigint not null);

-- One row: the lease on background work.
create table worker (holder bigint not null, until timestamptz not null);
insert into worker values (0, '-infinity');

-- The token buckets of rate limits. A crash of the server refills them.
create unlogged table allowances (name bytea primary key, level float8 not null, at timestamptz not null);

-- The twin of Tally::moved, without its bounds. The conformance suite holds the two together.
create function moved(t numeric[], bytes bigint, objects bigint, rounded bigint, hour bigint) returns numeric[]
language plpgsql immutable as $$
begin
    if bytes <> 0 and hour > t[4] then
        t := array[t[1], t[2], t[3], hour, t[1], t[6] + t[5] + t[1] * (hour - t[4] - 1)];
    end if;
    return array[
        greatest(t[1] + bytes, 0), greatest(t[2] + objects, 0), greatest(t[3] + rounded, 0),
        t[4], greatest(t[5], t[1] + bytes), t[6]];
end $$;

-- Applies a batch of commits in order. The kinds of step are those of steps.rs. A commit's checks
-- come first, and when one fails the rest of that commit is skipped, and its number is answered.
create function apply(
    writer bigint, number bigint, locks integer[], exclusive boolean[],
    kinds smallint[], keys bytea[], datas bytea[], a bigint[], b bigint[], c bigint[], d bigint[],
    out refused integer[], out raised bigint)
language plpgsql as $$
declare
    class constant integer := 'records'::regclass::oid::integer;
    last writers;
    step record;
    next_version bigint;
    holds boolean := true;
    watched bytea[] := '{}';
begin
    perform case when alone then pg_advisory_xact_lock(class, id) else pg_advisory_xact_lock_shared(class, id) end
        from unnest(locks, exclusive) as wanted (id, alone);
    select * into last from writers where id = writer;
    if last.batch = number then
        -- A write, so that this answer too waits for a synchronous standby.
        update writers set at = now() where id = writer;
        refused := last.refusals;
        raised := last.generation;
        return;
    elsif last.batch > number then
        raise 'the batch was given up';
    end if;

    refused := '{}';
    for step in
        select * from unnest(kinds, keys, datas, a, b, c, d) with ordinality as s (kind, key, data, a, b, c, d, n)
    loop
        if step.kind = 0 then
            holds := true;
            next_version := nextval('versions');
        elsif not holds then
            continue;
        elsif step.kind = 1 then
            holds := coalesce((select version from records where key = step.key), 0) = step.a;
        elsif step.kind = 2 then
            holds := not exists (select from records where key >= step.key and key < step.data);
        elsif step.kind = 3 then
            holds := coalesce((select tally[step.a] from records where key = step.key), 0) + step.b <= step.c;
        elsif step.kind = 4 then
            update records set version = next_version, tally = moved(tally, step.a, step.b, step.c, step.d)
                where key = step.key;
            if not found then
                insert into records
                    values (step.key, next_version, null, moved('{0,0,0,0,0,0}', step.a, step.b, step.c, step.d));
            end if;
        elsif step.kind = 5 then
            insert into records values (step.key, next_version, step.data, null)
                on conflict (key) do update set version = excluded.version, value = excluded.value;
        elsif step.kind = 6 then
            insert into records values (step.key, next_version, null, convert_from(step.data, 'UTF8')::numeric[])
                on conflict (key) do update set version = excluded.version, tally = excluded.tally;
        elsif step.kind = 7 then
            delete from records where key = step.key;
        elsif step.kind = 8 then
            watched := watched || step.key;
        end if;
        if not holds then
            refused := refused || step.n::integer;
        end if;
    end loop;

    if cardinality(watched) > 0 then
        -- The row stays locked to the end, so generations become visible in order.
        update weirgate set generation = generation + 1 returning generation into raised;
        insert into changes select distinct raised, unnest(watched);
        delete from changes where generation <= raised - 1000;
    end if;
    insert into writers values (writer, number, refused, raised, now())
        on conflict (id) do update set batch = number, refusals = refused, generation = raised, at = now();
end $$;

-- `changed` is null where the log does not reach back to `known`.
create function beat(
    me bigint, known bigint, trust float8, lease float8,
    out latest bigint, out changed bytea[], out peers bigint, out works boolean)
language plpgsql as $$
begin
    set local synchronous_commit = off;
    insert into gateways values (me, clock_timestamp() + make_interval(secs => trust), known)
        on conflict (id) do update set until = excluded.until, seen = known;
    update worker set holder = me, until = clock_timestamp() + make_interval(secs => lease)
        where holder = me or until < clock_timestamp();
    works := found;
    select generation into latest from weirgate;
    if known >= 0 and known between latest - 1000 and latest then
        changed := array(select key from changes where generation > known and generation <= latest);
    end if;
    select count(*) into peers from gateways where id <> me and until > now() - interval '3 s';
end $$;

-- Charges each bucket what is owed, and takes from it as much as it has of what is wanted.
create function draw(names bytea[], rates float8[], capacities float8[], owed bigint[], wanted bigint[])
    returns table (place bigint, granted bigint, remaining float8)
language plpgsql as $$
declare
    one record;
begin
    for one in
        select * from unnest(names, rates, capacities, owed, wanted)
            with ordinality as s (name, rate, capacity, owed, wanted, n) order by name
    loop
        insert into allowances as old values (one.name, least(one.capacity - one.owed, one.capacity), clock_timestamp())
            on conflict (name) do update set at = clock_timestamp(), level = least(one.capacity, least(
                one.capacity,
                old.level + one.rate * greatest(date_part('epoch', clock_timestamp() - old.at), 0)) - one.owed)
            returning level into remaining;
        place := one.n;
        granted := least(one.wanted, greatest(floor(remaining), 0));
        if granted > 0 then
            update allowances set level = level - granted where name = one.name returning level into remaining;
        end if;
        return next;
    end loop;
end $$;

create function tidy() returns void language sql as $$
    delete from gateways where id in
        (select id from gateways where until < now() - interval '1 minute' for update skip locked);
    delete from writers where id in (select id from writers where at < now() - interval '7 days' for update skip locked);
    delete from allowances where name in
        (select name from allowances where at < now() - interval '1 hour' for update skip locked);
$$;

-- Ids rise across all gateways. The lock keeps a skip from undoing what is drawn beside it.
create function next_id() returns bigint language sql as $$
    select pg_advisory_xact_lock_shared('ids'::regclass::oid::integer, 0);
    select nextval('ids');
$$;

create function skip_ids(least_id bigint, more bigint) returns bigint language sql as $$
    select pg_advisory_xact_lock('ids'::regclass::oid::integer, 0);
    select setval('ids', greatest(last_value, least_id) + more) from ids;
$$
