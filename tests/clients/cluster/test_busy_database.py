"""A database that answers, but is slow or never runs out of work, holds no request for ever."""

import pytest

from harness.cluster import gateway, in_parallel
from harness.customers import create_customer
from harness.postgres import new_schema
from harness.waiting import eventually

STATEMENT_SECONDS = 30
JOURNAL_SPACE = 48
JOURNAL = f"records where get_byte(key, 0) = {JOURNAL_SPACE}"


@pytest.fixture
def schema():
    return new_schema()


@pytest.fixture
def server(postgres, schema, blobs, tmp_path):
    with gateway(tmp_path / "gateway", postgres.url(schema), blobs) as server:
        yield server


def test_a_commit_that_waited_too_long_for_its_batch_is_not_applied(postgres, schema, server):
    customer = create_customer(server.root)
    bucket = customer.create_bucket()
    postgres.hold_commits(schema, "stuck", STATEMENT_SECONDS + 4)

    def put_behind():
        postgres.wait_for_held_commit()
        return customer.send("PUT", f"/{bucket}/behind")

    acts = [lambda: customer.send("PUT", f"/{bucket}/stuck"), put_behind]
    _, behind = in_parallel(lambda act: act(), acts)

    assert behind.status == 503
    eventually(lambda: customer.send("PUT", f"/{bucket}/later").expect(200))
    assert customer.send("HEAD", f"/{bucket}/behind").status == 404


def test_usage_is_read_while_the_journal_fills_as_fast_as_it_is_aggregated(
    postgres, schema, server
):
    # Stands in for many other gateways: each aggregated record is followed by newer ones.
    postgres.sql(f"""
        create function {schema}.refill() returns trigger language plpgsql as $$
        begin
            insert into records
                select substr(old.key, 1, 1) || int8send(next_id()), old.version, old.value
                from generate_series(1, 100 - (select count(*) from {JOURNAL}));
            return old;
        end $$;
        create trigger refill after delete on {schema}.records for each row
            when (get_byte(old.key, 0) = {JOURNAL_SPACE}) execute function {schema}.refill()""")
    customer = create_customer(server.root)
    customer.create_bucket()

    def read_usage():
        server.root.send("GET", f"/admin/usage?uid={customer.id}").expect(200)

    read_usage()
    assert postgres.sql(f"select count(*) >= 100 from {schema}.{JOURNAL}") == "t"
    read_usage()
