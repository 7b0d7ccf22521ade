"""Object data goes to the store, is checked on its way back, and leaves nothing behind."""

import http.client
import random
import time

import pytest

from harness.certificates import Authority
from harness.relay import Relay
from harness.s3 import refusal
from harness.server import Server
from harness.waiting import eventually

MIB = 1 << 20
BODY = random.Random(0).randbytes(13 * MIB)


@pytest.mark.parametrize("headers", [{}, {"x-amz-server-side-encryption": "AES256"}], ids=len)
def test_data_is_in_the_store_alone_until_it_is_deleted(gateway, prefix, headers):
    root = gateway.root
    root.send("PUT", "/bucket/key", BODY, headers).expect(200)

    prefix.holds(4)
    assert not any(path.is_file() for path in (gateway.folder / "data/volumes").rglob("*"))
    assert (BODY[:99] in prefix.store.send("GET", prefix.chunks()[0]).body) != bool(headers)
    assert root.send("GET", "/bucket/key").expect(200).body == BODY
    for start, end in (0, 1), (4 * MIB - 2000, 4 * MIB + 9), (MIB, 12 * MIB), (12 * MIB, 13 * MIB):
        reply = root.send("GET", "/bucket/key", headers={"Range": f"bytes={start}-{end - 1}"})
        assert reply.expect(206).body == BODY[start:end]

    root.send("DELETE", "/bucket/key").expect(204)
    eventually(lambda: prefix.holds(0))


def test_a_download_outlasts_an_overwrite_and_broken_connections_to_the_store(tmp_path, prefix):
    with (
        Relay(prefix.store.endpoint) as relay,
        Server(tmp_path, *prefix.flags(f"http://{relay.address}")) as gateway,
    ):
        root = gateway.root
        root.send("PUT", "/bucket").expect(200)
        root.send("PUT", "/bucket/key", BODY * 3).expect(200)
        with root.begin("GET", "/bucket/key") as connection:
            reply = connection.getresponse()
            start = reply.read(MIB)
            root.send("PUT", "/bucket/key", b"new").expect(200)
            # The collector runs twice a second.
            time.sleep(1.5)
            relay.restore()
            assert start + reply.read() == BODY * 3


def test_an_upload_that_fails_leaves_no_chunk(gateway, prefix):
    root = gateway.root
    with root.begin("PUT", "/bucket/key", len(BODY)) as connection:
        connection.send(BODY[: 9 * MIB])
        eventually(lambda: prefix.holds(2))
    eventually(lambda: prefix.holds(0))

    wrong = {"Content-MD5": "A" * 22 + "=="}
    assert refusal(root.send("PUT", "/bucket/key", BODY, wrong)) == (400, "BadDigest")
    eventually(lambda: prefix.holds(0))


def test_what_a_crash_leaves_is_noticed_and_kept(gateway, prefix):
    gateway.root.send("PUT", "/bucket/key", b"old").expect(200)
    stranger = f"/{prefix.bucket}/{prefix.name}/inner/001/0000000000099001.0000"
    prefix.store.send("PUT", stranger, b"not the gateway's").expect(200)
    with gateway.root.begin("PUT", "/bucket/key", len(BODY)) as connection:
        connection.send(BODY[: 9 * MIB])
        eventually(lambda: prefix.holds(3))
        gateway.kill()
    # The grace period, which a sweep counts in whole seconds.
    time.sleep(2.1)
    gateway.start()

    def noticed():
        assert "kept for 14 days blobs=1" in gateway.log.read_text()

    eventually(noticed)
    prefix.holds(3)
    assert gateway.root.send("GET", "/bucket/key").body == b"old"
    prefix.store.send("GET", stranger).expect(200)
    assert prefix.store.send("GET", f"/{prefix.bucket}?uploads").xml().find("{*}Upload") is None


@pytest.mark.parametrize(
    "harm",
    [
        lambda chunk, _: chunk[:70_000] + bytes([chunk[70_000] ^ 1]) + chunk[70_001:],
        lambda chunk, _: chunk[:70_100],
        lambda chunk, _: chunk[:100],
        lambda _, other: other,
    ],
    ids=["a bit", "cut in the block", "cut before it", "another chunk"],
)
def test_damaged_data_is_never_served(gateway, prefix, harm):
    root, store = gateway.root, prefix.store
    root.send("PUT", "/bucket/key", BODY[: 8 * MIB]).expect(200)
    first, second = prefix.chunks()
    harmed = harm(store.send("GET", second).body, store.send("GET", first).body)
    store.send("PUT", second, harmed).expect(200)

    inside = {"Range": f"bytes={4 * MIB + 70_000}-{4 * MIB + 70_010}"}
    assert refusal(root.send("GET", "/bucket/key", headers=inside)) == (500, "InternalError")
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        root.send("GET", "/bucket/key")
    assert root.send("GET", "/bucket/key", headers={"Range": "bytes=0-99"}).body == BODY[:100]


def test_a_store_is_reached_over_tls_only_if_its_certificate_is_trusted(tmp_path, prefix):
    authority = Authority(tmp_path)
    with Relay(prefix.store.endpoint, tls=authority.server_context) as relay:
        flags = prefix.flags(f"https://{relay.address}")
        with pytest.raises(RuntimeError, match="certificate"):
            Server(tmp_path, *flags).start()
        with Server(tmp_path, *flags, SSL_CERT_FILE=str(authority.certificate)) as gateway:
            gateway.root.send("PUT", "/bucket").expect(200)
            gateway.root.send("PUT", "/bucket/key", b"text").expect(200)
            assert gateway.root.send("GET", "/bucket/key").body == b"text"


def test_a_store_that_cannot_delete_in_bulk_gets_plain_requests(tmp_path, prefix):
    with Relay(prefix.store.endpoint) as relay:
        relay.rewrites[b"<Deleted>"] = b"<Unknown>"
        flags = prefix.flags(f"http://{relay.address}")
        with Server(tmp_path, *flags, "--blobs-grace", "1") as gateway:
            relay.sent.clear()
            gateway.root.send("PUT", "/bucket").expect(200)
            gateway.root.send("PUT", "/bucket/key", b"text").expect(200)
            assert gateway.root.send("GET", "/bucket/key").body == b"text"
            gateway.root.send("DELETE", "/bucket/key").expect(204)
            eventually(lambda: prefix.holds(0))
            assert b"DELETE /" in relay.sent
            assert b"?delete" not in relay.sent
