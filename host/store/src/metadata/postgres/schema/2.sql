-- In the order in which a heartbeat locks them.
lock gateways, worker, weirgate;

-- Without this, a publication of all tables makes the server refuse every update of these two.
alter table worker replica identity full;
alter table weirgate replica identity full;

-- `migrations` counts the files that have been applied. `version` is the stored format that a gateway
-- has to be able to read, and rises only by raise_format.
alter table weirgate add migrations integer not null default 1;

-- The newest stored format that a gateway agrees to.
alter table gateways add allows integer not null default 1;

-- `changed` is null where the log does not reach back to `known`. `reads` is the newest format that the
-- gateway can read: one that was frozen or cut off while the format rose never gets back in.
create function beat(
    me bigint, known bigint, trust float8, lease float8, reads integer, agreed integer,
    out latest bigint, out changed bytea[], out peers bigint, out works boolean)
language plpgsql as $$
declare
    needed integer;
begin
    set local synchronous_commit = off;
    perform pg_advisory_xact_lock_shared('gateways'::regclass::oid::integer, 0);
    insert into gateways values (me, clock_timestamp() + make_interval(secs => trust), known, agreed)
        on conflict (id) do update set until = excluded.until, seen = known;
    update worker set holder = me, until = clock_timestamp() + make_interval(secs => lease)
        where holder = me or until < clock_timestamp();
    works := found;
    select generation, version into latest, needed from weirgate;
    if reads < needed then
        raise 'the installation uses format %, from a newer release; upgrade this gateway', needed;
    end if;
    if known >= 0 and known between latest - 1000 and latest then
        changed := array(select key from changes where generation > known and generation <= latest);
    end if;
    select count(*) into peers from gateways where id <> me and until > now() - interval '3 s';
end $$;

-- A gateway that names no format knows only the first.
create or replace function beat(
    me bigint, known bigint, trust float8, lease float8,
    out latest bigint, out changed bytea[], out peers bigint, out works boolean)
language sql as $$
    select * from beat(me, known, trust, lease, 1, 1);
$$;

create function is_allowed(wanted integer) returns boolean language sql as $$
    select not exists (select from gateways where allows < wanted and until > clock_timestamp() - interval '3 s');
$$;

-- Answers whether gateways that cannot read `wanted` are now kept out.
create function raise_format(wanted integer) returns boolean language plpgsql as $$
begin
    if (select version from weirgate) >= wanted then
        return true;
    end if;
    -- The row first, since heartbeats would wait for as long as this did.
    perform from weirgate for update;
    perform pg_advisory_xact_lock('gateways'::regclass::oid::integer, 0);
    if not is_allowed(wanted) then
        return false;
    end if;
    update weirgate set version = greatest(version, wanted);
    return true;
end $$
