"""An installation with several kinds of object and record, for tests that move one."""

import random
from dataclasses import dataclass, replace

from harness.caller import Caller
from harness.clients import boto3_client, run
from harness.customers import Customer, create_customer
from harness.server import BINARY
from harness.waiting import eventually

MIB = 1 << 20
LARGE = random.Random(1).randbytes(9 * MIB)
OBJECTS = {
    "empty": (b"", {}),
    "small": (b"small", {}),
    "large": (LARGE, {}),
    "sse-s3": (LARGE[:200_000], {"ServerSideEncryption": "AES256"}),
    "sse-kms": (LARGE[:300], {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": "shared"}),
}
# Besides those: the bucket, its versioning, an older version, and an upload in parts.
WRITES = len(OBJECTS) + 3 + 4


@dataclass(frozen=True)
class Installation:
    customer: Customer
    bucket: str

    @classmethod
    def fill(cls, root: Caller) -> "Installation":
        """The gateway needs `--kms-key shared`."""
        customer = create_customer(root)
        root.send("PUT", f"/?ostor-quotas&id={customer.id}&quota-size=1").expect(200)
        run(root, BINARY, "plugin", "remove", "ostor-settings")
        s3, bucket = boto3_client(customer), customer.create_bucket()
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
        s3.put_object(Bucket=bucket, Key="small", Body=b"older")
        for key, (body, options) in OBJECTS.items():
            s3.put_object(Bucket=bucket, Key=key, Body=body, **options)
        where = {"Bucket": bucket, "Key": "parts"}
        where["UploadId"] = s3.create_multipart_upload(**where)["UploadId"]
        parts = [
            {"PartNumber": n, "ETag": s3.upload_part(**where, PartNumber=n, Body=body)["ETag"]}
            for n, body in [(1, LARGE[: 5 * MIB]), (2, LARGE[5 * MIB :])]
        ]
        s3.complete_multipart_upload(**where, MultipartUpload={"Parts": parts})
        return cls(customer, bucket)

    def read_back(self, root: Caller) -> None:
        customer = replace(self.customer, endpoint=root.endpoint)
        for key, (body, _) in (OBJECTS | {"parts": (LARGE, {})}).items():
            assert customer.send("GET", f"/{self.bucket}/{key}").expect(200).body == body
        assert self._versions(customer) == [b"small", b"older"]
        assert root.send("GET", f"/?ostor-quotas&id={customer.id}").json()["size"] == "1"
        root.send("GET", "/?ostor-settings").expect(501)

        def billed() -> None:
            (usage,) = root.send("GET", f"/admin/usage?uid={customer.id}").json()["summary"]
            writes = (
                c for c in usage["categories"] if not c["category"].startswith(("get", "list"))
            )
            assert sum(category["successful_ops"] for category in writes) == WRITES

        eventually(billed)
        assert " 0 damaged" in run(root, BINARY, "check")

    def go_on(self, root: Caller) -> None:
        """What is written afterwards replaces no earlier blob, and sorts as the newest."""
        customer = replace(self.customer, endpoint=root.endpoint)
        customer.send("PUT", f"/{self.bucket}/small", b"newer").expect(200)
        assert self._versions(customer) == [b"newer", b"small", b"older"]
        assert " 0 damaged" in run(root, BINARY, "check")

    def _versions(self, customer: Customer) -> list[bytes]:
        listing = customer.send("GET", f"/{self.bucket}?versions&prefix=small").xml()
        ids = [each.text for each in listing.iterfind("{*}Version/{*}VersionId")]
        return [customer.send("GET", f"/{self.bucket}/small?versionId={id}").body for id in ids]
