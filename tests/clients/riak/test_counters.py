"""What each request adds to its payer's access statistics."""

import base64
import hashlib
import http.client
from urllib.parse import urlsplit

import pytest

from harness.customers import create_customer
from harness.ostor import Ostor
from harness.riak import access_totals, totals_after
from harness.waiting import eventually

REQUESTS = {
    "ListBuckets": "GET /",
    "UsageRead": "GET /usage/{key}",
    "BucketRead": "GET /{bucket}",
    "BucketStat": "HEAD /{bucket}",
    "BucketUnknown": "POST /{bucket}?delete",
    "BucketReadACL": "GET /{bucket}?acl",
    "BucketStatACL": "HEAD /{bucket}?acl",
    "BucketWriteACL": "PUT /{bucket}?acl",
    "BucketUnknownACL": "DELETE /{bucket}?acl",
    "KeyWrite": "PUT /{bucket}/key",
    "KeyRead": "GET /{bucket}/key",
    "KeyStat": "HEAD /{bucket}/key",
    "KeyUnknown": "POST /{bucket}/key?uploadId=missing",
    "KeyReadACL": "GET /{bucket}/key?acl",
    "KeyStatACL": "HEAD /{bucket}/key?acl",
    "KeyWriteACL": "PUT /{bucket}/key?acl",
    "KeyUnknownACL": "DELETE /{bucket}/key?acl",
    "KeyDelete": "DELETE /{bucket}/key",
    "BucketDelete": "DELETE /{bucket}",
    "UnknownGET": "GET /?ostor-users",
    "UnknownHEAD": "HEAD /",
    "UnknownPUT": "PUT /?ostor-users",
    "UnknownPOST": "POST /?ostor-users",
    "UnknownDELETE": "DELETE /?ostor-users",
}


def counters_of(reply, bytes_in=0):
    outcome = {4: "UserError", 5: "SystemError"}.get(reply.status // 100, "")
    counters = {"Count": 1, "BytesIn": bytes_in, "BytesOut": len(reply.body)}
    return {outcome + name: value for name, value in counters.items() if value}


def test_each_operation_type_counts_its_request_under_its_outcome(root, customer, bucket):
    expected = {"BucketCreate": {"Count": 1}}
    for operation, request in REQUESTS.items():
        method, target = request.format(key=customer.keys.access, bucket=bucket).split(" ")
        expected[operation] = counters_of(customer.send(method, target))

    assert totals_after(root, customer.keys.access, len(expected)) == expected


def test_a_user_error_counts_the_bytes_both_ways(root, customer, bucket):
    digest = base64.b64encode(hashlib.md5(b"other").digest()).decode()

    reply = customer.send("PUT", f"/{bucket}/key", bytes(100), {"Content-MD5": digest}).expect(400)

    assert totals_after(root, customer.keys.access, 2)["KeyWrite"] == {
        "UserErrorCount": 1,
        "UserErrorBytesIn": 100,
        "UserErrorBytesOut": len(reply.body),
    }


def test_a_throttled_request_is_a_system_error(root, customer, bucket):
    Ostor(root).do(f"PUT limits&id={customer.id}&ops&list=1")

    served = customer.send("GET", f"/{bucket}").expect(200)
    throttled = customer.send("GET", f"/{bucket}").expect(503)

    assert totals_after(root, customer.keys.access, 3)["BucketRead"] == {
        "Count": 1,
        "BytesOut": len(served.body),
        "SystemErrorCount": 1,
        "SystemErrorBytesOut": len(throttled.body),
    }


def test_an_abandoned_download_counts_as_incomplete(root, customer, bucket):
    size, target = 4 * 2**20, f"/{bucket}/key"
    customer.upload(bucket, "key", size)
    # Unshaped, the whole body could fit into the sockets' buffers.
    Ostor(root).do(f"PUT limits&id={customer.id}&bandwidth&out=64")

    connection = http.client.HTTPConnection(urlsplit(root.endpoint).netloc, timeout=60)
    connection.request("GET", target, headers=customer.sign("GET", target))
    with connection.getresponse() as reply:
        assert len(reply.read(1000)) == 1000
    connection.close()

    def counted():
        read = access_totals(root, customer.keys.access).get("KeyRead", {})
        assert 1000 <= read.get("BytesOutIncomplete", 0) < size
        assert "BytesOut" not in read

    eventually(counted)


@pytest.mark.parametrize("signed", [True, False])
def test_a_denied_request_never_bills_the_owner(root, customer, bucket, signed):
    stranger = create_customer(root)
    reply = stranger.with_keys(stranger.keys if signed else None).send("GET", f"/{bucket}")
    customer.send("HEAD", f"/{bucket}").expect(200)

    assert set(totals_after(root, customer.keys.access, 2)) == {"BucketCreate", "BucketStat"}
    billed = {"BucketRead": counters_of(reply.expect(403))} if signed else {}
    assert totals_after(root, stranger.keys.access, len(billed)) == billed


def test_a_reused_bucket_name_never_bills_its_earlier_owner(root, customer, bucket):
    customer.send("DELETE", f"/{bucket}").expect(204)
    successor = create_customer(root)
    successor.send("PUT", f"/{bucket}").expect(200)
    successor.upload(bucket, "key", 5)

    assert totals_after(root, successor.keys.access, 2)["KeyWrite"] == {"Count": 1, "BytesIn": 5}
    assert set(access_totals(root, customer.keys.access)) == {"BucketCreate", "BucketDelete"}
