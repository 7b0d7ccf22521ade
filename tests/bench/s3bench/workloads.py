"""The loads that servers are compared under. Each stores what it needs, and returns its trial."""

import os
import random
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from s3bench.client import EMPTY, Body, Client, concurrently
from s3bench.measure import Sample, Trial, joined, measure, percentile
from s3bench.others import MANY_USERS
from s3bench.server import Server
from s3bench.settings import BenchError, progress
from s3bench.wrk import Outcome, Replay

SMALL = Body(os.urandom(4 << 10))
LARGE = Body(os.urandom(16 << 20))
PART = Body(LARGE.data[: 5 << 20])
COLD_BYTES = 256 << 10
WARM_UP_SECONDS = 0.3


def scattered(number: int) -> str:
    """A different name for each number, in no order."""
    return f"{number * 0x9E3779B97F4A7C15 % 2**64:016x}"


def paths(bucket: str, count: int) -> list[str]:
    return [f"{bucket}/dir/{scattered(number)}" for number in range(count)]


def replay(server: Server, heads: Iterable[str], connections: int, body: Body = EMPTY) -> Replay:
    return Replay(server.settings.scratch, server.port, heads, connections, body)


def make_bucket(server: Server, user: Client, bucket: str) -> None:
    user.send("PUT", bucket)
    # SeaweedFS allocates a bucket's first volume on the first write.
    server.wait_for(lambda: user.send("PUT", f"{bucket}/first", SMALL))
    server.buckets.add(bucket)


def fresh(server: Server, bucket: str, count: int) -> list[str]:
    """Paths in a new bucket."""
    make_bucket(server, server.user, bucket)
    return paths(bucket, server.settings.scaled(count))


def stored(server: Server, user: Client, bucket: str, count: int, body: Body) -> list[str]:
    """The paths of objects that are stored on first use."""
    objects = paths(bucket, server.settings.scaled(count))
    if bucket not in server.buckets:
        make_bucket(server, user, bucket)
        heads = (user.head("PUT", path, body) for path in objects)
        replay(server, heads, 4 if body is LARGE else 64, body).populate()
    return objects


def small_objects(server: Server) -> list[str]:
    return stored(server, server.user, "/small", 2000, SMALL)


def timed(server: Server, requests: Replay) -> Trial:
    warm_up = requests.cycle(min(WARM_UP_SECONDS, server.settings.seconds))
    if warm_up.errors:
        progress(f"{server.name}: {warm_up.errors} errors while warming up")
    return lambda: measure(server, lambda: requests.cycle(server.settings.seconds))


def put_small(server: Server) -> Trial:
    heads = (server.user.head("PUT", path, SMALL) for path in fresh(server, "/put-small", 200_000))
    return timed(server, replay(server, heads, 64, SMALL))


def get_small(server: Server) -> Trial:
    heads = (server.user.head("GET", path) for path in small_objects(server))
    return timed(server, replay(server, heads, 64))


def list_page(server: Server) -> Trial:
    expected = min(1000, len(small_objects(server)))
    target = "/small?list-type=2&max-keys=1000"
    if server.user.send("GET", target).body.count(b"<Key>") < expected:
        raise BenchError(f"the page has fewer than {expected} keys")
    return timed(server, replay(server, [server.user.head("GET", target)], 8))


def put_large(server: Server) -> Trial:
    heads = (server.user.head("PUT", path, LARGE) for path in fresh(server, "/put-large", 64))
    return timed(server, replay(server, heads, 4, LARGE))


def get_large(server: Server) -> Trial:
    objects = stored(server, server.user, "/large", 16, LARGE)
    heads = (server.user.head("GET", path) for path in objects)
    return timed(server, replay(server, heads, 4))


def get_cold(server: Server) -> Trial:
    objects = fresh(server, "/cold", 2048)
    # Each differs, since Garage keeps one copy of equal blocks.
    filler = LARGE.data[: COLD_BYTES - 16]
    concurrently(lambda path: server.user.send("PUT", path, Body(os.urandom(16) + filler)), objects)
    random.shuffle(objects)
    reads = replay(server, (server.user.head("GET", path) for path in objects), 16)
    os.sync()

    def trial() -> Sample:
        passes: list[Sample] = []
        deadline = time.monotonic() + server.settings.seconds
        while not passes or time.monotonic() < deadline:
            server.evict()
            passes.append(measure(server, reads.once))
        return joined(passes)

    return trial


