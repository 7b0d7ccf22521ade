"""One measurement of a server, and the summary of several."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

from s3bench.server import Server
from s3bench.settings import BenchError
from s3bench.wrk import Outcome


@dataclass(frozen=True)
class Sample:
    succeeded: int
    errors: int
    seconds: float
    per_second: float
    cpu_seconds: float
    p99_ms: float
    peak_mib: float

    @property
    def cpu_us(self) -> float:
        return self.cpu_seconds / self.succeeded * 1e6


Trial = Callable[[], Sample]


def measure(server: Server, load: Callable[[], Outcome]) -> Sample:
    server.settle()
    server.reset_peak()
    before = server.cpu_seconds()
    outcome = load()
    cpu = server.cpu_seconds() - before
    succeeded = outcome.requests - outcome.refused
    if succeeded == 0:
        raise BenchError(f"no request succeeded: {outcome}")
    return Sample(
        succeeded,
        outcome.errors,
        outcome.seconds,
        outcome.per_second,
        cpu,
        outcome.p99_ms,
        server.peak_mib(),
    )


def joined(passes: Sequence[Sample]) -> Sample:
    succeeded = sum(each.succeeded for each in passes)
    seconds = sum(each.seconds for each in passes)
    return Sample(
        succeeded=succeeded,
        errors=sum(each.errors for each in passes),
        seconds=seconds,
        per_second=succeeded / seconds,
        cpu_seconds=sum(each.cpu_seconds for each in passes),
        p99_ms=median(each.p99_ms for each in passes),
        peak_mib=max(each.peak_mib for each in passes),
    )


@dataclass(frozen=True)
class Summary:
    """Medians of the runs, but for the extremes and the total of errors."""

    per_second: float
    slowest: float
    fastest: float
    p99_ms: float
    cpu_us: float
    peak_mib: float
    errors: int
    runs: Sequence[Sample]


def summarise(runs: Sequence[Sample]) -> Summary:
    rates = [run.per_second for run in runs]
    return Summary(
        per_second=median(rates),
        slowest=min(rates),
        fastest=max(rates),
        p99_ms=median(run.p99_ms for run in runs),
        cpu_us=median(run.cpu_us for run in runs),
        peak_mib=max(run.peak_mib for run in runs),
        errors=sum(run.errors for run in runs),
        runs=runs,
    )


def percentile(values: Sequence[float], percent: float) -> float:
    """By nearest rank."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1] if values else math.nan
