"""Slow connections, many uploads and a huge object at once, in 512 MiB, beside a healthy client."""

import time
from contextlib import closing
from statistics import median

from s3bench.client import concurrently
from s3bench.measure import percentile
from s3bench.report import table
from s3bench.settings import Settings, progress
from s3bench.workloads import LARGE, SMALL
from s3stress.background import repeating
from s3stress.capped import Capped
from s3stress.checks import require, running
from s3stress.slow_clients import SlowClients
from s3stress.transfers import Transfers, etag_of

CAP_MIB = 512
LAGGARDS = 5000
UPLOADS, UPLOAD_BYTES = 200, 16 << 20
HUGE_BYTES = 5 << 30
LONGEST_REQUEST_SECONDS = 10


def run(settings: Settings) -> None:
    gateway = Capped(settings, CAP_MIB)
    count, uploads, huge = (settings.scaled(n) for n in (LAGGARDS, UPLOADS, HUGE_BYTES))
    etag, huge_etag = etag_of(UPLOAD_BYTES), etag_of(huge)
    latencies: list[float] = []
    with running(gateway):
        healthy, slow_user, uploader = (gateway.customer() for _ in range(3))
        for user, bucket in ((healthy, "/healthy"), (slow_user, "/slow"), (uploader, "/large")):
            user.send("PUT", bucket)
        slow_user.send("PUT", "/slow/large", LARGE)
        transfers = Transfers(uploader)

        def be_served() -> None:
            """Each on a new connection, and none is tried again."""
            path, times = f"/healthy/{len(latencies) % 10}", [time.monotonic()]
            healthy.send("PUT", path, SMALL)
            times.append(time.monotonic())
            require(healthy.send("GET", path).body == SMALL.data, f"{path} has other bytes")
            latencies.extend([times[1] - times[0], time.monotonic() - times[1]])

        def transfer(number: int) -> None:
            if number < uploads:
                transfers.upload(f"/large/{number}", UPLOAD_BYTES, etag, together=uploads + 1)
            else:
                transfers.upload("/large/huge", huge, huge_etag, together=uploads + 1)
                progress("memory: the huge object is stored")
                transfers.download("/large/huge", huge)

        with (
            repeating(be_served, 0.05),
            closing(SlowClients(slow_user, "/slow/large", count)) as slow_clients,
            repeating(slow_clients.tend, 1),
        ):
            progress(f"memory: {count:,} slow or idle connections are open")
            concurrently(transfer, range(uploads + 1), threads=uploads + 1)
        peak = gateway.lifetime_peak_mib()
    table(
        f"In {CAP_MIB} MiB, {'held by a cgroup' if gateway.group else 'with no cgroup to hold it'}",
        ["What", "Figure"],
        [
            ["Peak resident memory, in MiB", peak],
            ["Slow or idle connections", count],
            [
                "Of those, the fewest that were kept from one second to the next",
                slow_clients.fewest_kept,
            ],
            ["Refused or closed, and so replaced", slow_clients.replaced],
            [f"Uploads of {UPLOAD_BYTES >> 20} MiB or more at once", transfers.most_at_once],
            ["The largest, stored and read back, in MiB", huge >> 20],
            ["Transfers tried again after SlowDown", transfers.slowed_down],
            ["Transfers tried again after being cut off", transfers.cut_off],
            ["The healthy client's requests, of which none failed", len(latencies)],
            ["Their median, in ms", median(latencies) * 1000],
            ["Their 99th percentile, in ms", percentile(latencies, 99) * 1000],
            ["Their slowest, in ms", max(latencies) * 1000],
        ],
    )
    require(peak < CAP_MIB, "the gateway took too much memory")
    require(transfers.most_at_once >= uploads, "the uploads were never all under way at once")
    require(max(latencies) < LONGEST_REQUEST_SECONDS, "the healthy client was kept waiting")
