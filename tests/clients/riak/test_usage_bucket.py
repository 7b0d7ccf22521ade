"""Reports are also read-only objects in a bucket named `usage`."""

import json
from email.utils import parsedate_to_datetime

import pytest

from harness.clients import boto3_client, s3cmd
from harness.riak import stamp, totals
from harness.s3 import refusal


def key_of(customer, separator="/"):
    return separator.join([customer.keys.access, "aj", stamp(-1), stamp(1)])


def read_totals(text):
    node, _ = json.loads(text)["Access"]
    return totals(node["Samples"])


@pytest.mark.parametrize("separator", ["/", "."])
def test_s3cmd_gets_a_report(root, active, activity, separator, tmp_path):
    s3cmd(root, "get", f"s3://usage/{key_of(active, separator)}", tmp_path / "report")
    assert read_totals((tmp_path / "report").read_text()) == activity


def test_boto3_gets_a_report(root, active, activity):
    report = boto3_client(root).get_object(Bucket="usage", Key=key_of(active))
    assert read_totals(report["Body"].read()) == activity


def test_head_describes_a_report(customer):
    reply = customer.send("HEAD", f"/usage/{key_of(customer)}").expect(200)

    assert reply.headers.get_content_type() == "application/json"
    assert parsedate_to_datetime(reply.headers["Last-Modified"]).year >= 2025


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_neither_a_report_nor_the_bucket_can_be_changed(root, active, activity, method):
    for target in (f"/usage/{key_of(active)}", "/usage"):
        assert refusal(root.send(method, target)) == (405, "MethodNotAllowed"), target

    assert read_totals(root.send("GET", f"/usage/{key_of(active)}").body) == activity
