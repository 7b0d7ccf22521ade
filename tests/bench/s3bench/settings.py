"""What every part of the benchmark is told, and how it gives up."""

import math
import resource
import signal
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

TARGET = Path(__file__).resolve().parents[3] / "target"


class BenchError(Exception):
    """Something that a measurement depends on did not work."""


@dataclass(frozen=True)
class Settings:
    weirgate: Path
    scratch: Path
    seconds: float = 2.0
    runs: int = 3
    scale: float = 1.0
    workloads: Sequence[str] = ()
    peers: Sequence[str] = ()

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.scale))


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


@contextmanager
def workplace(folder: Path) -> Iterator[Path]:
    """Readies this process for a run, and gives a scratch folder that is removed after it."""
    # As exceptions, these unwind through the code that stops the servers.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=folder) as scratch:
        yield Path(scratch).resolve()


def in_turn(contenders: Sequence[T], run: int) -> list[T]:
    """Another of them goes first in each run."""
    first = run % len(contenders)
    return [*contenders[first:], *contenders[:first]]


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
