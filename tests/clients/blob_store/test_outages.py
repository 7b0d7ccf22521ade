"""While the store is away clients get 503, nothing acknowledged is lost, and service resumes."""

import itertools
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from harness.s3 import refusal
from harness.waiting import eventually

UNAVAILABLE = (503, "ServiceUnavailable")


def body(number):
    return random.Random(number).randbytes([100, 70_000, 9, 300_000, 1, 5 << 20][number % 6])


@pytest.mark.parametrize("outage", ["killed", "paused"])
def test_an_outage_under_load_loses_nothing_and_ends_by_itself(gateway, minio, outage):
    root, numbers, statuses, done = gateway.root, itertools.count(), {}, threading.Event()
    root.send("PUT", "/bucket/before", b"text").expect(200)

    def write():
        while not done.wait(0.02):
            number = next(numbers)
            statuses[number] = None
            # A refusal can close the connection while a large body is still being sent.
            with suppress(ConnectionError):
                statuses[number] = root.send("PUT", f"/bucket/{number}", body(number)).status

    def answered(status, more):
        def count():
            return list(statuses.values()).count(status)

        def reached():
            assert count() >= wanted

        wanted = count() + more
        eventually(reached)

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write) for _ in range(4)]
        try:
            answered(200, 20)
            with getattr(minio, outage)():
                answered(503, 20)
                assert refusal(root.send("GET", "/bucket/before")) == UNAVAILABLE
                health = eventually(lambda: root.send("GET", "/_weirgate/health").json(503))
                assert health == {"status": "failing", "problems": ["blob-store-down"]}
                assert refusal(root.send("PUT", "/bucket/during", b"text")) == UNAVAILABLE
                assert b"before" in root.send("GET", "/bucket?prefix=b").expect(200).body
                root.send("HEAD", "/bucket/before").expect(200)
                root.send("DELETE", "/bucket/before").expect(204)
            answered(200, 20)
        finally:
            done.set()
    for writer in writers:
        writer.result()

    assert set(statuses.values()) <= {200, 503, None}
    for number, status in statuses.items():
        reply = root.send("GET", f"/bucket/{number}")
        if status == 200:
            assert reply.expect(200).body == body(number)
        else:
            reply.expect(404)
    log = gateway.log.read_text()
    assert "the blob store is away" in log
    assert "the blob store is back" in log
    assert minio.root.keys.secret not in log


def test_an_idle_gateway_notices_an_outage_and_its_end(gateway, minio):
    def logged(words):
        assert words in gateway.log.read_text()

    with minio.paused():
        eventually(lambda: logged("the blob store is away"))
    eventually(lambda: logged("the blob store is back"))
