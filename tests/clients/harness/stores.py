"""Garage and SeaweedFS: S3 servers that differ from MinIO in what they check and answer."""

import json
import secrets
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from harness.caller import Keys
from harness.customers import Customer
from harness.daemon import Daemon, accepts_connections, reserve_port

KEYS = Keys("GK" + "0" * 24, "1" * 64)


def _ports(holders: ExitStack, count: int) -> list[int]:
    held: list[socket.socket] = [holders.enter_context(reserve_port()) for _ in range(count)]
    return [holder.getsockname()[1] for holder in held]


@contextmanager
def running_garage(folder: Path) -> Iterator[Customer]:
    """Gives a user who may make buckets."""
    config = folder / "garage.toml"

    def garage(*arguments: str) -> str:
        done = subprocess.run(["garage", "-c", config, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    with ExitStack() as stack:
        port, rpc = _ports(stack, 2)
        config.write_text(f"""
            metadata_dir = "{folder}/meta"
            data_dir = "{folder}/data"
            replication_factor = 1
            rpc_bind_addr = "127.0.0.1:{rpc}"
            rpc_public_addr = "127.0.0.1:{rpc}"
            rpc_secret = "{secrets.token_hex(32)}"
            [s3_api]
            s3_region = "us-east-1"
            api_bind_addr = "127.0.0.1:{port}"
        """)
        daemon = stack.enter_context(
            Daemon(folder / "garage.log", "garage", "-c", config, "server")
        )
        daemon.wait_for(lambda: garage("status"))
        garage("layout", "assign", "-z", "one", "-c", "1G", garage("node", "id", "-q")[:16])
        garage("layout", "apply", "--version", "1")
        garage("key", "import", "--yes", "-n", "tests", KEYS.access, KEYS.secret)
        garage("key", "allow", "--create-bucket", "tests")
        yield Customer(f"http://127.0.0.1:{port}", KEYS, "v4")


@contextmanager
def running_seaweedfs(folder: Path) -> Iterator[Customer]:
    """Gives a user who may make buckets."""
    credentials = [{"accessKey": KEYS.access, "secretKey": KEYS.secret}]
    identity = {"name": "tests", "credentials": credentials, "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    with ExitStack() as stack:
        parts = ("s3", "master", "volume", "filer")
        names = [f"{part}.port{kind}" for part in parts for kind in ("", ".grpc")]
        ports = _ports(stack, len(names))
        daemon = Daemon(
            folder / "weed.log",
            *("weed", "server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
            *("-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=100"),
            *("-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"),
            *(f"-{name}={port}" for name, port in zip(names, ports, strict=True)),
        )
        stack.enter_context(daemon)
        store = Customer(f"http://127.0.0.1:{ports[0]}", KEYS, "v4")
        daemon.wait_for(lambda: accepts_connections(ports[0]))
        bucket = daemon.wait_for(store.create_bucket)
        daemon.wait_for(lambda: store.upload(bucket, "first", 100_000))
        yield store
