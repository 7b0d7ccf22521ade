"""URLs that boto3 presigns work without keys, and for nothing but what was signed."""

import pytest
from botocore.config import Config

from harness.clients import boto3_client
from harness.waiting import eventually

KEY = "reports/größe 100%+1.txt"


@pytest.fixture(params=["s3", "s3v4"], ids=["v2", "v4"])
def presign(request, customer, bucket):
    s3 = boto3_client(customer, Config(signature_version=request.param))

    def presign(operation, seconds=600, **parameters):
        parameters |= {"Bucket": bucket, "Key": KEY}
        url = s3.generate_presigned_url(operation, parameters, ExpiresIn=seconds)
        return url.removeprefix(customer.endpoint)

    return presign


@pytest.fixture
def visitor(customer):
    return customer.with_keys(None)


def test_an_object_is_put_read_and_deleted(presign, visitor):
    visitor.send("PUT", presign("put_object"), b"content").expect(200)
    assert visitor.send("GET", presign("get_object")).expect(200).body == b"content"
    assert visitor.send("HEAD", presign("head_object")).headers["Content-Length"] == "7"
    visitor.send("DELETE", presign("delete_object")).expect(204)
    assert visitor.send("GET", presign("get_object")).xml(404).findtext("Code") == "NoSuchKey"


def test_response_headers_can_be_overridden(presign, visitor):
    disposition = 'attachment; filename="a b.txt"'
    visitor.send("PUT", presign("put_object"), b"content").expect(200)

    reply = visitor.send("GET", presign("get_object", ResponseContentDisposition=disposition))

    assert reply.expect(200).headers["Content-Disposition"] == disposition


def test_a_url_serves_no_other_key_or_method(presign, visitor):
    target = presign("get_object")
    for reply in (
        visitor.send("GET", target.replace("reports", "secrets")),
        visitor.send("DELETE", target),
    ):
        assert reply.xml(403).findtext("Code") == "SignatureDoesNotMatch"


def test_a_url_expires(presign, visitor):
    visitor.send("PUT", presign("put_object"), b"content").expect(200)
    target = presign("get_object", seconds=1)

    refusal = eventually(lambda: visitor.send("GET", target).xml(403))

    assert refusal.findtext("Code") == "AccessDenied"
