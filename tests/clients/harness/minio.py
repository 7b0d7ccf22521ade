"""MinIO, as an S3 server that shares no code with the gateway."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.caller import Caller, Keys
from harness.customers import Customer
from harness.daemon import Daemon, accepts_connections, reserve_port

KEYS = Keys("MINIOACCESSKEY000000", "minio-secret-key-for-the-client-tests-00")


@contextmanager
def running_minio(folder: Path) -> Iterator[Customer]:
    """Gives its root user."""
    with reserve_port() as holder:
        port = holder.getsockname()[1]
        endpoint = f"http://127.0.0.1:{port}"

        def ready() -> None:
            accepts_connections(port)
            Caller(endpoint).send("GET", "/minio/health/cluster").expect(200)

        with Daemon(
            folder / "minio.log",
            *("minio", "server", "--quiet", "--address", f"127.0.0.1:{port}", folder / "data"),
            MINIO_ROOT_USER=KEYS.access,
            MINIO_ROOT_PASSWORD=KEYS.secret,
            MINIO_KMS_SECRET_KEY=f"tests:{base64.b64encode(bytes(32)).decode()}",
            MINIO_BROWSER="off",
            MINIO_UPDATE="off",
            MINIO_CALLHOME_ENABLE="off",
        ) as minio:
            minio.wait_for(ready)
            yield Customer(endpoint, KEYS, "v4")
