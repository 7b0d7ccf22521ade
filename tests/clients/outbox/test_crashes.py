"""Nothing that was acknowledged is lost, through outages and `kill -9`."""

import hashlib
import http.client
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from harness.customers import create_customer
from harness.notifications import create_topic
from harness.receiver import key_of
from harness.relay import Relay, relayed
from harness.replication import Replication, contents, etags, rule
from harness.waiting import eventually

WRITERS, KEYS_PER_WRITER = 8, 20


class Workload:
    """Each writer has keys of its own, so the order of a key's changes is known."""

    def __init__(self, server):
        self.server = server
        self._owner = create_customer(server.root)
        self.bucket = self._owner.create_bucket()
        self.etags = {}
        # The request ids of each key's acknowledged changes.
        self.changes = {}
        self.acknowledged = 0
        self._in_doubt = set()
        self._lock = threading.Lock()
        self._random = [random.Random(writer) for writer in range(WRITERS)]

    @property
    def owner(self):
        return replace(self._owner, endpoint=self.server.endpoint)

    def run(self, until, then_kill=False):
        """The kill falls while the other writers wait for their replies."""
        self._killed = False
        with ThreadPoolExecutor(WRITERS) as pool:
            list(pool.map(lambda writer: self._write(writer, until, then_kill), range(WRITERS)))
        if then_kill:
            self.server.start()
        found = etags(self.owner, self.bucket)
        for key in (found.keys() | self.etags.keys()) - self._in_doubt:
            assert found.get(key) == self.etags.get(key), key
        self.etags, self._in_doubt = found, set()

    def _write(self, writer, until, then_kill):
        chance = self._random[writer]
        while self.acknowledged < until:
            key = f"writer-{writer}/key-{chance.randrange(KEYS_PER_WRITER)}"
            try:
                reply = self._change(key, chance)
            except (OSError, http.client.HTTPException):
                if not self._killed:
                    raise
                self._in_doubt.add(key)
                return
            with self._lock:
                self.changes.setdefault(key, []).append(reply.headers["x-amz-request-id"])
                self.acknowledged += 1
                if then_kill and self.acknowledged == until:
                    self._killed = True
                    self.server.kill()

    def _change(self, key, chance):
        target = f"/{self.bucket}/{key}"
        if key in self.etags and chance.random() < 0.35:
            reply = self.owner.send("DELETE", target).expect(204)
            del self.etags[key]
            return reply
        body = chance.randbytes(chance.choices([0, 100, 5_000, 300_000], [1, 12, 6, 1])[0])
        headers = {
            "Content-Type": f"application/x-{chance.randrange(9)}",
            "x-amz-meta-serial": str(chance.random()),
            "x-amz-tagging": f"lot={chance.randrange(9)}",
        }
        reply = self.owner.send("PUT", target, body, headers).expect(200)
        self.etags[key] = f'"{hashlib.md5(body).hexdigest()}"'
        return reply


def test_two_thousand_changes_survive_an_outage_and_two_kills(own_server, destination, receiver):
    work, copy = Workload(own_server), destination.create_bucket()
    with relayed(destination) as (to_copy, far), Relay(receiver.url) as to_receiver:
        Replication(work.owner, work.bucket).configure(far, rule(copy))
        topic = create_topic(work.owner, f"http://{to_receiver.address}").watch(work.bucket)
        relays = (to_copy, to_receiver)

        work.run(until=400)
        for relay in relays:
            relay.cut()
        work.run(until=800, then_kill=True)
        work.run(until=1100)
        assert Replication(work.owner, work.bucket).status()["backlog"] > 0
        assert replace(topic, owner=work.owner).backlog() >= 650

        # The second kill is to fall while the backlog is being worked off.
        for relay in relays:
            relay.sent.clear()
            relay.restore()

        def resumed():
            assert all(relay.sent for relay in relays)

        eventually(resumed, seconds=40)
        work.run(until=1200, then_kill=True)
        work.run(until=2000)

        Replication(work.owner, work.bucket).drain(seconds=90)
        replace(topic, owner=work.owner).drain(seconds=90)

    assert contents(destination, copy) == contents(work.owner, work.bucket)
    records = receiver.records
    assert work.acknowledged <= len(records) <= work.acknowledged + 2 * WRITERS
    for key, acknowledged in work.changes.items():
        events = [record for record in records if key_of(record) == key]
        requests = [event["responseElements"]["x-amz-request-id"] for event in events]
        assert [request for request in requests if request in acknowledged] == acknowledged, key
        sequence = [int(event["s3"]["object"]["sequencer"], 16) for event in events]
        assert sequence == sorted(set(sequence)), key
        # A change that a kill left unanswered has an event exactly if it happened.
        last = events[-1]
        exists = last["eventName"] == "ObjectCreated:Put"
        assert work.etags.get(key) == (f'"{last["s3"]["object"]["eTag"]}"' if exists else None), key


def test_the_copying_of_earlier_objects_survives_a_kill(own_server, remote):
    owner, copy = create_customer(own_server.root), remote.create_bucket()
    bucket = owner.create_bucket()
    with ThreadPoolExecutor(WRITERS) as pool:
        list(pool.map(lambda number: owner.upload(bucket, f"key-{number}", number), range(1100)))

    Replication(owner, bucket).configure(remote, rule(copy))
    own_server.kill()
    own_server.start()

    owner = replace(owner, endpoint=own_server.endpoint)
    Replication(owner, bucket).drain(seconds=90)
    assert etags(remote, copy) == etags(owner, bucket)
