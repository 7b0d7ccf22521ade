"""`upload-guard`, against each way in which real clients make an object."""

import io
import json

import pytest
import requests
from boto3.s3.transfer import TransferConfig

from harness import swift
from harness.clients import boto3_client
from harness.refusals import refused

PROGRAM = b"\x7fELF" + bytes(100)
HARMLESS = b"words" + bytes(100)


@pytest.fixture
def app(root):
    return swift.create_account(root)


@pytest.fixture
def bucket(app, weirgate):
    bucket = app.create_container()
    app.client.put_object(bucket, "from-before", PROGRAM)
    weirgate("plugin config upload-guard refuse=executables")
    return bucket


@pytest.fixture
def s3(app):
    return boto3_client(app.customer)


def test_a_put_and_a_copy(s3, bucket):
    with refused("AccessDenied"):
        s3.put_object(Bucket=bucket, Key="a.txt", Body=PROGRAM)
    with refused("AccessDenied"):
        s3.copy_object(Bucket=bucket, Key="a.txt", CopySource=f"{bucket}/from-before")


def test_a_form(s3, bucket):
    form = s3.generate_presigned_post(bucket, "a.txt")
    for content, status in [(PROGRAM, 403), (HARMLESS, 204)]:
        reply = requests.post(form["url"], form["fields"], files={"file": content}, timeout=60)
        assert reply.status_code == status


@pytest.mark.parametrize(
    "key", [{}, {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}]
)
def test_an_upload_in_parts(s3, bucket, key):
    def upload(start):
        config = TransferConfig(multipart_threshold=2**20, multipart_chunksize=5 * 2**20)
        s3.upload_fileobj(io.BytesIO(start + bytes(6 * 2**20)), bucket, "a", key, Config=config)

    with refused("AccessDenied"):
        upload(PROGRAM)
    assert "Uploads" not in s3.list_multipart_uploads(Bucket=bucket)
    upload(HARMLESS)


def test_a_part_that_is_copied(s3, bucket):
    place = {"Bucket": bucket, "Key": "a"}
    place["UploadId"] = s3.create_multipart_upload(**place)["UploadId"]
    part = s3.upload_part_copy(**place, PartNumber=2, CopySource=f"{bucket}/from-before")
    parts = [{"PartNumber": 2, "ETag": part["CopyPartResult"]["ETag"]}]
    with refused("AccessDenied"):
        s3.complete_multipart_upload(**place, MultipartUpload={"Parts": parts})


def test_swift(app, bucket):
    with swift.refused(403):
        app.client.put_object(bucket, "a", PROGRAM)
    with swift.refused(403):
        app.client.copy_object(bucket, "from-before", f"/{bucket}/a")


def test_a_swift_post_cannot_give_a_refused_type(app, bucket, weirgate):
    weirgate("plugin config upload-guard refuse-types=text/html")
    app.client.put_object(bucket, "page", HARMLESS, content_type="text/plain")
    app.send("POST", f"/{bucket}/page", b"", {"Content-Type": "text/html"}).expect(403)
    app.send("POST", f"/{bucket}/page", b"", {"Content-Type": "text/csv"}).expect(202)
    assert app.client.head_object(bucket, "page")["content-type"] == "text/csv"


def test_a_swift_large_object_is_judged_as_a_whole(app, bucket, weirgate):
    weirgate("plugin scope upload-guard --on-failure allow")
    for name, content in [("1", PROGRAM[:2]), ("2", PROGRAM[2:]), ("3", b"xx" + PROGRAM)]:
        app.client.put_object(bucket, f"segments/{name}", content)

    def static(*segments):
        entries = [{"path": f"/{bucket}/segments/{name}"} | more for name, more in segments]
        body = json.dumps(entries).encode()
        return app.send("PUT", f"/{bucket}/large?multipart-manifest=put", body).status

    assert static(("1", {}), ("2", {})) == 403
    assert static(("3", {"range": "2-50"})) == 403
    assert static(("2", {}), ("1", {})) == 201
    app.send("POST", f"/{bucket}/large", b"", {"X-Object-Meta-Kind": "large"}).expect(202)

    dynamic = {"X-Object-Manifest": f"{bucket}/segments/"}
    assert b"use a static one" in app.send("PUT", f"/{bucket}/a", b"", dynamic).expect(403).body
    app.send("POST", f"/{bucket}/segments/1", b"", dynamic).expect(403)
