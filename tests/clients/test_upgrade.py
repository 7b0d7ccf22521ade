"""SIGUSR2 replaces the process, and no client notices."""

import http.client
import io
import json
import random
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from urllib.parse import urlsplit

import pytest
from boto3.s3.transfer import TransferConfig

from harness.blob_store import Prefix
from harness.clients import boto3_client
from harness.cluster import offline
from harness.customers import create_customer
from harness.minio import running_minio
from harness.postgres import Postgres, new_schema
from harness.relay import Relay
from harness.server import BINARY, REPOSITORY
from harness.upgrades import UpgradedServer
from harness.waiting import eventually

MIB = 1 << 20
BODY = random.Random(0).randbytes(25 * MIB)
FAILED = "the upgrade failed, and this process serves on"


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with Postgres() as postgres, running_minio(tmp_path_factory.mktemp("minio")) as store:
        yield postgres, store


@contextmanager
def under_load(customer, bucket):
    """Writes on new connections and on one that is kept. Gives the keys, and allows no failure."""
    done, numbers, written = threading.Event(), count(), []

    def write(keeps_alive):
        with closing(http.client.HTTPConnection(urlsplit(customer.endpoint).netloc)) as connection:
            while not done.wait(0.005):
                target = f"/{bucket}/{next(numbers)}"
                connection.request("PUT", target, b"x", customer.sign("PUT", target))
                reply = connection.getresponse()
                assert (reply.status, reply.read()) == (200, b"")
                written.append(target)
                if not keeps_alive:
                    connection.close()

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write, keeps_alive) for keeps_alive in (False, False, True)]
        try:
            yield written
        finally:
            done.set()
    for writer in writers:
        writer.result()


@pytest.mark.parametrize("back_ends", ["none", "postgres", "postgres and s3"])
def test_running_transfers_finish_and_are_billed_and_no_request_fails(back_ends, servers, tmp_path):
    postgres, store = servers
    flags = ("--metadata", postgres.url(new_schema())) if "postgres" in back_ends else ()
    flags += Prefix(store, store.create_bucket()).flags() if "s3" in back_ends else ()
    with UpgradedServer(tmp_path, *flags) as server, ExitStack() as connections:
        customer, writer = create_customer(server.root), create_customer(server.root)
        bucket = customer.create_bucket()
        in_parts = TransferConfig(multipart_threshold=5 * MIB, multipart_chunksize=5 * MIB)
        boto3_client(customer).upload_fileobj(io.BytesIO(BODY), bucket, "old", Config=in_parts)
        download, large, small = (
            connections.enter_context(customer.begin(*request))
            for request in (
                ("GET", f"/{bucket}/old"),
                ("PUT", f"/{bucket}/large", 6 * MIB),
                ("PUT", f"/{bucket}/small", 4),
            )
        )
        reply = download.getresponse()
        start = reply.read(100)
        large.send(BODY[: 5 * MIB])

        with under_load(writer, writer.create_bucket()) as written:
            old = server.upgrade()
            # The new process must not collect what the old one is still sending.
            customer.send("DELETE", f"/{bucket}/old").expect(204)
            assert not old.has_ended(seconds=2)
        large.send(BODY[5 * MIB : 6 * MIB])
        small.send(b"text")

        assert (large.getresponse().status, small.getresponse().status) == (200, 200)
        assert start + reply.read() == BODY
        assert server.process.wait(timeout=60) == 0
        assert customer.send("GET", f"/{bucket}/large").body == BODY[: 6 * MIB]
        assert customer.send("GET", f"/{bucket}/small").body == b"text"

        def total(user):
            usage = server.root.send("GET", f"/admin/usage?uid={user.id}").json()
            return usage["summary"][0]["total"]

        assert total(writer)["successful_ops"] == 1 + len(written)
        # Beyond the objects, the requests for the parts have moved a little XML.
        for direction in "bytes_sent", "bytes_received":
            assert 4 <= total(customer)[direction] - 31 * MIB < 2000
        offline(server, "check")


