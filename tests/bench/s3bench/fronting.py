"""The gateway with its object data in MinIO, as a ratio to that MinIO's own rate."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from s3bench import duel
from s3bench.client import LOOPBACK
from s3bench.measure import Trial
from s3bench.others import Minio
from s3bench.report import Cell, Findings, span, table
from s3bench.server import Server
from s3bench.settings import Settings
from s3bench.weirgate import Weirgate
from s3bench.workloads import LARGE, WORKLOADS, fresh, replay, stored, timed


class Front(Weirgate):
    def __init__(self, settings: Settings, store: Minio) -> None:
        super().__init__(settings)
        self.store = store

    def launch(self, *command: str | Path, **variables: str) -> None:
        self.store.wait_for(lambda: self.store.root.send("PUT", "/blobs"))
        super().launch(
            *command,
            WEIRGATE_BLOBS="s3://blobs/bench",
            WEIRGATE_BLOBS_ENDPOINT=f"http://{LOOPBACK}:{self.store.port}",
            WEIRGATE_BLOBS_ACCESS_KEY=self.store.root.access,
            WEIRGATE_BLOBS_SECRET_KEY=self.store.root.secret,
            # So the store deletes what is overwritten during the run, as it does directly.
            WEIRGATE_BLOBS_GRACE="1",
            **variables,
        )


def get_alone(server: Server) -> Trial:
    objects = stored(server, server.user, "/large", 16, LARGE)
    return timed(server, replay(server, (server.user.head("GET", path) for path in objects), 1))


def put_alone(server: Server) -> Trial:
    heads = (server.user.head("PUT", path, LARGE) for path in fresh(server, "/put-alone", 16))
    return timed(server, replay(server, heads, 1, LARGE))


LOADS: dict[str, Callable[[Server], Trial]] = {
    "get-4k": WORKLOADS["get-4k"].prepare,
    "get-16m": WORKLOADS["get-16m"].prepare,
    "get-16m, one connection": get_alone,
    "put-4k": WORKLOADS["put-4k"].prepare,
    "put-16m": WORKLOADS["put-16m"].prepare,
    "put-16m, one connection": put_alone,
}


def row(result: duel.Duel) -> list[Cell]:
    direct, through = result.base, result.other
    pairs = zip(direct.runs, through.runs, strict=True)
    ratios = [ours.per_second / theirs.per_second for theirs, ours in pairs]
    rates: list[Cell] = [direct.per_second, through.per_second, median(ratios), span(ratios)]
    return [*rates, direct.cpu_us, through.cpu_us, through.peak_mib, result.errors()]


def compare(settings: Settings, stores: set[int], others: set[int]) -> dict[str, duel.Duel]:
    """MinIO gets the cores in `stores`. The gateway and the clients get `others`."""
    with (
        on_cores(stores),
        Minio(settings) as store,
        store.awake(),
        on_cores(others),
        Front(settings, store) as front,
        front.awake(),
    ):
        return {
            name: duel.duel(prepare(store), prepare(front), settings.runs)
            for name, prepare in LOADS.items()
        }


@contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """For the processes that are started within."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def run(settings: Settings) -> Findings:
    cores = os.sched_getaffinity(0)
    layouts = {"all on the same cores": (cores, cores)}
    if half := set(sorted(cores)[: len(cores) // 2]):
        layouts["which has half of the cores to itself"] = (half, cores - half)
    rates = ["Load", "Direct, a second", "Through the gateway", "Ratio", "In each run"]
    costs = ["MinIO's CPU when direct, µs", "The gateway's, µs", "Its peak MiB", "Errors"]
    results = {}
    for layout, (stores, others) in layouts.items():
        results[layout] = compare(settings, stores, others)
        rows = ([name, *row(result)] for name, result in results[layout].items())
        table(f"In front of MinIO, {layout}", rates + costs, rows)
    errors = sum(each.errors() for duels in results.values() for each in duels.values())
    return Findings(results, errors)
