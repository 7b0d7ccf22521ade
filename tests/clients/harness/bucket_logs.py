"""Switching server access logging on, and reading what it delivers."""

import shlex
from typing import Any

from harness.waiting import eventually

FIELDS = """owner bucket time address requester request_id operation key request status error sent
size total turnaround referer agent version host_id signature cipher auth host tls access_point
acl_required""".split()  # noqa: SIM905


def enable(s3: Any, source: str, target: str, **more: Any) -> None:
    wanted = {"TargetBucket": target, "TargetPrefix": "log/"} | more
    s3.put_bucket_logging(Bucket=source, BucketLoggingStatus={"LoggingEnabled": wanted})


def log_keys(s3: Any, target: str) -> list[str]:
    return [each["Key"] for each in s3.list_objects_v2(Bucket=target).get("Contents", [])]


def records(s3: Any, target: str, count: int) -> list[dict[str, str]]:
    """All of them, once there are `count`."""

    def read() -> list[dict[str, str]]:
        objects = [s3.get_object(Bucket=target, Key=key) for key in log_keys(s3, target)]
        text = "".join(each["Body"].read().decode("ascii") for each in objects)
        lines = text.replace("[", '"').replace("]", '"').splitlines()
        assert len(lines) == count, text
        return [dict(zip(FIELDS, shlex.split(line), strict=True)) for line in lines]

    return eventually(read)
