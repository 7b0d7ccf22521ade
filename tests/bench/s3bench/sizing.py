"""What a request costs PostgreSQL, with two gateways on it and on MinIO, one of them under load."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from statistics import median

from s3bench import overhead
from s3bench.client import LOOPBACK, Client
from s3bench.measure import Trial
from s3bench.others import Minio
from s3bench.report import Findings, table
from s3bench.server import Server, free_port
from s3bench.settings import BenchError, Settings
from s3bench.weirgate import Weirgate
from s3bench.workloads import WORKLOADS

# It refuses to run as root.
OWNER = "postgres" if os.geteuid() == 0 else None

LOADS: dict[str, Callable[[Weirgate], Trial]] = {
    "get-4k, no limits": lambda gateway: overhead.reads(gateway, gateway.customer(None), "/free"),
    **{name: WORKLOADS[name].prepare for name in ("get-4k", "list-1000", "put-4k")},
}


def program(name: str) -> Path:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    if not found:
        raise BenchError("cannot find PostgreSQL in /usr/lib/postgresql")
    return found[-1]


@dataclass(frozen=True)
class Database:
    url: str
    pid: int

    def numbers(self, query: str) -> list[float]:
        command = [str(program("psql")), "-XAtq", "-d", self.url, "-c", query]
        ran = subprocess.run(command, capture_output=True, text=True, check=False)
        if ran.returncode != 0:
            raise BenchError(ran.stderr)
        return [float(field) for field in ran.stdout.replace("|", " ").split()]

    def cpu_us(self) -> float:
        """Of all its processes."""
        ticks = 0
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = stat.read_text().rpartition(") ")[2].split()
                if str(self.pid) in (stat.parent.name, fields[1]):
                    ticks += sum(map(int, fields[11:15]))
        return ticks / os.sysconf("SC_CLK_TCK") * 1e6

    def spent(self) -> list[float]:
        """Statements, bytes of log, and CPU."""
        query = "select sum(calls), pg_current_wal_lsn() - '0/0' from pg_stat_statements"
        return [*self.numbers(query), self.cpu_us()]


@contextmanager
def running_postgres(ready: Server) -> Iterator[Database]:
    with tempfile.TemporaryDirectory(prefix="bench-postgres-") as folder:
        port, password = free_port(), secrets.token_hex(16)
        Path(folder, "password").write_text(password)
        if OWNER:
            shutil.chown(folder, OWNER)
        making = "--data-checksums --locale=C --auth=scram-sha-256 --pwfile=password -U bench data"
        initdb = [str(program("initdb")), *making.split()]
        subprocess.run(initdb, cwd=folder, user=OWNER, check=True, capture_output=True)
        command = [
            str(program("postgres")),
            "-D",
            "data",
            "-h",
            LOOPBACK,
            "-p",
            str(port),
            "-k",
            "",
        ]
        command.append("--shared_preload_libraries=pg_stat_statements")
        with subprocess.Popen(command, cwd=folder, user=OWNER, stderr=subprocess.DEVNULL) as server:
            try:
                url = f"postgres://bench:{password}@{LOOPBACK}:{port}/postgres?sslmode=disable"
                database = Database(url, server.pid)
                ready.wait_for(lambda: database.numbers("create extension pg_stat_statements"))
                yield database
            finally:
                server.send_signal(signal.SIGQUIT)


class Member(Weirgate):
    def __init__(self, settings: Settings, store: Minio, database: Database) -> None:
        super().__init__(settings)
        # The first start makes the root user of both.
        self.root = Client(self.port, store.root.access, store.root.secret)
        self.variables = {
            "WEIRGATE_METADATA": database.url,
            "WEIRGATE_MASTER_KEY": store.root.secret,
            "WEIRGATE_BLOBS": "s3://blobs/bench",
            "WEIRGATE_BLOBS_ENDPOINT": f"http://{LOOPBACK}:{store.port}",
            "WEIRGATE_BLOBS_ACCESS_KEY": store.root.access,
            "WEIRGATE_BLOBS_SECRET_KEY": store.root.secret,
        }

    def launch(self, *command: str | Path, **variables: str) -> None:
        super().launch(*command, **self.variables, **variables)


@dataclass(frozen=True)
class Cost:
    """Of one request, with the background work that went on beside it."""

    per_second: float
    round_trips: float
    log_bytes: float
    database_us: float
    gateway_us: float
    errors: int


def cost(database: Database, trial: Trial, runs: int) -> Cost:
    rows, errors = [], 0
    for _ in range(runs):
        before, sample, after = database.spent(), trial(), database.spent()
        spent = [(end - start) / sample.succeeded for start, end in zip(before, after, strict=True)]
        rows.append([sample.per_second, *spent, sample.cpu_us])
        errors += sample.errors
    rate, trips, log, theirs, ours = map(median, zip(*rows, strict=True))
    return Cost(rate, trips, log, theirs, ours, errors)


def run(settings: Settings) -> Findings:
    with Minio(settings) as store, store.awake(), running_postgres(store) as database:
        store.wait_for(lambda: store.root.send("PUT", "/blobs"))
        with (
            Member(settings, store, database) as loaded,
            loaded.awake(),
            Member(settings, store, database) as idle,
            idle.awake(),
        ):
            before, seconds = database.cpu_us(), settings.seconds * settings.runs
            time.sleep(seconds)
            idle_us = (database.cpu_us() - before) / seconds / 2
            costs = {
                name: cost(database, load(loaded), settings.runs) for name, load in LOADS.items()
            }
        objects = "from weirgate.records where get_byte(key, 0) = 32"
        (each,) = database.numbers(
            f"select pg_total_relation_size('weirgate.records') / count(*) {objects}"
        )
    heading = ["Load", "A second", "Round trips", "Log bytes", "PostgreSQL's CPU, µs"]
    rows = ([name, *astuple(figures)] for name, figures in costs.items())
    table("On PostgreSQL", [*heading, "The gateway's, µs", "Errors"], rows)
    print(f"\nAn object takes {each:.0f} bytes of table and index.")
    print(f"An idle gateway takes {idle_us:.0f} µs of PostgreSQL's CPU a second.")
    figures = {"costs": costs, "object_bytes": each, "idle_us": idle_us}
    return Findings(figures, sum(c.errors for c in costs.values()))
