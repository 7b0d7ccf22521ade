"""Prints results as Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Cell = str | int | float


@dataclass(frozen=True)
class Findings:
    """What a part of the benchmark adds to the JSON file."""

    figures: object
    errors: int


def figure(value: Cell) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int) or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def span(values: Sequence[float]) -> str:
    return f"{figure(min(values))} to {figure(max(values))}"


def table(title: str, heading: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    lines = [list(heading), *([figure(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n## {title}\n")
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        print(f"| {' | '.join(cells)} |", flush=True)
