"""A gateway, the database or the network fails under load, and nothing acknowledged is lost."""

import http.client
import signal
import threading
import time
from contextlib import contextmanager
from itertools import count

import pytest

from harness.cluster import gateway, in_parallel, running_cluster
from harness.customers import create_customer
from harness.daemon import pause
from harness.notifications import create_topic
from harness.postgres import PASSWORD, Postgres, new_schema
from harness.receiver import Receiver
from harness.relay import Relay
from harness.waiting import eventually

WORKER = "this gateway does the background work"


class Load:
    """Two writers at each gateway. An object holds its own name."""

    def __init__(self, callers, bucket):
        self.callers, self.bucket = callers, bucket
        # Each with its endpoint, name, status (0 for no answer) and seconds.
        self.writes = []

    @contextmanager
    def running(self):
        done, names = threading.Event(), count()

        def write(caller):
            while not done.wait(0.01):
                name, began = f"{next(names):08}", time.monotonic()
                try:
                    status = caller.send("PUT", f"/{self.bucket}/{name}", name.encode()).status
                except (OSError, http.client.HTTPException):
                    status = 0
                self.writes.append((caller.endpoint, name, status, time.monotonic() - began))

        threads = [threading.Thread(target=write, args=(each,)) for each in self.callers * 2]
        for thread in threads:
            thread.start()
        try:
            yield self
        finally:
            done.set()
            for thread in threads:
                thread.join()

    def wait_for(self, status, callers=None):
        """Until each gateway has given that answer ten more times."""
        start = len(self.writes)

        def answered():
            for caller in callers or self.callers:
                answers = [(endpoint, got) for endpoint, _, got, _ in self.writes[start:]]
                assert answers.count((caller.endpoint, status)) >= 10

        eventually(answered, seconds=40)

    def check(self, reader, statuses):
        """What was acknowledged is there, and the bucket's tally is the sum of what is there."""
        assert {status for _, _, status, _ in self.writes} == statuses
        assert max(seconds for *_, seconds in self.writes) < 10
        stored = set()
        while page := [
            key.text
            for key in reader.send("GET", f"/{self.bucket}?marker={max(stored, default='')}")
            .xml()
            .iterfind("{*}Contents/{*}Key")
        ]:
            stored.update(page)
        assert stored >= {name for _, name, status, _ in self.writes if status == 200}
        for name in stored:
            assert reader.send("GET", f"/{self.bucket}/{name}").expect(200).body == name.encode()
        used = reader.send("HEAD", f"/{self.bucket}").headers["x-rgw-bytes-used"]
        assert int(used) == 8 * len(stored)
        return stored


def test_the_work_of_a_killed_gateway_moves(postgres, blobs, tmp_path):
    with (
        running_cluster(tmp_path, postgres.url(new_schema()), blobs) as cluster,
        Receiver() as receiver,
    ):
        (worker,) = [each for each in cluster.gateways if WORKER in each.log.read_text()]
        customer = create_customer(cluster.root)
        bucket, callers = customer.create_bucket(), cluster.everywhere(customer)
        create_topic(customer, receiver.url).watch(bucket)
        others = [each for each in callers if each.endpoint != worker.endpoint]
        with Load(callers, bucket).running() as load:
            load.wait_for(200)
            worker.kill()
            load.wait_for(200, others)

        stored = load.check(others[0], {0, 200})
        assert {each["s3"]["object"]["key"] for each in receiver.wait_for(len(stored))} == stored
        assert sum(WORKER in each.log.read_text() for each in cluster.gateways) == 2


def test_a_paused_worker_wakes_without_repeating_its_successors_events(postgres, blobs, tmp_path):
    with (
        running_cluster(tmp_path, postgres.url(new_schema()), blobs) as cluster,
        Receiver() as receiver,
    ):
        (worker,) = [each for each in cluster.gateways if WORKER in each.log.read_text()]
        customer = create_customer(cluster.root)
        bucket, callers = customer.create_bucket(), cluster.everywhere(customer)
        topic = create_topic(customer, receiver.url).watch(bucket)
        other = next(each for each in callers if each.endpoint != worker.endpoint)
        pause(worker.process)
        try:
            for size in range(10):
                other.upload(bucket, "key", size)
            receiver.wait_for(10)
        finally:
            worker.process.send_signal(signal.SIGCONT)
        for size in range(10, 22):
            callers[size % 3].upload(bucket, "key", size)
        topic.drain()

        assert [post.record["s3"]["object"]["size"] for post in receiver.posts] == list(range(22))


