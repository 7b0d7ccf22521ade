"""A primary that hangs, a standby that is missing, and a publication of all tables."""

import http.client
import time
from contextlib import ExitStack

from harness.cluster import gateway
from harness.customers import create_customer
from harness.postgres import Postgres, new_schema
from harness.waiting import eventually


def test_a_primary_that_hangs_is_left_for_good_once_its_standby_is_promoted(blobs, tmp_path):
    with Postgres() as primary, Postgres(primary=primary) as standby:
        primary.await_standby(connected=True)
        url = primary.url().replace("/postgres?", f",127.0.0.1:{standby.port}/postgres?")
        with gateway(tmp_path / "gateway", url, blobs) as server:
            root = server.root
            root.send("PUT", "/bucket").expect(200)
            root.send("PUT", "/bucket/key", b"before").expect(200)
            with primary.paused():
                assert standby.sql("select pg_promote()") == "t"
                eventually(lambda: root.send("PUT", "/bucket/key", b"after").expect(200))

            # The old primary takes writes again, and is the only server that answers.
            standby.stop()
            for _ in range(20):
                root.send("GET", "/bucket/key").expect(503)
                time.sleep(0.05)
            standby.start()
            reply = eventually(lambda: root.send("GET", "/bucket/key").expect(200))
            assert reply.body == b"after"
            server.restart()
            assert server.root.send("GET", "/bucket/key").body == b"after"


def test_reads_go_on_while_writes_wait_for_a_missing_standby(blobs, tmp_path):
    with (
        Postgres() as postgres,
        gateway(tmp_path / "gateway", postgres.url() + "&pool_size=2", blobs) as server,
        ExitStack() as connections,
    ):
        customer = create_customer(server.root)
        bucket = customer.create_bucket()
        customer.upload(bucket, "key", 5)
        postgres.await_standby(connected=False)
        # The server logs its sequence once for each 32 ids, and only that waits.
        writes: list[http.client.HTTPConnection] = [
            connections.enter_context(customer.begin("PUT", f"/{bucket}/{number}"))
            for number in range(150)
        ]

        def waiting():
            query = "select count(*) from pg_stat_activity where wait_event = 'SyncRep'"
            count = int(postgres.sql(query))
            assert count > 0
            return count

        eventually(waiting)
        for _ in range(20):
            assert customer.send("GET", f"/{bucket}/key").expect(200).body == bytes(5)
            customer.send("GET", f"/{bucket}").expect(200)
        assert waiting() <= 2
        postgres.sql("alter system reset synchronous_standby_names")
        postgres.sql("select pg_reload_conf()")
        assert {write.getresponse().status for write in writes} == {200}


def test_all_tables_can_be_published_before_or_after_the_first_start(blobs, tmp_path):
    with Postgres("wal_level=logical") as postgres:
        publish = "create publication everything for all tables"
        postgres.sql(publish)
        with gateway(tmp_path / "gateway", postgres.url(new_schema()), blobs) as server:
            customer = create_customer(server.root)
            postgres.sql(f"drop publication everything; {publish}")
            server.root.send("PUT", f"/?ostor-limits&id={customer.id}&ops&default=600").expect(200)
            bucket = customer.create_bucket()
            customer.upload(bucket, "key", 5)
            customer.send("DELETE", f"/{bucket}/key").expect(204)
        assert "ERROR" not in server.log.read_text()
