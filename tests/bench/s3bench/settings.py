"""What every part of the benchmark is told, and how it gives up."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


class BenchError(Exception):
    """Something that a measurement depends on did not work."""


@dataclass(frozen=True)
class Settings:
    weirgate: Path
    scratch: Path
    seconds: float
    runs: int
    scale: float
    workloads: Sequence[str]
    peers: Sequence[str]

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.scale))


def in_turn(contenders: Sequence[T], run: int) -> list[T]:
    """Another of them goes first in each run."""
    first = run % len(contenders)
    return [*contenders[first:], *contenders[:first]]


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