def test_a_gateway_that_was_paused_answers_nothing_from_before(cluster, root, customer):
    paused, late = cluster.gateways[1], cluster.everywhere(customer)[1]
    late.send("GET", "/").expect(200)
    pause(paused.process)
    try:
        root.send("DELETE", f"/?ostor-users&id={customer.id}").expect(204)
        # The requests are waiting when it wakes, ahead of its heartbeat.
        threading.Timer(0.2, paused.process.send_signal, [signal.SIGCONT]).start()
        assert set(in_parallel(lambda _: late.send("GET", "/").status, range(8))) == {403}
    finally:
        paused.process.send_signal(signal.SIGCONT)


def test_service_resumes_after_the_database_restarts(blobs, tmp_path):
    with Postgres() as postgres, running_cluster(tmp_path, postgres.url(), blobs) as cluster:
        customer = create_customer(cluster.root)
        health = cluster.root.with_keys(None)
        health.send("GET", "/?ostor-health").expect(200)
        with Load(cluster.everywhere(customer), customer.create_bucket()).running() as load:
            for stop in (postgres.stop, postgres.crash):
                load.wait_for(200)
                stop()
                load.wait_for(503)
                health.send("GET", "/?ostor-health").expect(503)
                postgres.start()
            load.wait_for(200)

        written = sum(status == 200 for _, _, status, _ in load.writes)

        def billed():
            usage = cluster.root.send("GET", f"/admin/usage?uid={customer.id}").json()
            assert usage["summary"][0]["total"]["successful_ops"] == 1 + written

        eventually(billed)
        load.check(customer, {200, 503})
        assert not any(PASSWORD in each.log.read_text() for each in cluster.gateways)


def test_gateways_follow_a_failover_to_a_synchronous_standby(blobs, tmp_path):
    with Postgres() as primary, Postgres(primary=primary) as standby:
        primary.await_standby(connected=True)
        url = primary.url().replace("@", f"@127.0.0.1:{standby.port},")
        with running_cluster(tmp_path, url, blobs) as cluster:
            customer = create_customer(cluster.root)
            with Load(cluster.everywhere(customer), customer.create_bucket()).running() as load:
                load.wait_for(200)
                primary.crash()
                load.wait_for(503)
                assert standby.sql("select pg_promote()") == "t"
                load.wait_for(200)
            load.check(customer, {200, 503})


def test_a_commit_that_no_standby_has_is_not_acknowledged_when_sent_again(blobs, tmp_path):
    with Postgres() as postgres, gateway(tmp_path / "gateway", postgres.url(), blobs) as server:
        customer = create_customer(server.root)
        bucket = customer.create_bucket()
        # From the object's commit on, the server waits for a standby that is not there.
        postgres.sql("alter system set synchronous_standby_names = '*'")
        postgres.sql("""
            create function weirgate.strand() returns trigger language plpgsql
                as 'begin perform pg_reload_conf(), pg_sleep(0.3); return new; end';
            create trigger strand after insert on weirgate.records for each row
                when (position('stranded' in new.key) > 0) execute function weirgate.strand()""")

        def end_the_wait():
            assert postgres.sql("""
                select pg_terminate_backend(pid) from pg_stat_activity
                where wait_event = 'SyncRep' and query like '%from apply(%'""")

        acts = [
            lambda: eventually(end_the_wait),
            lambda: customer.send("PUT", f"/{bucket}/stranded"),
        ]
        _, reply = in_parallel(lambda act: act(), acts)

        assert postgres.sql("select 1 from weirgate.records where position('stranded' in key) > 0")
        assert reply.status == 503
        postgres.sql("alter system reset synchronous_standby_names")
        postgres.sql("select pg_reload_conf()")


@pytest.fixture
def relayed(postgres, blobs, tmp_path):
    """A customer of a gateway that reaches its database through a relay."""
    with Relay(f"tcp://127.0.0.1:{postgres.port}") as relay:
        url = postgres.url(new_schema(), port=relay.port)
        with gateway(tmp_path / "gateway", url, blobs) as server:
            yield relay, server, create_customer(server.root)


def test_a_database_that_falls_silent_means_prompt_refusals(relayed):
    relay, _, customer = relayed
    with Load([customer], customer.create_bucket()).running() as load:
        load.wait_for(200)
        relay.mute()
        load.wait_for(503)
        relay.restore()
        load.wait_for(200)
    load.check(customer, {200, 503})


def test_a_commit_whose_reply_is_lost_is_resolved_and_applied_once(postgres, relayed):
    relay, server, customer = relayed
    bucket = customer.create_bucket()
    schema = server.flags[1].rpartition("schema=")[2]
    postgres.hold_commits(schema, "lingering", 1)

    def interrupt():
        postgres.wait_for_held_commit()
        relay.restore()

    def put():
        return customer.send("PUT", f"/{bucket}/lingering", b"12345", {"If-None-Match": "*"})

    _, reply = in_parallel(lambda act: act(), [interrupt, put])

    reply.expect(200)
    head = eventually(lambda: customer.send("HEAD", f"/{bucket}").expect(200))
    assert head.headers["x-rgw-bytes-used"] == "5"
