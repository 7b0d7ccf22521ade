"""What limits and a quota add to a small read. Only a profile shows what metering adds."""

from dataclasses import replace

from s3bench import duel
from s3bench.client import Client
from s3bench.measure import Trial
from s3bench.report import Findings
from s3bench.settings import Settings
from s3bench.weirgate import Weirgate
from s3bench.workloads import SMALL, replay, stored, timed

# The difference is less than the noise of one run, so each run is cut into several.
SLICES = 4


def reads(gateway: Weirgate, user: Client, bucket: str) -> Trial:
    heads = (user.head("GET", path) for path in stored(gateway, user, bucket, 2000, SMALL))
    return timed(gateway, replay(gateway, heads, 64))


def run(settings: Settings) -> Findings:
    sliced = replace(settings, seconds=settings.seconds / SLICES)
    with Weirgate(sliced) as gateway, gateway.awake():
        free = reads(gateway, gateway.customer(per_second=None), "/free")
        held = reads(gateway, gateway.user, "/held")
        result = duel.duel(free, held, settings.runs * SLICES)
    duel.show("Limits and a quota", "Without", "With", {"get-4k": result})
    return Findings(result, result.errors())
