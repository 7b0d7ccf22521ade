"""Several gateways on one schema and one prefix."""

import os
import subprocess
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import pytest

from harness.blob_store import Prefix
from harness.caller import Caller
from harness.postgres import PASSWORD
from harness.server import BINARY, Server

T = TypeVar("T")
R = TypeVar("R")
C = TypeVar("C", bound=Caller)

MASTER_KEY = "5a" * 32


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    items = list(items)
    with ThreadPoolExecutor(len(items)) as threads:
        return list(threads.map(work, items))


def gateway(folder: Path, url: str, blobs: Prefix, *flags: str, key: str = MASTER_KEY) -> Server:
    """One that is not started yet."""
    folder.mkdir(exist_ok=True)
    return Server(
        folder,
        *("--metadata", url, *blobs.flags(), "--usage-period", "1", "--kms-key", "shared"),
        *("--allow-egress", "127.0.0.1/32", *flags),
        WEIRGATE_MASTER_KEY=key,
    )


def refusal(server: Server) -> str:
    """What a gateway says as it refuses to start."""
    with pytest.raises(RuntimeError) as refused, server:
        pass
    assert PASSWORD not in str(refused.value)
    return str(refused.value)


def offline(server: Server, *arguments: str, status: int = 0) -> str:
    """Runs a command on a stopped gateway's data directory, and gives what it says."""
    command = [BINARY, *arguments, "--data-dir", server.folder / "data"]
    ran = subprocess.run(command, env=os.environ | server.variables, capture_output=True, text=True)
    assert ran.returncode == status, ran.stdout + ran.stderr
    assert PASSWORD not in ran.stdout + ran.stderr
    return ran.stderr if status else ran.stdout


class Cluster:
    def __init__(self, gateways: list[Server], url: str, blobs: Prefix) -> None:
        self.gateways, self.url, self.blobs = gateways, url, blobs

    @property
    def root(self) -> Caller:
        return self.gateways[0].root

    def everywhere(self, caller: C) -> list[C]:
        """The same identity at each gateway."""
        return [replace(caller, endpoint=gateway.endpoint) for gateway in self.gateways]


@contextmanager
def running_cluster(
    folder: Path, url: str, blobs: Prefix, size: int = 3, flags: tuple[str, ...] = ()
) -> Iterator[Cluster]:
    """The gateways start at once, and so race to set the database up."""
    gateways = [gateway(folder / f"gateway-{number}", url, blobs, *flags) for number in range(size)]
    try:
        in_parallel(Server.start, gateways)
        yield Cluster(gateways, url, blobs)
    finally:
        for each in gateways:
            if hasattr(each, "process"):
                each.kill()
    for each in gateways:
        assert "panicked" not in each.log.read_text()