def mixed(server: Server) -> Trial:
    objects = stored(server, server.user, "/mixed", 1000, SMALL)
    heads = (
        server.user.head("GET", path) if turn % 5 else server.user.head("PUT", path, SMALL)
        for turn, path in enumerate(random.Random(0).choices(objects, k=len(objects) * 20))
    )
    return timed(server, replay(server, heads, 64, SMALL))


def delete(server: Server) -> Trial:
    objects = fresh(server, "/delete", 30_000)
    puts = replay(server, (server.user.head("PUT", path, SMALL) for path in objects), 64, SMALL)
    deletes = replay(server, (server.user.head("DELETE", path) for path in objects), 64)

    def trial() -> Sample:
        filled = puts.once(seconds=server.settings.seconds / 2)
        if filled.errors:
            raise BenchError(f"could not store the objects to delete: {filled}")
        return measure(server, lambda: deletes.once(filled.requests))

    return trial


def upload_in_parts(user: Client, path: str) -> None:
    found = re.search(r"<UploadId>(.+?)<", user.send("POST", f"{path}?uploads").body.decode())
    if not found:
        raise BenchError(f"no upload of {path} began")
    upload, parts = f"{path}?uploadId={found[1]}", ""
    for number in range(1, 5):
        etag = user.send("PUT", f"{upload}&partNumber={number}", PART).etag
        parts += f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
    document = f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>"
    reply = user.send("POST", upload, Body(document.encode())).body
    # A completion can fail after its status has been sent.
    if b"<CompleteMultipartUploadResult" not in reply:
        raise BenchError(f"the upload of {path} was not completed: {reply[:300]!r}")


def multipart(server: Server) -> Trial:
    """Sent from here, since each request depends on the replies before it."""
    make_bucket(server, server.user, "/multipart")

    def load() -> Outcome:
        began = time.monotonic()
        times: list[float] = []
        failures: list[BenchError] = []

        def uploader(path: str) -> None:
            while (start := time.monotonic()) < began + server.settings.seconds:
                try:
                    upload_in_parts(server.user, path)
                except BenchError as error:
                    failures.append(error)
                times.append(time.monotonic() - start)

        concurrently(uploader, paths("/multipart", 4))
        if failures:
            progress(f"{server.name}: {failures[0]}")
        seconds = time.monotonic() - began
        return Outcome(len(times), seconds, percentile(times, 99) * 1000, len(failures), 0)

    return lambda: measure(server, load)


def many_users(server: Server) -> Trial:
    tenants = server.tenants(server.settings.scaled(MANY_USERS))
    objects = [(user, f"{bucket}/{scattered(n)}") for n, (user, bucket) in enumerate(tenants)]
    server.wait_for(lambda: objects[0][0].send("PUT", objects[0][1], SMALL))
    replay(server, (user.head("PUT", path, SMALL) for user, path in objects), 64, SMALL).populate()
    return timed(server, replay(server, (user.head("GET", path) for user, path in objects), 64))


def get_small_over_tls(server: Server) -> Trial:
    objects = small_objects(server)
    user = Client(server.tls_port(), server.user.access, server.user.secret)
    heads = (user.head("GET", path) for path in objects)
    return timed(server, Replay(server.settings.scratch, user.port, heads, 64, tls=True))


@dataclass(frozen=True)
class Workload:
    title: str
    prepare: Callable[[Server], Trial]


# They run in this order. TLS is last because MinIO gives up plain HTTP for it.
WORKLOADS = {
    "get-4k": Workload("GET 4 KiB", get_small),
    "list-1000": Workload("List 1,000 keys", list_page),
    "get-16m": Workload("GET 16 MiB", get_large),
    "get-cold": Workload("GET 256 KiB, uncached", get_cold),
    "many-users": Workload("GET 4 KiB, many users", many_users),
    "put-4k": Workload("PUT 4 KiB", put_small),
    "put-16m": Workload("PUT 16 MiB", put_large),
    "multipart": Workload("Upload 4 parts of 5 MiB", multipart),
    "mixed": Workload("4 GETs to 1 PUT, 4 KiB", mixed),
    "delete": Workload("DELETE", delete),
    "get-4k-tls": Workload("GET 4 KiB over TLS", get_small_over_tls),
}
