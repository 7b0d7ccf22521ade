"""A prefix in an S3 store, for a gateway's object data."""

import re
from dataclasses import dataclass

from harness.clients import boto3_client
from harness.customers import Customer


@dataclass(frozen=True)
class Prefix:
    store: Customer
    bucket: str
    name: str = "weirgate/data"

    @property
    def url(self) -> str:
        return f"s3://{self.bucket}/{self.name}"

    def flags(self, endpoint: str | None = None) -> tuple[str, ...]:
        return (
            *("--blobs", self.url, "--blobs-endpoint", endpoint or self.store.endpoint),
            *("--blobs-access-key", self.store.keys.access),
            *("--blobs-secret-key", self.store.keys.secret),
        )

    def chunks(self) -> list[str]:
        """Their paths in the store, in the order in which they were made."""
        listing = boto3_client(self.store).get_paginator("list_objects_v2")
        keys = listing.paginate(Bucket=self.bucket).search("Contents[].Key")
        pattern = re.compile(rf"{self.name}/\w{{3}}/\w{{16}}\.\w{{4}}")
        found = (f"/{self.bucket}/{key}" for key in keys if key and pattern.fullmatch(key))
        return sorted(found, key=lambda path: path.rsplit("/", 1)[1])

    def holds(self, chunks: int) -> None:
        assert len(self.chunks()) == chunks
