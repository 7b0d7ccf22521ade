"""One user's small reads, while another floods far past their limit."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

from s3bench.measure import percentile
from s3bench.probe import PER_SECOND, Probe, Timings
from s3bench.report import Findings, span, table
from s3bench.settings import BenchError, Settings, progress
from s3bench.weirgate import Weirgate
from s3bench.workloads import SMALL, make_bucket, replay, small_objects

FLOOD_CONNECTIONS = 1000
FLOOD_LIMIT = 50
# The control is a second quiet spell. Its ratio shows what chance alone does.
PHASES = ("quiet", "control", "flood's start", "flood")


@dataclass(frozen=True)
class Phase:
    """Over the reads of all runs together."""

    reads: int
    errors: int
    p50_ms: float
    p99_ms: float
    p999_ms: float
    p99_ms_by_run: Sequence[float]


def pooled(runs: Sequence[Timings]) -> Phase:
    times = [each for run in runs for each in run.milliseconds]
    if not times:
        raise BenchError("none of the probe's reads succeeded")
    return Phase(
        reads=len(times),
        errors=sum(run.errors for run in runs),
        p50_ms=percentile(times, 50),
        p99_ms=percentile(times, 99),
        p999_ms=percentile(times, 99.9),
        p99_ms_by_run=[percentile(run.milliseconds, 99) for run in runs],
    )


def run(settings: Settings) -> Findings:
    spell, onset = 2 * settings.seconds, settings.seconds
    timings: dict[str, list[Timings]] = {phase: [] for phase in PHASES}
    floods = []
    with Weirgate(settings) as gateway, gateway.awake(), ThreadPoolExecutor(1) as background:
        heads = [gateway.user.head("GET", path) for path in small_objects(gateway)]
        flooder = gateway.customer(per_second=FLOOD_LIMIT)
        make_bucket(gateway, flooder, "/flood")
        flooder.send("PUT", "/flood/object", SMALL)
        connections = settings.scaled(FLOOD_CONNECTIONS)
        flood = replay(gateway, [flooder.head("GET", "/flood/object")], connections)
        with closing(Probe(gateway.port, heads)) as probe:
            warm_up = probe.run(onset)
            for number in range(settings.runs):
                progress(f"fairness, run {number + 1}")
                gateway.settle()
                timings["quiet"].append(probe.run(spell))
                timings["control"].append(probe.run(spell))
                flooding = background.submit(flood.cycle, onset + spell + 1)
                timings["flood's start"].append(probe.run(onset))
                timings["flood"].append(probe.run(spell))
                if flooding.done():
                    raise BenchError(f"the flood ended before the probe: {flooding.result()}")
                floods.append(flooding.result())

    phases = {phase: pooled(runs) for phase, runs in timings.items()}
    table(
        f"Another user's reads of 4 KiB, at {PER_SECOND:,} a second",
        ["Phase", "Reads", "p50, ms", "p99, ms", "By run", "To quiet", "p99.9, ms", "Errors"],
        (
            [
                *(name, each.reads, each.p50_ms, each.p99_ms, span(each.p99_ms_by_run)),
                *(each.p99_ms / phases["quiet"].p99_ms, each.p999_ms, each.errors),
            ]
            for name, each in phases.items()
        ),
    )
    table(
        f"The flood: {connections:,} connections, against a limit of {FLOOD_LIMIT} a second",
        ["Run", "Served, a second", "Refused, a second", "Socket errors"],
        (
            [n, (f.requests - f.refused) / f.seconds, f.refused / f.seconds, f.broken]
            for n, f in enumerate(floods, start=1)
        ),
    )
    errors = sum(each.errors for each in phases.values()) + sum(each.broken for each in floods)
    return Findings({"phases": phases, "floods": floods}, errors + warm_up.errors)
