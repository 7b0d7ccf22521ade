"""Whatever a store checks or answers, no changed upload is acknowledged, and space comes back."""

import pytest

from harness.blob_store import Prefix
from harness.minio import running_minio
from harness.relay import Relay
from harness.s3 import refusal
from harness.server import Server
from harness.stores import running_garage, running_seaweedfs
from harness.waiting import eventually

STORES = {"minio": running_minio, "garage": running_garage, "seaweedfs": running_seaweedfs}


class NoisyRelay(Relay):
    """Makes `changes` in what clients send."""

    changes: tuple[tuple[bytes, bytes], ...] = ((b"fragile", b"fragild"),)

    async def _forward(self, requests, server):
        while data := await requests.read(1 << 16):
            for old, new in self.changes:
                data = data.replace(old, new)
            server.write(data)
        server.close()


@pytest.fixture(scope="module", params=STORES)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def store(kind, tmp_path_factory):
    with STORES[kind](tmp_path_factory.mktemp(kind)) as store:
        yield store


@pytest.fixture
def prefix(store):
    bucket = store.create_bucket()
    # SeaweedFS can take most of a gateway's time to start for the first write to a bucket.
    store.upload(bucket, "first", 100_000)
    return Prefix(store, bucket)


@pytest.mark.parametrize("hides_md5", [False, True])
def test_an_upload_that_is_changed_on_its_way_is_refused(tmp_path, kind, prefix, hides_md5):
    with NoisyRelay(prefix.store.endpoint) as relay:
        relay.changes += ((b"content-md5:", b"content-xyz:"),) * hides_md5
        with Server(tmp_path, *prefix.flags(f"http://{relay.address}")) as gateway:
            root = gateway.root
            root.send("PUT", "/bucket").expect(200)
            root.send("PUT", "/bucket/key", b"sturdy").expect(200)

            reply = root.send("PUT", "/bucket/key", b"fragile")

            assert refusal(reply) == (503, "ServiceUnavailable")
            assert root.send("GET", "/bucket/key").expect(200).body == b"sturdy"
    check = "checksum=Crc64" if kind != "seaweedfs" else "read back" if hides_md5 else "Md5"
    assert check in gateway.log.read_text()


def test_a_missing_chunk_does_not_stop_reclaiming(tmp_path, prefix):
    with Server(tmp_path, *prefix.flags(), "--blobs-grace", "1") as gateway:
        root = gateway.root
        root.send("PUT", "/bucket").expect(200)
        root.send("PUT", "/bucket/first", bytes(5 << 20)).expect(200)
        root.send("PUT", "/bucket/second", b"text").expect(200)
        prefix.store.send("DELETE", prefix.chunks()[0]).expect(204)

        root.send("DELETE", "/bucket/first").expect(204)
        eventually(lambda: prefix.holds(1))
        root.send("DELETE", "/bucket/second").expect(204)
        eventually(lambda: prefix.holds(0))
    assert "failed" not in gateway.log.read_text()
