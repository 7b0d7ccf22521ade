"""Two gateways replicate to each other, deletes included, while a seed picks what happens to them.

The seed fixes the requests and the outages. When each delivery lands between them is left to the
gateways, and must not matter. WEIRGATE_MODEL_SEEDS sets how many seeds run.
"""

import os
import random
import time
from contextlib import ExitStack
from dataclasses import dataclass, field

import pytest

from harness.clients import boto3_client
from harness.cluster import in_parallel
from harness.customers import create_customer
from harness.relay import relayed
from harness.replication import ENABLED, Replication, rule
from harness.swift import create_subuser
from harness.waiting import eventually

SEEDS = int(os.environ.get("WEIRGATE_MODEL_SEEDS", "8"))
AT_ONCE, STEPS = 8, 120
KEYS = [f"key-{number}" for number in range(16)]


class Site:
    """Its lifecycle rule expires the objects of `brief_size` bytes, whoever wrote them."""

    def __init__(self, server, is_versioned, brief_size):
        self.owner = create_customer(server.root)
        self.bucket, self.brief_size = self.owner.create_bucket(), brief_size
        self.swift = create_subuser(server.root, self.owner)
        self.replication = Replication(self.owner, self.bucket)
        s3 = boto3_client(self.owner)
        if is_versioned:
            s3.put_bucket_versioning(Bucket=self.bucket, VersioningConfiguration=ENABLED)
        sizes = {"ObjectSizeGreaterThan": brief_size - 1, "ObjectSizeLessThan": brief_size + 1}
        expiry = ENABLED | {"Filter": {"And": sizes}, "Expiration": {"Days": 1}}
        s3.put_bucket_lifecycle_configuration(
            Bucket=self.bucket, LifecycleConfiguration={"Rules": [expiry]}
        )

    def send(self, method, target, body=b""):
        return self.owner.send(method, f"/{self.bucket}/{target}", body)

    def state(self, key):
        """The object's data and tags, or None."""
        data, tags = self.send("GET", key), self.send("GET", f"{key}?tagging")
        assert {data.status, tags.status} <= {200, 404}
        return (data.body, tags.body) if data.status == tags.status == 200 else None


@dataclass
class LastWrite:
    """All that decides how a key ends: its last write, and what was asked after it."""

    site: Site
    body: bytes
    expires_at: Site | None
    deleted_at: list[Site] = field(default_factory=list)
    is_retagged: bool = False

    def allowed_at(self, site):
        if self.site in self.deleted_at and self.site is not self.expires_at:
            return {None}
        if site is self.expires_at:
            # New tags from the other site bring the object back with them.
            return {None, self.body} if self.is_retagged else {None}
        # A delete does nothing at a site that has no object yet, or none any more.
        return {None, self.body} if self.deleted_at else {self.body}


def play(seed, sites, relays):
    choose, last = random.Random(seed), {}
    for step in range(STEPS):
        site = choose.choice(sites)
        # A few keys at a time, so that changes cross, and each key has a last word of its own.
        key = KEYS[(step * len(KEYS) // STEPS + choose.randrange(2)) % len(KEYS)]
        body = f"{seed}/{step}".encode()
        (action,) = choose.choices(
            ["write", "lifecycle", "expiry", "delete", "retag", "outage", "wait"],
            [5, 1, 1, 4, 2, 3, 2],
        )
        if action == "write":
            site.send("PUT", key, body).expect(200)
            last[key] = LastWrite(site, body, None)
        elif action == "lifecycle":
            expiring = choose.choice(sites)
            body = body.ljust(expiring.brief_size)
            site.send("PUT", key, body).expect(200)
            last[key] = LastWrite(site, body, expiring)
        elif action == "expiry":
            brief = {"X-Delete-After": "1"}
            site.swift.send("PUT", f"/{site.bucket}/{key}", body, brief).expect(201)
            last[key] = LastWrite(site, body, site)
        elif action == "delete":
            site.send("DELETE", key).expect(204)
            if key in last:
                last[key].deleted_at.append(site)
        elif action == "retag":
            tag = f"<Tag><Key>step</Key><Value>{step}</Value></Tag>"
            document = f"<Tagging><TagSet>{tag}</TagSet></Tagging>".encode()
            if site.send("PUT", f"{key}?tagging", document).status == 200:
                last[key].is_retagged = True
        elif action == "outage":
            relay = choose.choice(relays)
            choose.choice([relay.cut, relay.mute, relay.restore, relay.restore])()
        else:
            time.sleep(choose.choice([0.02, 0.15, 0.5]))
    return last


def run(seed, servers):
    sites = [Site(servers[0], seed & 1, 100), Site(servers[1], seed & 2, 200)]
    with ExitStack() as stack:
        relays = []
        for site, other in (sites, sites[::-1]):
            relay, far = stack.enter_context(relayed(other.owner))
            site.replication.configure(far, rule(other.bucket))
            relays.append(relay)
        # The search for existing objects would send back replicas whose originals have expired.
        for site in sites:
            site.replication.drain()
        last = play(seed, sites, relays)
        for relay in relays:
            relay.restore()
        for site in sites:
            site.replication.drain(seconds=90)

    # The relays are closed now, so only a site's own expiry can still change it.
    for key, write in last.items():
        if write.expires_at:

            def has_expired(write=write, key=key):
                state = write.expires_at.state(key)
                assert (state and state[0]) in write.allowed_at(write.expires_at), (seed, key)

            eventually(has_expired)
        states = [site.state(key) for site in sites]
        for site, state in zip(sites, states, strict=True):
            assert (state and state[0]) in write.allowed_at(site), (seed, key, write)
        if not write.expires_at or all(states):
            assert states[0] == states[1], (seed, key, write)


@pytest.mark.parametrize("first", range(0, SEEDS, AT_ONCE))
def test_sites_that_have_nothing_left_to_send_agree(server, second_server, first):
    seeds = range(first, min(first + AT_ONCE, SEEDS))
    in_parallel(lambda seed: run(seed, (server, second_server)), seeds)
