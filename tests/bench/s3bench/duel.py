"""Two trials that take turns, and what the second costs against the first."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

from s3bench.measure import Sample, Summary, Trial, summarise
from s3bench.report import Cell, span, table
from s3bench.settings import in_turn


@dataclass(frozen=True)
class Duel:
    base: Summary
    other: Summary

    def errors(self) -> int:
        return self.base.errors + self.other.errors

    def row(self) -> list[Cell]:
        """A ratio is the median of those within each run, so drift between runs cancels."""
        pairs = list(zip(self.base.runs, self.other.runs, strict=True))
        time = [base.per_second / other.per_second for base, other in pairs]
        cpu = [other.cpu_us / base.cpu_us for base, other in pairs]
        return [
            *(self.base.per_second, self.other.per_second, f"{median(time):.3f}", span(time)),
            *(self.base.cpu_us, self.other.cpu_us, f"{median(cpu):.3f}", span(cpu)),
            self.errors(),
        ]


def duel(base: Trial, other: Trial, runs: int) -> Duel:
    samples: tuple[list[Sample], list[Sample]] = ([], [])
    for run in range(runs):
        for trial, taken in in_turn(list(zip((base, other), samples, strict=True)), run):
            taken.append(trial())
    return Duel(*map(summarise, samples))


def show(title: str, base: str, other: str, duels: Mapping[str, Duel]) -> None:
    rates = [f"{base}, a second", f"{other}, a second", "Time ratio", "In each run"]
    cpu = [f"{base}, CPU µs", f"{other}, CPU µs", "CPU ratio", "In each run"]
    table(title, ["Load", *rates, *cpu, "Errors"], ([name, *d.row()] for name, d in duels.items()))
