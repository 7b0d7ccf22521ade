"""Sets up replication, reads its status, and compares buckets."""

import hashlib
from dataclasses import dataclass
from typing import Any

from harness.caller import Caller, Headers
from harness.clients import boto3_client
from harness.waiting import eventually

ROLE = "arn:aws:iam::850b4943d62191a5:role/s3-replication-role"
ENABLED, DISABLED = {"Status": "Enabled"}, {"Status": "Disabled"}
COPIED_FIELDS = (
    "CacheControl",
    "ContentDisposition",
    "ContentEncoding",
    "ContentLanguage",
    "ContentType",
    "ETag",
    "ExpiresString",
    "Metadata",
)


def geo_headers(destination: Caller) -> Headers:
    return {
        "x-amz-geo-endpoint": destination.endpoint,
        "x-amz-geo-access-key": destination.keys.access,
        "x-amz-geo-access-secret": destination.keys.secret,
    }


def rule(bucket: str, **fields: Any) -> dict[str, Any]:
    """Copies everything, deletes included. A field that is None is left out."""
    defaults = ENABLED | {
        "Priority": 1,
        "Filter": {"Prefix": ""},
        "DeleteMarkerReplication": ENABLED,
        "Destination": {"Bucket": f"arn:aws:s3:::{bucket}"},
    }
    return {name: value for name, value in (defaults | fields).items() if value is not None}


@dataclass(frozen=True)
class Replication:
    """The replication of one source bucket."""

    owner: Caller
    bucket: str

    def configure(self, destination: Caller | None, *rules: dict[str, Any]) -> None:
        def add_headers(params: Any, **_: object) -> None:
            params["headers"].update(geo_headers(destination) if destination else {})

        s3 = boto3_client(self.owner)
        s3.meta.events.register("before-call.s3.PutBucketReplication", add_headers)
        configuration = {"Role": ROLE, "Rules": list(rules)}
        s3.put_bucket_replication(Bucket=self.bucket, ReplicationConfiguration=configuration)

    def destinations(self) -> dict[str, Any]:
        status = self.owner.send("GET", f"/{self.bucket}?replication-status").json()
        return {destination["bucket"]: destination for destination in status["destinations"]}

    def status(self) -> Any:
        (only,) = self.destinations().values()
        return only

    def status_of(self, key: str) -> str | None:
        reply = self.owner.send("HEAD", f"/{self.bucket}/{key}").expect(200)
        return reply.headers["x-amz-replication-status"]

    def wait_for_status_of(self, key: str, status: str) -> None:
        def reached() -> None:
            assert self.status_of(key) == status, self.destinations()

        eventually(reached, seconds=40)

    def wait_for_counts(self, backlog: int, failed: int) -> None:
        wanted = {"backlog": backlog, "failed": failed, "copying_existing": False}

        def reached() -> None:
            status = self.status()
            assert status.items() >= wanted.items(), status

        eventually(reached, seconds=60)

    def wait_for_error(self, naming: str) -> Any:
        def failed() -> Any:
            status = self.status()
            assert status["last_error"], status
            assert naming in status["last_error"]["message"]
            return status

        return eventually(failed)

    def drain(self, seconds: float = 40) -> None:
        def idle() -> None:
            for status in self.destinations().values():
                assert (status["backlog"], status["copying_existing"]) == (0, False), status

        eventually(idle, seconds)


def etags(owner: Caller, bucket: str) -> dict[str, str]:
    pages = boto3_client(owner).get_paginator("list_objects_v2").paginate(Bucket=bucket)
    return {item["Key"]: item["ETag"] for page in pages for item in page.get("Contents", [])}


def keys(owner: Caller, bucket: str) -> list[str]:
    return sorted(etags(owner, bucket))


def contents(owner: Caller, bucket: str) -> dict[str, Any]:
    """All that a replica must share with its source, by key."""
    s3, objects = boto3_client(owner), {}
    for key in keys(owner, bucket):
        read = s3.get_object(Bucket=bucket, Key=key)
        tags = s3.get_object_tagging(Bucket=bucket, Key=key)["TagSet"]
        objects[key] = {field: read.get(field) for field in COPIED_FIELDS} | {
            "SHA256": hashlib.sha256(read["Body"].read()).hexdigest(),
            "Tags": {tag["Key"]: tag["Value"] for tag in tags},
        }
    return objects
