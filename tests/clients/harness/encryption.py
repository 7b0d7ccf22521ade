"""What holds for SSE-KMS whichever service has the key."""

import secrets

from harness.clients import boto3_client
from harness.refusals import refused
from harness.server import Server

MIB = 1 << 20


class KmsBucket:
    """A new bucket of the system user's, and a text that the tests look for on the disk."""

    def __init__(self, server: Server) -> None:
        self.server, self.s3 = server, boto3_client(server.root)
        self.name, self.text = f"kms-{secrets.token_hex(5)}", secrets.token_hex(32).encode()
        self.s3.create_bucket(Bucket=self.name)

    def put(self, key: str, key_id: str) -> None:
        reply = self.s3.put_object(Bucket=self.name, Key=key, Body=self.text, **kms(key_id))
        assert (reply["ServerSideEncryption"], reply["SSEKMSKeyId"]) == ("aws:kms", key_id)

    def get(self, key: str, **more: str) -> bytes:
        return self.s3.get_object(Bucket=self.name, Key=key, **more)["Body"].read()

    def keys(self) -> list[str]:
        listed = self.s3.list_objects_v2(Bucket=self.name).get("Contents", [])
        return [each["Key"] for each in listed]

    def encrypt_by_default(self, key_id: str) -> None:
        default = {"SSEAlgorithm": "aws:kms", "KMSMasterKeyID": key_id}
        rules = {"Rules": [{"ApplyServerSideEncryptionByDefault": default}]}
        self.s3.put_bucket_encryption(Bucket=self.name, ServerSideEncryptionConfiguration=rules)

    def is_on_disk(self, text: bytes) -> bool:
        files = (path for path in self.server.folder.rglob("*") if path.is_file())
        return any(text in path.read_bytes() for path in files)

    def check_every_kind_of_write(self, key_id: str) -> None:
        s3, big = self.s3, self.text * (5 * MIB // len(self.text))
        self.put("plain", key_id)
        source = f"{self.name}/plain"
        s3.copy_object(Bucket=self.name, Key="copy", CopySource=source, **kms(key_id))
        self.encrypt_by_default(key_id)
        upload = {"Bucket": self.name, "Key": "parts"}
        upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
        first = s3.upload_part(**upload, PartNumber=1, Body=big)
        second = s3.upload_part_copy(**upload, PartNumber=2, CopySource=source)["CopyPartResult"]
        parts = [{"PartNumber": n, "ETag": part["ETag"]} for n, part in ((1, first), (2, second))]
        s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})

        assert self.get("plain") == self.get("copy") == self.text
        assert self.get("parts", Range=f"bytes={len(big) - 9}-") == big[-9:] + self.text
        assert s3.head_object(Bucket=self.name, Key="parts")["SSEKMSKeyId"] == key_id
        assert not self.is_on_disk(self.text)

    def check_outage(self, key_id: str) -> None:
        """`kept` was put under the key before its service failed."""
        s3, target = self.s3, {"Bucket": self.name, "Key": "new"}
        s3.put_object(Bucket=self.name, Key="open", Body=b"needs no key")
        self.encrypt_by_default(key_id)
        for needs_the_key in (
            lambda: self.get("kept"),
            lambda: self.put("new", key_id),
            lambda: s3.put_object(**target, Body=self.text),
            lambda: s3.copy_object(**target, CopySource=f"{self.name}/open"),
            lambda: s3.create_multipart_upload(**target),
        ):
            with refused("ServiceUnavailable"):
                needs_the_key()
        assert self.get("open") == b"needs no key"
        assert s3.head_object(Bucket=self.name, Key="kept")["SSEKMSKeyId"] == key_id
        s3.put_object(Bucket=self.name, Key="own", Body=self.text, ServerSideEncryption="AES256")
        assert self.keys() == ["kept", "open", "own"]
        assert not self.is_on_disk(self.text)


def kms(key_id: str) -> dict[str, str]:
    return {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": key_id}
