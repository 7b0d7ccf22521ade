"""Whether costs stay flat as objects and users multiply."""

import random
import signal
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import median

from s3bench import duel
from s3bench.client import Client
from s3bench.measure import Sample, Trial
from s3bench.report import Findings, span, table
from s3bench.settings import BenchError, Settings, progress
from s3bench.weirgate import Weirgate
from s3bench.workloads import SMALL, replay, scattered, timed

FEW_OBJECTS, MANY_OBJECTS = 10_000, 1_000_000
FEW_USERS, MANY_USERS = 10, 10_000
BATCH = 100_000
BUCKET = "/flat"

Loads = dict[str, Callable[[], Trial]]


@dataclass(frozen=True)
class Disk:
    """Allocated bytes. `metadata` is the whole file, with its free pages."""

    objects: int
    blobs: int
    metadata: int


def run(settings: Settings) -> Findings:
    few, many = settings.scaled(FEW_OBJECTS), settings.scaled(MANY_OBJECTS)
    with Weirgate(settings) as small, Weirgate(settings) as large:
        disks = [fill(small, few), fill(large, many)]
        by_objects = compare(settings, bucket_loads(small, few), bucket_loads(large, many))
        duel.show("Objects in one bucket", f"{few:,}", f"{many:,}", by_objects)
        show_disks(disks)
        with large.awake():
            starts = {
                how.name: [restart(large, how, many) for _ in range(settings.runs)]
                for how in (signal.SIGTERM, signal.SIGKILL)
            }
    table(
        f"From launch to the first read, with {many:,} objects",
        ["After", "Milliseconds", "Range"],
        ([how, median(times), span(times)] for how, times in starts.items()),
    )

    many = settings.scaled(MANY_USERS)
    few = min(FEW_USERS, many)
    with Weirgate(settings) as small, Weirgate(settings) as large:
        sides = user_loads(small, few, 2 * many), user_loads(large, many, 2 * many)
        by_users = compare(settings, *sides)
    duel.show("Active users", f"{few:,}", f"{many:,}", by_users)

    figures = {"objects": by_objects, "disk": disks, "start_ms": starts, "users": by_users}
    return Findings(figures, sum(d.errors() for d in [*by_objects.values(), *by_users.values()]))


def compare(settings: Settings, base: Loads, other: Loads) -> Mapping[str, duel.Duel]:
    return {name: duel.duel(base[name](), other[name](), settings.runs) for name in base}


def alone(gateway: Weirgate, heads: Iterable[str], connections: int) -> Trial:
    """A trial outside which the gateway is frozen."""
    with gateway.awake():
        trial = timed(gateway, replay(gateway, heads, connections, SMALL))

    def woken() -> Sample:
        with gateway.awake():
            return trial()

    return woken


def page_size(settings: Settings) -> int:
    """Also the number of folders in a bucket, so that a page with a delimiter is full."""
    return min(1000, settings.scaled(1000))


def key(settings: Settings, number: int) -> str:
    return f"{number % page_size(settings):03}/{scattered(number)}"


def fill(gateway: Weirgate, count: int) -> Disk:
    settings, user = gateway.settings, gateway.user
    with gateway.awake():
        user.send("PUT", BUCKET)
        # In batches, so that no signature grows old.
        for first in range(0, count, BATCH):
            numbers = range(first, min(first + BATCH, count))
            heads = (user.head("PUT", f"{BUCKET}/{key(settings, n)}", SMALL) for n in numbers)
            replay(gateway, heads, 256, SMALL).populate()
            progress(f"stored {numbers.stop:,} of {count:,} objects")
        gateway.settle()
    blobs, metadata = (
        sum(path.stat().st_blocks * 512 for path in gateway.data.glob(pattern))
        for pattern in ("volumes/**/*", "metadata*")
    )
    return Disk(count, blobs, metadata)


def bucket_loads(gateway: Weirgate, count: int) -> Loads:
    """Puts replace objects, so the bucket keeps its size.

    "Any key" ranges over more data than the page cache may keep. The other loads use as many keys
    on both sides, spread over the whole bucket, so that only the bucket's size differs.
    """
    settings, user, chance = gateway.settings, gateway.user, random.Random(0)
    page = page_size(settings)
    keys = [key(settings, n) for n in chance.sample(range(count), min(count, 200_000))]
    listing = f"{BUCKET}?list-type=2&max-keys={page}"
    # At least a full page follows each of these.
    starts = [name for name in keys[:5000] if int(name[:3]) < page * 0.9 - 1] or ["0"]
    pages = [f"{listing}&start-after={start}" for start in starts]
    folders = f"{listing}&delimiter=/"
    with gateway.awake():
        for target, entry in ((pages[0], b"<Contents>"), (folders, b"<CommonPrefixes>")):
            if user.send("GET", target).body.count(entry) != page:
                raise BenchError(f"{target} does not give a full page")
    some = keys[: settings.scaled(FEW_OBJECTS)]

    def gets(names: list[str]) -> Trial:
        return alone(gateway, (user.head("GET", f"{BUCKET}/{name}") for name in names), 64)

    def puts(names: list[str]) -> Trial:
        return alone(gateway, (user.head("PUT", f"{BUCKET}/{name}", SMALL) for name in names), 64)

    return {
        "get": partial(gets, some),
        "get, any key": partial(gets, keys),
        "list": partial(alone, gateway, (user.head("GET", target) for target in pages), 8),
        "list, delimiter": lambda: alone(gateway, [user.head("GET", folders)], 8),
        "put": partial(puts, some),
        "put, any key": partial(puts, keys),
    }


def user_loads(gateway: Weirgate, users: int, objects: int) -> Loads:
    """Both sides hold as many objects, and list pages of two, so only the users differ."""
    progress(f"making {users:,} users")
    with gateway.awake():
        tenants = gateway.tenants(users)
        random.Random(0).shuffle(tenants)
        owned: list[tuple[Client, str]] = []
        for number in range(objects):
            user, bucket = tenants[number % users]
            owned.append((user, f"{bucket}/{scattered(number)}/object"))
        puts = [user.head("PUT", path, SMALL) for user, path in owned]
        replay(gateway, puts, 256, SMALL).populate()

    def lists(query: str) -> Trial:
        heads = (user.head("GET", f"{bucket}?list-type=2&{query}") for user, bucket in tenants)
        return alone(gateway, heads, 8)

    return {
        "get": partial(alone, gateway, (user.head("GET", path) for user, path in owned), 64),
        "list": partial(lists, "max-keys=2"),
        "list, delimiter": partial(lists, "max-keys=2&delimiter=/"),
        "put": partial(alone, gateway, puts, 64),
    }


def restart(gateway: Weirgate, how: signal.Signals, count: int) -> float:
    """Milliseconds until it serves what it stored just before the signal."""
    path = f"{BUCKET}/{key(gateway.settings, count - 1)}"
    gateway.user.send("PUT", path, SMALL)
    gateway.stop(how)
    began = time.monotonic()
    gateway.serve()
    gateway.wait_for(lambda: gateway.user.send("GET", path), pause=0.002)
    return (time.monotonic() - began) * 1000


def show_disks(disks: Iterable[Disk]) -> None:
    size = len(SMALL.data)
    table(
        f"Disk for objects of {size:,} bytes",
        ["Objects", "Blobs, to the objects' size", "Metadata, bytes an object"],
        ([d.objects, f"{d.blobs / d.objects / size:.3f}", d.metadata / d.objects] for d in disks),
    )