def test_the_new_process_takes_the_new_settings_and_is_named_to_systemd(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"weirgate-test-{random.getrandbits(64)}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with UpgradedServer(tmp_path, NOTIFY_SOCKET=f"@{name}") as server:
            server.root.send("PUT", "/bucket").expect(200)
            for region in "first", "second":
                server.config.write_text(f'region = "{region}"')
                assert server.upgrade().has_ended(seconds=60)
                assert server.root.send("GET", "/bucket?location").xml().text == region

            assert len({process.pid for process in server.processes}) == 3
            for process in server.processes:
                assert systemd.recv(100) == b"MAINPID=%d\nREADY=1" % process.pid
            server.processes[-1].signal(signal.SIGTERM)
            assert server.processes[-1].has_ended(seconds=60)
            assert not server.pid_file.exists()
            with pytest.raises(ConnectionRefusedError):
                server.root.send("GET", "/")


def test_the_old_process_serves_on_wherever_the_new_one_fails(tmp_path):
    with UpgradedServer(tmp_path) as server:
        server.root.send("PUT", "/bucket").expect(200)
        for config, cause in (
            ("no-such-setting = 1", "there is no setting"),
            # While it opens the data directory, and after it has.
            ('metadata = "postgres://127.0.0.1:1/none"', "has metadata of its own"),
            ('admin-prefix = "bucket"', "would hide the bucket"),
        ):
            server.config.write_text(config)
            server.ask(signal.SIGUSR2, FAILED)
            assert cause in server.log.read_text()
            server.root.send("PUT", "/bucket/key", config.encode()).expect(200)
            assert server.root.send("GET", "/bucket/key").body == config.encode()
            refusal = offline(server, "key", "reset-root", "--yes", status=1)
            assert "in use by another process" in refusal

        server.config.write_text("")
        server.program.unlink()
        server.ask(signal.SIGUSR2, FAILED)
        assert int(server.pid_file.read_text()) == server.process.pid
        server.program.symlink_to(BINARY)
        assert server.upgrade().has_ended(seconds=60)
        assert json.loads(offline(server, "check", "--json"))["damaged"] == 0


def test_requests_go_on_while_the_new_process_waits_for_its_store(tmp_path, servers):
    _, store = servers
    prefix = Prefix(store, store.create_bucket())
    with (
        Relay(store.endpoint) as relay,
        UpgradedServer(tmp_path, *prefix.flags(f"http://{relay.address}")) as server,
    ):
        relay.hangs_at = b"/trial-"
        before = relay.connections
        server.ask(signal.SIGUSR2, "the new process has been started")

        def is_asking():
            assert relay.connections > before

        eventually(is_asking)
        server.root.send("PUT", "/bucket").expect(200)
        assert FAILED not in server.log.read_text()
        server.processes[-1].signal(signal.SIGTERM)
        assert server.processes[-1].has_ended(seconds=60)


def test_a_gateway_that_is_stopped_waits_for_the_requests_of_the_old_process(tmp_path):
    with UpgradedServer(tmp_path) as server:
        server.root.send("PUT", "/bucket").expect(200)
        with server.root.begin("PUT", "/bucket/key", 4) as upload:
            server.upgrade()
            server.processes[-1].signal(signal.SIGTERM)
            assert not server.processes[-1].has_ended(seconds=1.5)
            upload.send(b"text")
            assert upload.getresponse().status == 200
        assert server.processes[-1].has_ended(seconds=60)
        assert server.process.wait(timeout=60) == 0

        server.start()
        assert eventually(lambda: server.root.send("GET", "/bucket/key")).body == b"text"


def test_systemd_accepts_the_unit(tmp_path):
    unit = (REPOSITORY / "packaging/weirgate.service").read_text()
    (tmp_path / "weirgate.service").write_text(unit.replace("/usr/local/bin/weirgate", str(BINARY)))
    command = ["systemd-analyze", "verify", "--man=no", tmp_path / "weirgate.service"]
    verified = subprocess.run(command, capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert "weirgate.service" not in verified.stderr
