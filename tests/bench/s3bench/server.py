"""A server as a child process: its life, and what it uses."""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from s3bench.client import LOOPBACK, Client
from s3bench.settings import BenchError, Settings

_ports_given: set[int] = set()


class UnsupportedError(Exception):
    """The server cannot take part in a workload."""


class Server(ABC):
    """Once entered it is frozen, and so uses no CPU, except within `awake`."""

    name: str
    process: subprocess.Popen[bytes]

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.folder = Path(tempfile.mkdtemp(dir=settings.scratch))
        self.data = self.folder / "data"
        self.port = free_port()
        # Garage accepts keys of this shape only.
        self.root = Client(self.port, f"GK{secrets.token_hex(12)}", secrets.token_hex(32))
        self.user = self.root
        self.buckets: set[str] = set()
        self._earlier_peak_mib = 0.0

    @abstractmethod
    def start(self) -> None:
        """Launches it on an empty directory, and sets it up for `user`."""

    @abstractmethod
    def version(self) -> str: ...

    def tls_port(self) -> int:
        """Plain HTTP need not work afterwards."""
        raise UnsupportedError("it has no TLS")

    def tenants(self, count: int) -> list[tuple[Client, str]]:
        """That many users, each with a bucket to use."""
        raise UnsupportedError("this benchmark cannot make its users in bulk")

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        self.process.send_signal(signal.SIGSTOP)
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "process"):
            self.process.kill()
            self.process.wait()
        shutil.rmtree(self.folder)

    @contextmanager
    def awake(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGCONT)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGSTOP)

    def launch(self, *command: str | Path, **variables: str) -> None:
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self._environment() | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        self._earlier_peak_mib = self.lifetime_peak_mib()
        self.process.send_signal(how)
        self.process.wait(timeout=60)

    def tool(self, *command: str | Path, feed: str = "") -> str:
        try:
            ran = subprocess.run(
                command,
                cwd=self.folder,
                env=self._environment(),
                input=feed,
                capture_output=True,
                text=True,
                timeout=60,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            raise BenchError(str(error)) from error
        if ran.returncode != 0:
            raise BenchError(f"{command[0]} exited with {ran.returncode}: {ran.stderr}")
        return ran.stdout

    def wait_for(self, attempt: Callable[[], object], pause: float = 0.1) -> None:
        deadline = time.monotonic() + 120
        while True:
            try:
                attempt()
                return
            except (BenchError, OSError) as error:
                if self.process.poll() is not None or time.monotonic() > deadline:
                    log = (self.folder / "log").read_text(errors="replace")[-2000:]
                    raise BenchError(f"{self.name} is not ready: {error}\n{log}") from error
            time.sleep(pause)

    def certificate(self) -> tuple[Path, Path]:
        """A self-signed certificate and its key, under the names that MinIO looks for."""
        folder = self.folder / "tls"
        chain, key = folder / "public.crt", folder / "private.key"
        if not folder.exists():
            folder.mkdir()
            self.tool(
                *("openssl", "req", "-x509", "-nodes", "-subj", "/CN=localhost", "-days", "2"),
                *("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
                *("-addext", f"subjectAltName=IP:{LOOPBACK}", "-out", chain, "-keyout", key),
            )
        return chain, key

    def cpu_seconds(self) -> float:
        """Of all its threads, in the kernel too."""
        self._require_running()
        # What clock_getcpuclockid(3) returns. /proc counts only in hundredths of a second.
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def settle(self, at_most: float = 1.0) -> None:
        """Waits for it to finish what earlier requests left it to do."""
        window = 0.05
        for _ in range(round(at_most / window)):
            before = self.cpu_seconds()
            time.sleep(window)
            if self.cpu_seconds() - before < window / 10:
                return

    def peak_mib(self) -> float:
        """The most that was resident since `reset_peak`."""
        status = Path(f"/proc/{self.process.pid}/status")
        found = self.process.poll() is None and re.search(r"VmHWM:\s*(\d+)", status.read_text())
        return int(found[1]) / 1024 if found else 0.0

    def lifetime_peak_mib(self) -> float:
        return max(self._earlier_peak_mib, self.peak_mib())

    def reset_peak(self) -> None:
        self._require_running()
        self._earlier_peak_mib = self.lifetime_peak_mib()
        Path(f"/proc/{self.process.pid}/clear_refs").write_text("5")

    def evict(self) -> None:
        """Drops its files from the kernel's page cache, but for pages that it has mapped."""
        for folder, _, names in os.walk(self.data):
            for name in names:
                try:
                    file = os.open(f"{folder}/{name}", os.O_RDONLY)
                except FileNotFoundError:
                    continue
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
                os.close(file)

    def _require_running(self) -> None:
        if self.process.poll() is not None:
            raise BenchError(f"{self.name} exited with {self.process.returncode}")

    def _environment(self) -> dict[str, str]:
        """None of the caller's configuration, credentials or proxies."""
        return {"PATH": os.environ["PATH"], "HOME": str(self.folder), "TMPDIR": str(self.folder)}


def free_port() -> int:
    for _ in range(1000):
        with socket.create_server((LOOPBACK, 0)) as listener:
            port: int = listener.getsockname()[1]
        if port not in _ports_given:
            _ports_given.add(port)
            return port
    raise BenchError("no port is free")
