"""Events and schedules on three gateways, while one after another is killed.

WEIRGATE_TEST_EVENTS sets the number of events.
"""

import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from harness import probe
from harness.clients import boto3_client
from harness.cluster import running_cluster
from harness.commands import Operator
from harness.customers import create_customer
from harness.postgres import new_schema
from harness.waiting import eventually

EVENTS = int(os.environ.get("WEIRGATE_TEST_EVENTS", "6000"))
BATCH = 200


def wait_while_the_queue_shrinks(weirgate):
    """Plugins have a low priority, so a busy machine may take long."""
    least, idle = float("inf"), 0
    while left := weirgate.json("plugin queue events")["waiting"]:
        least, idle = (left, 0) if left < least else (least, idle + 1)
        assert idle < 90, f"{left} events do not move"
        time.sleep(1)


def test_no_event_is_lost_and_no_write_happens_twice(tmp_path, postgres, blobs):
    with running_cluster(tmp_path, postgres.url(new_schema()), blobs) as cluster:
        customer = create_customer(cluster.root)
        bucket, versioned = customer.create_bucket(), {"Status": "Enabled"}
        boto3_client(customer).put_bucket_versioning(
            Bucket=bucket, VersioningConfiguration=versioned
        )
        probe.install(cluster.root, "events", {"events": ["object-deleted"]}, event="do=count,sum")
        probe.install(
            cluster.root, "ticks", {"schedules": {"tick": "* * * * * *"}}, schedule="do=count"
        )
        for gateway in cluster.gateways:
            probe.stored(gateway.root, "events")
        written = threading.Event()

        def at(gateway):
            config = Config(retries={"total_max_attempts": 1})
            return boto3_client(replace(customer, endpoint=gateway.endpoint), config)

        def write(start):
            """Each delete marker is one event. A try that was cut off may have made some too."""
            keys = {"Objects": [{"Key": str(key)} for key in range(start, start + BATCH)]}
            first = start // BATCH % 3
            for gateway in (cluster.gateways[first:] + cluster.gateways[:first]) * 20:
                with suppress(BotoCoreError, ClientError):
                    return at(gateway).delete_objects(Bucket=bucket, Delete=keys)
            raise AssertionError("no gateway has taken the request")

        def kill():
            """Whichever has the lease is among the three."""
            for kills, gateway in enumerate(itertools.cycle(cluster.gateways)):
                if kills >= 3 and written.is_set():
                    return kills
                time.sleep(1.5 + EVENTS / 10_000)
                gateway.kill()
                gateway.start()

        with ThreadPoolExecutor(1) as killer, ThreadPoolExecutor(3) as writers:
            kills = killer.submit(kill)
            try:
                list(writers.map(write, range(0, EVENTS, BATCH)))
            finally:
                written.set()
        ended = time.time() * 1000

        pages = (
            at(cluster.gateways[0]).get_paginator("list_object_versions").paginate(Bucket=bucket)
        )
        markers = [int(marker["Key"]) for page in pages for marker in page["DeleteMarkers"]]
        assert set(markers) == set(range(EVENTS))

        wait_while_the_queue_shrinks(Operator.of(cluster.root))

        def all_have_run():
            expected = {"count": str(len(markers)), "sum": str(sum(markers))}
            assert probe.stored(cluster.root, "events") == expected
            runs = probe.stored(cluster.root, "ticks")
            assert any(int(name.split()[1]) > ended for name in runs)
            return runs

        runs = eventually(all_have_run, seconds=60)
        first = int(min(runs).split()[1])
        assert runs == {f"tick {first + 1000 * second}": "1" for second in range(len(runs))}
        assert Operator.of(cluster.root).json("plugin queue events")["dead"] == 0
        print(f"{len(markers)} events, {len(runs)} scheduled runs, {kills.result()} kills")


def test_a_guard_applies_on_every_gateway_once_it_is_set(cluster):
    customer = create_customer(cluster.root)
    bucket, weirgate = customer.create_bucket(), Operator.of(cluster.root)
    for setting, status in [("max-size=1B", 403), ("max-size=2B", 200), ("max-size=1B", 403)]:
        weirgate("plugin config upload-guard", setting)
        for each in reversed(cluster.everywhere(customer)):
            each.send("PUT", f"/{bucket}/a", b"12").expect(status)
