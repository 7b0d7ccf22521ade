"""MinIO, as an S3 server that shares no code with the gateway."""

import base64
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.caller import Caller, Keys
from harness.customers import Customer
from harness.daemon import Daemon, accepts_connections, pause, reserve_port

KEYS = Keys("MINIOACCESSKEY000000", "minio-secret-key-for-the-client-tests-00")


class Minio:
    """Keeps its port and its data from one start to the next."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._holder = reserve_port()
        self.port = self._holder.getsockname()[1]
        self.root = Customer(f"http://127.0.0.1:{self.port}", KEYS, "v4")

    def __enter__(self) -> "Minio":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._holder.close()

    def start(self) -> None:
        self._daemon = Daemon(
            self.folder / "minio.log",
            *("minio", "server", "--quiet", "--address", f"127.0.0.1:{self.port}"),
            self.folder / "data",
            MINIO_ROOT_USER=KEYS.access,
            MINIO_ROOT_PASSWORD=KEYS.secret,
            MINIO_KMS_SECRET_KEY=f"tests:{base64.b64encode(bytes(32)).decode()}",
            MINIO_BROWSER="off",
            MINIO_UPDATE="off",
            MINIO_CALLHOME_ENABLE="off",
        )
        try:
            self._daemon.wait_for(self._ready)
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        if self._daemon.process.returncode is None:
            self._daemon.__exit__()

    @contextmanager
    def killed(self) -> Iterator[None]:
        self.kill()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """It takes connections, and answers nothing."""
        pause(self._daemon.process)
        try:
            yield
        finally:
            self._daemon.process.send_signal(signal.SIGCONT)

    def _ready(self) -> None:
        accepts_connections(self.port)
        Caller(self.root.endpoint).send("GET", "/minio/health/cluster").expect(200)


@contextmanager
def running_minio(folder: Path) -> Iterator[Customer]:
    """Gives its root user."""
    with Minio(folder) as minio:
        yield minio.root
