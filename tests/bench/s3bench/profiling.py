"""Where the gateway's time goes under one workload, by perf's samples."""

import re
import signal
import subprocess
from collections import Counter
from pathlib import Path

from s3bench.measure import Sample, Trial, summarise
from s3bench.report import Findings, table
from s3bench.settings import BenchError, Settings
from s3bench.weirgate import Weirgate
from s3bench.workloads import WORKLOADS

TOP_SYMBOLS = 40
# A symbol counts for the first that it matches, also where it only has such a type as a parameter.
ACCOUNTING = {
    "Limits": r"weirgate_engine::rates|weirgate_model::limits",
    "Quotas": r"weirgate_(engine|model)::quota",
    "Metering": r"weirgate_engine::metering|weirgate_model::usage|gateway::bill|::meter_and_shape",
}


def run(settings: Settings, workload: str, keep: Path | None) -> Findings:
    recording = keep or settings.scratch / "perf.data"
    with Weirgate(settings) as gateway, gateway.awake():
        trial = WORKLOADS[workload].prepare(gateway)
        result = summarise(record(gateway.process.pid, recording, trial, settings.runs))
    symbols, kernel = read(recording)
    total = symbols.total()
    if total == 0:
        raise BenchError("perf took no samples")
    groups = dict.fromkeys(ACCOUNTING, 0.0)
    for symbol, count in symbols.items():
        group = next((name for name, code in ACCOUNTING.items() if re.search(code, symbol)), None)
        if group:
            groups[group] += 100 * count / total
    groups |= {"Those three together": sum(groups.values()), "The kernel": 100 * kernel / total}
    top = [(100 * count / total, symbol) for symbol, count in symbols.most_common(TOP_SYMBOLS)]

    table(f"Top symbols in {workload}", ["%", "Symbol"], ((n, name[:150]) for n, name in top))
    table(f"Shares of {total:,} samples", ["Code", "%"], groups.items())
    print("\nA share leaves out what that code calls, and what was inlined into other code.")
    table(
        "While recorded",
        ["A second", "p99, ms", "CPU, µs", "Peak MiB", "Errors"],
        [[result.per_second, result.p99_ms, result.cpu_us, result.peak_mib, result.errors]],
    )
    figures = {"workload": workload, "result": result, "percent": groups, "top": top}
    return Findings(figures, result.errors)


def record(pid: int, recording: Path, trial: Trial, runs: int) -> list[Sample]:
    command = ["perf", "record", "--freq=2999", "--no-buildid-cache", f"--pid={pid}"]
    with subprocess.Popen(
        [*command, f"--output={recording}"], stderr=subprocess.PIPE, text=True
    ) as perf:
        try:
            samples = [trial() for _ in range(runs)]
        finally:
            perf.send_signal(signal.SIGINT)
            _, complaint = perf.communicate()
    if perf.returncode not in (0, -signal.SIGINT):
        raise BenchError(f"perf could not record: {complaint}")
    return samples


def read(recording: Path) -> tuple[Counter[str], int]:
    """Samples by symbol, and how many of them were in the kernel."""
    command = ["perf", "report", "--stdio", "--sort=symbol", "--show-nr-samples"]
    ran = subprocess.run(
        [*command, f"--input={recording}"], capture_output=True, text=True, check=False
    )
    if ran.returncode != 0:
        raise BenchError(f"perf could not report: {ran.stderr}")
    symbols: Counter[str] = Counter()
    kernel = 0
    for count, mode, symbol in re.findall(r"(?m)^ *[\d.]+% +(\d+) +\[(.)\] (.+)$", ran.stdout):
        name = re.sub(r"(\s+-)*\s*$", "", symbol)
        symbols[f"[kernel] {name}" if mode == "k" else name] += int(count)
        kernel += int(count) if mode == "k" else 0
    return symbols, kernel
