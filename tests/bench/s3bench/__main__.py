"""Benchmarks the gateway over S3, on loopback. Needs Linux, wrk and openssl.

parts:
  peers      Weirgate beside those of minio, weed and garage that are on PATH
  flat       10,000 objects beside 1,000,000, and 10 users beside 10,000; start-up; disk used
  fairness   one user's latency while another floods past their limit
  overhead   small reads with limits and a quota, and without
  fronting   the gateway with its object data in minio, beside that minio alone
  sizing     what a request costs PostgreSQL, with two gateways on it and on minio

Tables go to standard output. The exit status is 1 if any request failed.
"""

import argparse
import dataclasses
import json
import os
import shutil
import sys
from pathlib import Path

from s3bench import chart, fairness, flat, fronting, overhead, peers, profiling, sizing
from s3bench.others import BY_PROGRAM
from s3bench.report import Findings
from s3bench.settings import TARGET, BenchError, Settings, positive, workplace
from s3bench.workloads import WORKLOADS

PARTS = {
    "peers": peers.run,
    "flat": flat.run,
    "fairness": fairness.run,
    "overhead": overhead.run,
    "fronting": fronting.run,
    "sizing": sizing.run,
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tests/bench/s3",
        description=__doc__,
        epilog="workloads:\n" + "\n".join(f"  {n:11}{w.title}" for n, w in WORKLOADS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="default: all, or none with --profile")
    add("--weirgate", type=Path, default=TARGET / "release/weirgate", metavar="BIN")
    add("--workload", action="append", choices=WORKLOADS, metavar="NAME", help="for peers; repeats")
    add("--peer", action="append", choices=[*BY_PROGRAM, "none"], help="only this one; repeats")
    add("--seconds", type=positive, default=2.0, help="of one run (default: 2)")
    add("--runs", type=int, default=3, help="of each measurement (default: 3)")
    add("--scale", type=positive, default=1.0, help="multiplies the counts of objects and users")
    add("--dir", type=Path, default=TARGET, help="on the disk to measure (default: target)")
    add("--json", type=Path, metavar="FILE", help="save every run's figures")
    add("--svg", type=Path, metavar="FILE", help="save a chart of the peers part")
    add("--profile", choices=WORKLOADS, metavar="NAME", help="record this workload with perf")
    add("--perf-data", type=Path, metavar="FILE", help="keep that recording")
    options = parser.parse_intermixed_args()

    options.parts = options.parts or ([] if options.profile else list(PARTS))
    chosen = options.peer or filter(shutil.which, BY_PROGRAM)
    options.peer = [program for program in dict.fromkeys(chosen) if program != "none"]
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if options.svg and "peers" not in options.parts:
        parser.error("--svg needs the peers part")
    needed = [options.weirgate.absolute(), "wrk", "openssl", *options.peer]
    needed += ["minio"] if {"fronting", "sizing"} & set(options.parts) else []
    for program in needed + (["perf"] if options.profile else []):
        if not shutil.which(program):
            parser.error(f"cannot find {program}")
    return options


def benchmark(options: argparse.Namespace, settings: Settings) -> int:
    """Returns the number of errors."""
    findings: dict[str, Findings] = {}
    try:
        for part in options.parts:
            findings[part] = PARTS[part](settings)
            if options.svg and isinstance(figures := findings[part].figures, peers.Comparison):
                options.svg.write_text(chart.draw(figures))
        if options.profile:
            findings["profile"] = profiling.run(settings, options.profile, options.perf_data)
    finally:
        if options.json:
            method = {name: getattr(settings, name) for name in ("seconds", "runs", "scale")}
            saved = {"method": method | {"cores": len(os.sched_getaffinity(0))}} | findings
            options.json.write_text(json.dumps(saved, default=dataclasses.asdict, indent=1) + "\n")
    return sum(each.errors for each in findings.values())


def main() -> None:
    options = parse()
    with workplace(options.dir) as scratch:
        settings = Settings(
            weirgate=options.weirgate.resolve(),
            scratch=scratch,
            seconds=options.seconds,
            runs=options.runs,
            scale=options.scale,
            workloads=[name for name in WORKLOADS if name in (options.workload or WORKLOADS)],
            peers=options.peer,
        )
        try:
            errors = benchmark(options, settings)
        except (BenchError, OSError) as error:
            sys.exit(f"error: {error}")
        except KeyboardInterrupt:
            sys.exit("interrupted")
    if errors:
        sys.exit(f"errors: {errors}")


main()
