"""A long request is answered early, so that its client neither times out nor repeats it."""

import asyncio
import json
from contextlib import contextmanager
from xml.etree import ElementTree

import pytest
from botocore.config import Config

from harness import swift
from harness.blob_store import Prefix
from harness.clients import boto3_client
from harness.cluster import gateway
from harness.postgres import new_schema
from harness.refusals import refused
from harness.relay import Relay

SLOW = b"data that the store takes slowly"
VERSIONED = b"<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"


class SlowRelay(Relay):
    """Holds back uploads of `SLOW` for `seconds`."""

    seconds = 0

    async def _forward(self, requests, server):
        while data := await requests.read(1 << 16):
            await asyncio.sleep(self.seconds if SLOW in data else 0)
            server.write(data)
        server.close()


@pytest.fixture(scope="module")
def relay(store):
    with SlowRelay(store.endpoint) as relay:
        yield relay


@pytest.fixture(scope="module")
def schema():
    return new_schema()


@pytest.fixture(scope="module")
def root(tmp_path_factory, postgres, schema, store, relay):
    folder, blobs = tmp_path_factory.mktemp("gateway"), Prefix(store, store.create_bucket())
    server = gateway(folder, postgres.url(schema), blobs)
    server.flags = tuple(
        f"http://{relay.address}" if flag == store.endpoint else flag for flag in server.flags
    )
    with server:
        yield server.root


@pytest.fixture
def bucket(customer, relay):
    """It has versioning, and a `source` that takes seconds to copy."""
    bucket = customer.create_bucket()
    customer.send("PUT", f"/{bucket}?versioning", VERSIONED).expect(200)
    relay.seconds = 0
    customer.send("PUT", f"/{bucket}/source", SLOW).expect(200)
    relay.seconds = 3
    return bucket


@pytest.fixture
def commits_held(postgres, schema):
    return lambda: postgres.transaction(f"lock {schema}.records in share mode")


@contextmanager
def copying(customer, bucket, headers=None):
    """Gives the reply, of which only the head has come."""
    headers = {"x-amz-copy-source": f"/{bucket}/source"} | (headers or {})
    with customer.begin("PUT", f"/{bucket}/copy", headers=headers) as connection:
        reply = connection.getresponse()
        assert (reply.status, reply.headers["Transfer-Encoding"]) == (200, "chunked")
        yield reply


def test_a_slow_copy_makes_one_version_for_a_client_that_would_time_out(customer, bucket, relay):
    relay.seconds = 6
    s3 = boto3_client(customer, Config(read_timeout=4, retries={"total_max_attempts": 3}))

    copied = s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/source")

    (version,) = s3.list_object_versions(Bucket=bucket, Prefix="copy")["Versions"]
    assert version["VersionId"] == copied["VersionId"]
    assert version["ETag"] == copied["CopyObjectResult"]["ETag"]
    source = s3.head_object(Bucket=bucket, Key="source")
    assert copied["CopySourceVersionId"] == source["VersionId"]
    assert copied["ResponseMetadata"]["RequestId"]


def test_quick_errors_keep_their_statuses(s3, bucket):
    with refused("NoSuchKey"):
        s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/absent")
    s3.put_object(Bucket=bucket, Key="copy")
    with refused("PreconditionFailed"):
        s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/source", IfNoneMatch="*")


@pytest.mark.parametrize(("method", "status"), [("PUT", 200), ("DELETE", 204)])
def test_a_copy_that_is_overtaken_fails_and_is_not_hidden(customer, bucket, method, status):
    with copying(customer, bucket) as reply:
        customer.send(method, f"/{bucket}/copy").expect(status)
        assert ElementTree.fromstring(reply.read()).findtext("Code") == "OperationAborted"

    named = f"/{bucket}/copy?versionId={reply.headers['x-amz-version-id']}"
    customer.send("GET", named).expect(404)
    assert int(customer.send("HEAD", f"/{bucket}").headers["x-rgw-bytes-used"]) == len(SLOW)


