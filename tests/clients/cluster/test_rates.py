"""A limit holds for the gateways together, and costs a request no round trip."""

import time
from itertools import cycle, islice

import pytest

from harness.cluster import gateway, in_parallel
from harness.relay import Relay

MIB = 1 << 20
# What ends each exchange in PostgreSQL's protocol.
SYNC = b"S\0\0\0\4"


def limit(root, customer, limits):
    root.send("PUT", f"/?ostor-limits&id={customer.id}&{limits}").expect(200)


@pytest.mark.parametrize("gateways", [3, 1], ids=["spread evenly", "all on one"])
def test_a_flood_gets_the_rate(cluster, root, customer, bucket, gateways):
    limit(root, customer, "ops&default=6000")
    began = time.monotonic()

    def flood(caller):
        times = []
        while time.monotonic() - began < 7:
            caller.send("HEAD", f"/{bucket}").expect(200)
            times.append(time.monotonic() - began)
        return times

    callers = islice(cycle(cluster.everywhere(customer)[:gateways]), 12)
    times = [each for times in in_parallel(flood, callers) for each in times]

    # A second's worth comes on top, as a burst at the start.
    rate = (len(times) - 100) / (max(times) - min(times))
    print(f"{rate:.1f} a second")
    assert 95 <= rate <= 105


@pytest.mark.parametrize("gateways", [3, 1], ids=["spread evenly", "all on one"])
def test_downloads_share_the_bandwidth(cluster, root, customer, bucket, gateways):
    customer.upload(bucket, "key", 3 * MIB)
    limit(root, customer, "bandwidth&out=1024")
    callers, began = islice(cycle(cluster.everywhere(customer)[:gateways]), 3), time.monotonic()

    sizes = in_parallel(lambda each: len(each.send("GET", f"/{bucket}/key").body), callers)

    rate = sum(sizes) / MIB / (time.monotonic() - began)
    print(f"{rate:.3f} MiB a second")
    assert 0.95 <= rate <= 1.05


def test_a_token_that_a_refused_request_held_is_not_lost(cluster, root, customer, bucket):
    other = customer.create_bucket()
    root.send("PUT", f"/?ostor-limits&bucket={bucket}&ops&default=1").expect(200)
    first, second, third = cluster.everywhere(customer)
    limit(root, customer, "ops&default=1")
    first.send("GET", f"/{other}").expect(200)
    second.send("GET", f"/{bucket}").expect(503)
    limit(root, customer, "ops&default=0")

    assert any(third.send("GET", f"/{bucket}").status == 200 for _ in range(5))
    first.send("GET", f"/{bucket}").expect(503)


def test_a_read_is_one_round_trip_with_limits_or_without(
    cluster, postgres, root, customer, bucket, tmp_path
):
    customer.upload(bucket, "key", 4096)
    with Relay(f"tcp://127.0.0.1:{postgres.port}") as relay:
        url = cluster.url.replace(f":{postgres.port}/", f":{relay.port}/")
        with gateway(tmp_path / "watched", url, cluster.blobs) as watched:
            reader = watched.root.with_keys(customer.keys)
            for limits in ("ops&default=0", "ops&default=600000", "bandwidth&out=1000000"):
                limit(root, customer, limits)
                reader.send("GET", f"/{bucket}/key").expect(200)
                before, began = relay.sent.count(SYNC), time.monotonic()
                for _ in range(200):
                    reader.send("GET", f"/{bucket}/key").expect(200)
                trips, seconds = relay.sent.count(SYNC) - before, time.monotonic() - began
                print(f"{limits}: {trips} round trips in {seconds:.1f} s")
                # Heartbeats, refills of tokens and the journal go by the clock.
                assert 200 <= trips <= 210 + 50 * seconds


def test_an_upload_of_unknown_length_does_not_read_its_quota_for_each_piece(
    cluster, postgres, root, customer, bucket, tmp_path
):
    root.send("PUT", f"/?ostor-quotas&id={customer.id}&quota-size=1").expect(200)

    def pieces():
        for _ in range(500):
            time.sleep(0.002)
            yield bytes(1000)

    with Relay(f"tcp://127.0.0.1:{postgres.port}") as relay:
        url = cluster.url.replace(f":{postgres.port}/", f":{relay.port}/")
        with gateway(tmp_path / "watched", url, cluster.blobs) as watched:
            before, began = relay.sent.count(SYNC), time.monotonic()
            watched.root.with_keys(customer.keys).send("PUT", f"/{bucket}/k", pieces()).expect(200)
            assert relay.sent.count(SYNC) - before < 50 + 50 * (time.monotonic() - began)
