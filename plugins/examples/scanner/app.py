"""Posts each new object to a scanning service, which answers `{"infected": true}` or false.

An infected version moves to BUCKET/KEY in the quarantine bucket, in one commit. Any other gets
the tag `scan`, with `clean`, `too-large` or `encrypted`. While the service is down, events wait.

    weirgate plugin config scanner url=https://scanner.example.com/scan quarantine=quarantine
"""

import json

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import event
from wit_world.imports import config, log, objects, outbound
from wit_world.imports.types import Error, Field

LARGEST = 8 << 20
PIECE = 1 << 20
TIMEOUT_MS = 20_000


class Event(exports.Event):
    def handle(self, notice: event.Notice) -> None:
        quarantine = config.get("quarantine") or ""
        bucket, key = notice.bucket, notice.key
        if bucket is None or key is None or bucket == quarantine:
            return
        version = next((field.value for field in notice.details if field.name == "version"), None)
        try:
            info = objects.head(bucket, key, version)
        except Err as failure:
            if failure.value.name.startswith("no-such-"):
                return
            raise
        data = read(bucket, info)
        if isinstance(data, str) or not is_infected(data):
            tags = [tag for tag in info.tags if tag.name != "scan"]
            verdict = data if isinstance(data, str) else "clean"
            objects.set_tags(bucket, key, version, [*tags, Field("scan", verdict)])
            return
        with objects.create(quarantine, f"{bucket}/{key}", info.headers, []) as writer:
            writer.write(data)
            writer.finish()
        objects.delete(bucket, key, version)
        log.write(log.Level.WARN, f"quarantined {bucket}/{key} of {notice.customer}")


def read(bucket: str, info: objects.Info) -> bytes | str:
    """The object's data, or why it cannot be scanned."""
    if info.size > LARGEST:
        return "too-large"
    try:
        with objects.open(bucket, info.key, info.version, 0) as reader:
            return b"".join(iter(lambda: reader.read(PIECE), b""))
    except Err as failure:
        if failure.value.name == "wrong-customer-key":
            return "encrypted"
        raise


def is_infected(data: bytes) -> bool:
    headers = [Field("authorization", "Bearer $token")]
    response = outbound.send_within("POST", "$url", headers, data, TIMEOUT_MS)
    infected = json.loads(response.body).get("infected") if response.status == 200 else None
    if not isinstance(infected, bool):
        raise Err(Error("unreachable", f"The scanner answered {response.status}, with no verdict."))
    return infected
