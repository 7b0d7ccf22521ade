"""Kills, crowds and soaks the gateway, on loopback. Needs Linux, wrk and openssl.

parts:
  kill     100 rounds of kill -9 under load, and restarts with 1,000,000 objects
  memory   in 512 MiB: 5,000 slow or idle connections, 200 uploads at once and a 5 GiB object
  soak     ten minutes of mixed requests, after which memory and open files must be level

Tables go to standard output. The exit status is 1 if any part fails.
"""

import argparse
import shutil
import sys
from pathlib import Path

from s3bench.settings import TARGET, BenchError, Settings, positive, workplace
from s3stress import kill, memory, soak

PARTS = {"kill": kill.run, "memory": memory.run, "soak": soak.run}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tests/bench/stress",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="default: all, one after the other")
    add("--weirgate", type=Path, default=TARGET / "release/weirgate", metavar="BIN")
    add("--scale", type=positive, default=1.0, help="multiplies the counts and the times")
    add("--dir", type=Path, default=TARGET, help="with 10 GiB free for each part (default: target)")
    options = parser.parse_intermixed_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for program in (options.weirgate.absolute(), "wrk", "openssl"):
        if not shutil.which(program):
            parser.error(f"cannot find {program}")
    return options


def main() -> None:
    options = parse()
    with workplace(options.dir) as scratch:
        settings = Settings(options.weirgate.resolve(), scratch, scale=options.scale)
        try:
            for part in options.parts or PARTS:
                PARTS[part](settings)
        except (BenchError, OSError) as error:
            sys.exit(f"failed: {error}")
        except KeyboardInterrupt:
            sys.exit("interrupted")


main()
