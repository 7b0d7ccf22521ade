"""Draws the comparison as an SVG of small bar charts, one to a workload."""

import math
from collections.abc import Iterator, Mapping, Sequence

from s3bench.peers import Comparison
from s3bench.report import figure
from s3bench.weirgate import Weirgate
from s3bench.workloads import WORKLOADS

COLUMNS = 3
MARGIN = 20
PANEL_WIDTH = 290
LABEL_WIDTH = 74
BAR_WIDTH = 140
ROW_HEIGHT = 19
CAPTION = "Median operations a second. In brackets, Weirgate against the best of the others."
# The chart has its own background, so it stays legible where the page's theme is not the system's.
STYLE = """
text { font: 12px system-ui, sans-serif; fill: #57606a }
.strong { font-weight: 600; fill: #1f2328 }
.ground { fill: #ffffff } .ours { fill: #0969da } .theirs { fill: #afb8c1 }
@media (prefers-color-scheme: dark) {
  text { fill: #9198a1 } .strong { fill: #f0f6fc }
  .ground { fill: #0d1117 } .ours { fill: #4493f8 } .theirs { fill: #4d5561 }
}
"""


def draw(comparison: Comparison) -> str:
    names = list(comparison.versions)
    panels = []
    for workload, contest in comparison.workloads.items():
        title, ratio = WORKLOADS[workload].title, contest.ratio()
        rates = {name: result.per_second for name, result in contest.results.items()}
        notes = dict.fromkeys(contest.failed, "failed")
        notes |= {name: "with errors" for name, each in contest.results.items() if each.errors}
        if ratio:
            title += f" ({figure(ratio)}&#215;)"
        panels.append(panel(title, names, rates, notes))
    panels.append(
        panel("Peak memory, MiB (less is better)", names, comparison.lifetime_peak_mib, {})
    )

    panel_height = ROW_HEIGHT * (len(names) + 2)
    width = 2 * MARGIN + PANEL_WIDTH * COLUMNS
    height = 2 * MARGIN + ROW_HEIGHT + panel_height * math.ceil(len(panels) / COLUMNS)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" role="img">',
        f"<title>{', '.join(names)}: operations a second</title>",
        f"<style>{STYLE}</style>",
        f'<rect class="ground" width="{width}" height="{height}" rx="8"/>',
    ]
    for index, elements in enumerate(panels):
        row, column = divmod(index, COLUMNS)
        corner = f"{MARGIN + column * PANEL_WIDTH} {MARGIN + row * panel_height}"
        lines += [f'<g transform="translate({corner})">', *elements, "</g>"]
    lines += [f'<text x="{MARGIN}" y="{height - MARGIN}">{CAPTION}</text>', "</svg>", ""]
    return "\n".join(lines)


def panel(
    title: str, names: Sequence[str], values: Mapping[str, float], notes: Mapping[str, str]
) -> Iterator[str]:
    yield f'<text class="strong" y="12">{title}</text>'
    for row, name in enumerate(names, start=1):
        top, length, label = row * ROW_HEIGHT + 2, 0.0, notes.get(name, "not measured")
        yield f'<text y="{top + 11}">{name}</text>'
        if values.get(name):
            length = max(1, BAR_WIDTH * values[name] / max(values.values()))
            label = f"{figure(values[name])} {notes.get(name, '')}".strip()
            yield (
                f'<rect class="{"ours" if name == Weirgate.name else "theirs"}" x="{LABEL_WIDTH}"'
                f' y="{top}" width="{length:.1f}" height="13" rx="2"/>'
            )
            length += 5
        yield f'<text x="{LABEL_WIDTH + length:.1f}" y="{top + 11}">{label}</text>'