def test_a_late_error_is_in_the_body_and_is_billed_as_one(root, customer, bucket):
    with copying(customer, bucket, {"If-None-Match": "*"}) as reply:
        customer.send("PUT", f"/{bucket}/copy", b"later").expect(200)
        assert ElementTree.fromstring(reply.read()).findtext("Code") == "PreconditionFailed"

    usage = root.send("GET", f"/admin/usage?uid={customer.id}").json()["summary"][0]
    (copies,) = [row for row in usage["categories"] if row["category"] == "copy_obj"]
    assert (copies["ops"], copies["successful_ops"]) == (1, 0)


def test_a_slow_part_and_a_slow_completion_are_answered_early(s3, customer, bucket, commits_held):
    where = {"Bucket": bucket, "Key": "whole"}
    upload = s3.create_multipart_upload(**where)["UploadId"]
    part = s3.upload_part_copy(
        **where, UploadId=upload, PartNumber=1, CopySource=f"{bucket}/source"
    )
    assert part["ResponseMetadata"]["HTTPHeaders"]["transfer-encoding"] == "chunked"

    entry = f"<Part><PartNumber>1</PartNumber><ETag>{part['CopyPartResult']['ETag']}</ETag></Part>"
    body = f"<CompleteMultipartUpload>{entry}</CompleteMultipartUpload>".encode()
    target = f"/{bucket}/whole?uploadId={upload}"
    with commits_held() as release, customer.begin("POST", target, len(body)) as sent:
        sent.send(body)
        reply = sent.getresponse()
        start = reply.read(len(b'<?xml version="1.0" encoding="UTF-8"?>\n '))
        release()
        assert start.endswith(b"\n ")
        assert ElementTree.fromstring(start + reply.read()).findtext("{*}Key") == "whole"

    assert s3.head_object(**where)["VersionId"] == reply.headers["x-amz-version-id"]


def test_swift_copies_with_a_heartbeat_only_if_asked(root, relay):
    account = swift.create_account(root)
    container = account.create_container()
    relay.seconds = 0
    etag = account.client.put_object(container, "source", SLOW)
    relay.seconds = 2.5
    copy = {"X-Copy-From": f"/{container}/source", "Accept": "application/json"}

    account.send("PUT", f"/{container}/plain", headers=copy).expect(201)
    reply = account.send("PUT", f"/{container}/copy?heartbeat=on", headers=copy)
    if_absent = copy | {"If-None-Match": "*"}
    wrong = account.send("PUT", f"/{container}/copy?heartbeat=on", headers=if_absent)

    assert reply.headers["Transfer-Encoding"] == "chunked"
    assert reply.headers["X-Trans-Id"]
    assert (reply.json(202)["Response Status"], reply.json(202)["Etag"]) == ("201 Created", etag)
    assert wrong.json(202)["Response Status"].startswith("412")
    missing = copy | {"X-Copy-From": f"/{container}/absent"}
    account.send("PUT", f"/{container}/copy?heartbeat=on", headers=missing).expect(404)


def test_swift_reports_on_slow_manifests_and_deletions(root, commits_held):
    account = swift.create_account(root)
    container, visitor = account.create_container(), root.with_keys(None)
    for name in "segment", "other":
        account.client.put_object(container, name, b"text")
    headers = {"X-Auth-Token": account.token, "Accept": "application/json"}
    manifest = json.dumps([{"path": f"/{container}/segment"}])

    for method, target, body, status, field, value in (
        ("PUT", "/big?multipart-manifest=put&heartbeat=on", manifest, 202, "Errors", []),
        ("DELETE", "/big?multipart-manifest=delete", "", 200, "Number Deleted", 2),
        ("POST", "?bulk-delete", f"{container}/other", 200, "Number Deleted", 1),
    ):
        path = f"/swift/v1/{container}{target}" if target[0] == "/" else f"/swift/v1{target}"
        with (
            commits_held() as release,
            visitor.begin(method, path, len(body), headers) as sent,
        ):
            sent.send(body.encode())
            reply = sent.getresponse()
            release()
            assert (reply.status, json.load(reply)[field]) == (status, value)
    assert account.names(container) == []
