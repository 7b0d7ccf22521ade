"""Weirgate beside the other servers, taking turns."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from s3bench.measure import Sample, Summary, Trial, summarise
from s3bench.others import BY_PROGRAM
from s3bench.report import Cell, Findings, figure, span, table
from s3bench.server import Server, UnsupportedError
from s3bench.settings import BenchError, Settings, in_turn, progress
from s3bench.weirgate import Weirgate
from s3bench.workloads import WORKLOADS


@dataclass
class Contest:
    """One workload's results, by server."""

    results: dict[str, Summary] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    def best_peer(self) -> str | None:
        peers = [name for name in self.results if name != Weirgate.name]
        return max(peers, key=lambda name: self.results[name].per_second, default=None)

    def ratio(self) -> float | None:
        best, ours = self.best_peer(), self.results.get(Weirgate.name)
        return ours.per_second / self.results[best].per_second if best and ours else None

    def errors(self) -> int:
        return len(self.failed) + sum(result.errors for result in self.results.values())


@dataclass(frozen=True)
class Comparison:
    versions: dict[str, str]
    workloads: dict[str, Contest]
    lifetime_peak_mib: dict[str, float]


def run(settings: Settings) -> Findings:
    with ExitStack() as stack:
        kinds: list[type[Server]] = [Weirgate, *(BY_PROGRAM[program] for program in settings.peers)]
        servers = [stack.enter_context(kind(settings)) for kind in kinds]
        comparison = Comparison(
            {server.name: server.version() for server in servers},
            {name: contest(name, servers, settings.runs) for name in settings.workloads},
            {server.name: server.lifetime_peak_mib() for server in servers},
        )
    show(comparison)
    return Findings(comparison, sum(each.errors() for each in comparison.workloads.values()))


def contest(workload: str, servers: Sequence[Server], runs: int) -> Contest:
    outcome = Contest()
    trials: dict[str, Trial] = {}
    samples: dict[str, list[Sample]] = {server.name: [] for server in servers}
    for server in servers:
        try:
            with server.awake():
                trials[server.name] = WORKLOADS[workload].prepare(server)
        except UnsupportedError as reason:
            outcome.left_out[server.name] = str(reason)
        except BenchError as error:
            outcome.failed[server.name] = str(error)
    for number in range(runs):
        for server in in_turn(servers, number):
            if server.name not in trials or server.name in outcome.failed:
                continue
            try:
                with server.awake():
                    sample = trials[server.name]()
            except BenchError as error:
                outcome.failed[server.name] = str(error)
                continue
            samples[server.name].append(sample)
            progress(f"{workload}, {server.name}: {figure(sample.per_second)} a second")
    outcome.results = {
        name: summarise(samples[name]) for name in trials if name not in outcome.failed
    }
    return outcome


def show(comparison: Comparison) -> None:
    names, contests = list(comparison.versions), comparison.workloads.items()
    heading = [
        "Workload",
        "Server",
        "A second",
        "Range",
        "p99, ms",
        "CPU, µs",
        "Peak MiB",
        "Errors",
    ]
    table("Each server", heading, (row for each in contests for row in details(*each)))
    heading = ["Workload", *names, "To the best peer", "In each run", "Errors"]
    table("Medians, a second", heading, (overview(*each, names) for each in contests))
    table(
        "Peak resident memory, MiB",
        ["Server", "While measured", "Since its start", "Version"],
        (
            [name, peak(comparison, name), comparison.lifetime_peak_mib[name], version]
            for name, version in comparison.versions.items()
        ),
    )
    print()
    for workload, each in contests:
        for name, reason in each.left_out.items():
            print(f"- {name} is left out of {workload}: {reason}.")
        for name, error in each.failed.items():
            print(f"- {name} FAILED {workload}: {error}")


def details(workload: str, outcome: Contest) -> Iterator[list[Cell]]:
    for name, result in outcome.results.items():
        rates: list[Cell] = [result.per_second, span([result.slowest, result.fastest])]
        yield [workload, name, *rates, result.p99_ms, result.cpu_us, result.peak_mib, result.errors]


def overview(workload: str, outcome: Contest, names: Sequence[str]) -> list[Cell]:
    cells: dict[str, Cell] = {name: each.per_second for name, each in outcome.results.items()}
    cells |= dict.fromkeys(outcome.failed, "failed")
    best, ratio = outcome.best_peer(), outcome.ratio()
    ratios: list[Cell] = ["-", "-"]
    if best and ratio:
        pairs = zip(outcome.results[Weirgate.name].runs, outcome.results[best].runs, strict=True)
        ratios = [ratio, span([ours.per_second / theirs.per_second for ours, theirs in pairs])]
    return [workload, *(cells.get(name, "-") for name in names), *ratios, outcome.errors()]


def peak(comparison: Comparison, name: str) -> float:
    contests = comparison.workloads.values()
    return max(
        (each.results[name].peak_mib for each in contests if name in each.results), default=0
    )
