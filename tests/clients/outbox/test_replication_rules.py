"""`/BUCKET?replication`: what it takes, what it gives back, and to whom."""

import json
import re
from dataclasses import replace

import pytest

from harness.audit import last_audited
from harness.caller import Caller, Keys
from harness.ceph import Admin
from harness.customers import create_customer
from harness.refusals import refused
from harness.replication import DISABLED, ENABLED, ROLE, geo_headers, rule
from harness.s3 import refusal

OSTOR_SAMPLE = f"""<?xml version="1.0" encoding="UTF-8"?>
<ReplicationConfiguration xmlns="http://s3.amazonaws.com/doc/2006-03-01/">
  <Role>{ROLE}</Role>
  <Rule>
    <Status>Enabled</Status>
    <Priority>1</Priority>
    <DeleteMarkerReplication>
      <Status>Disabled</Status>
    </DeleteMarkerReplication>
    <Filter>
      <Prefix />
    </Filter>
    <Destination>
      <Bucket>arn:aws:s3:::AWSDOC-EXAMPLE-BUCKET2</Bucket>
    </Destination>
  </Rule>
</ReplicationConfiguration>"""
NOT_FOUND = (404, "ReplicationConfigurationNotFoundError")


@pytest.fixture
def far(nowhere):
    return Caller(f"http://{nowhere}", Keys("FARACCESSKEY", "far/secret+key"))


@pytest.fixture
def put(customer, bucket, far):
    def put(body=OSTOR_SAMPLE, headers=None, caller=customer):
        headers = geo_headers(far) if headers is None else headers
        return caller.send("PUT", f"/{bucket}?replication", body.encode(), headers)

    return put


def shown_headers(caller, bucket):
    headers = caller.send("GET", f"/{bucket}?replication").expect(200).headers
    return {name: value for name, value in headers.items() if name.startswith("x-amz-geo-")}


def allow(s3, bucket, action):
    statement = {"Effect": "Allow", "Action": action, "Resource": f"arn:aws:s3:::{bucket}"}
    policy = {"Statement": statement | {"Principal": "*"}}
    s3.put_bucket_policy(Bucket=bucket, Policy=json.dumps(policy))


@pytest.mark.parametrize("signature", ["v2", "v4"])
def test_ostors_sample_is_set_read_and_deleted(put, customer, bucket, far, signature):
    owner, target = replace(customer, signature=signature), f"/{bucket}?replication"
    assert refusal(owner.send("GET", target)) == NOT_FOUND

    assert put(caller=owner).expect(200).body == b""

    read = owner.send("GET", target).xml()
    assert read.tag == "{http://s3.amazonaws.com/doc/2006-03-01/}ReplicationConfiguration"
    for path, text in {
        "Role": ROLE,
        "Rule/Status": "Enabled",
        "Rule/Priority": "1",
        "Rule/DeleteMarkerReplication/Status": "Disabled",
        "Rule/Filter/Prefix": "",
        "Rule/Destination/Bucket": "arn:aws:s3:::AWSDOC-EXAMPLE-BUCKET2",
    }.items():
        assert read.findtext(re.sub(r"(\w+)", r"{*}\1", path)) == text, path
    assert shown_headers(owner, bucket) == geo_headers(far)

    assert owner.send("DELETE", target).expect(200).body == b""
    assert refusal(owner.send("GET", target)) == NOT_FOUND
    owner.send("DELETE", target).expect(200)


def test_rules_read_back_as_an_sdk_sent_them(replication, s3, bucket, far):
    tags = [{"Key": "kind", "Value": "a & b"}, {"Key": "void", "Value": ""}]
    elaborate = {
        "Bucket": "arn:aws:s3:::second",
        "StorageClass": "STANDARD_IA",
        "EncryptionConfiguration": {"ReplicaKmsKeyID": "far-key"},
    }
    rules = [
        rule("first", ID="by <prefix>", Priority=3, Filter={"Prefix": "größe/"}),
        rule("first", ID="tag", Priority=2, Filter={"Tag": tags[0]}, Status="Disabled"),
        rule(
            "second",
            ID="both",
            Filter={"And": {"Prefix": "logs/", "Tags": tags}},
            DeleteMarkerReplication=DISABLED,
            ExistingObjectReplication=DISABLED,
            Destination=elaborate,
        ),
    ]

    replication.configure(far, *rules)

    read = s3.get_bucket_replication(Bucket=bucket)["ReplicationConfiguration"]
    assert read == {"Role": ROLE, "Rules": rules}
    s3.delete_bucket_replication(Bucket=bucket)
    with refused(NOT_FOUND[1]):
        s3.get_bucket_replication(Bucket=bucket)


def test_a_rule_of_the_older_form_reads_back_in_that_form(replication, s3, bucket, far):
    older = rule(
        "copy", ID="old", Prefix="logs/", Filter=None, Priority=None, DeleteMarkerReplication=None
    )

    replication.configure(far, older)

    assert s3.get_bucket_replication(Bucket=bucket)["ReplicationConfiguration"]["Rules"] == [older]


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        ("</ReplicationConfiguration>", ""),
        ("<Rule>.*</Rule>", ""),
        ("<Status>Enabled</Status>", ""),
        ("Enabled", "On"),
        (">1<", ">first<"),
        ("<Destination>.*</Destination>", ""),
        ("<Prefix />", "<Suffix>.log</Suffix>"),
        ("</Rule>", "<Colour>red</Colour></Rule>"),
    ],
)
def test_a_malformed_configuration_changes_nothing(put, customer, bucket, pattern, replacement):
    put().expect(200)
    before = customer.send("GET", f"/{bucket}?replication").body

    reply = put(re.sub(pattern, replacement, OSTOR_SAMPLE, flags=re.DOTALL))

    assert refusal(reply) == (400, "MalformedXML")
    assert customer.send("GET", f"/{bucket}?replication").body == before


@pytest.mark.parametrize(
    "feature",
    [
        {"Metrics": ENABLED},
        {"ReplicationTime": ENABLED | {"Time": {"Minutes": 15}}},
        {"AccessControlTranslation": {"Owner": "Destination"}},
    ],
    ids=lambda feature: next(iter(feature)),
)
def test_what_would_not_be_honoured_is_refused(replication, far, feature):
    with refused("NotImplemented"):
        replication.configure(far, rule("", Destination={"Bucket": "arn:aws:s3:::copy"} | feature))


@pytest.mark.parametrize("left_out", ["endpoint", "access-key", "access-secret"])
def test_the_geo_headers_come_together(put, far, left_out):
    headers = geo_headers(far)
    del headers[f"x-amz-geo-{left_out}"]
    assert refusal(put(headers=headers)) == (400, "InvalidArgument")


@pytest.mark.parametrize("endpoint", ["ftp://{}", "http://", "http://127.0.0.1:99999", "a b"])
def test_an_endpoint_that_is_no_http_address_is_refused(put, far, nowhere, endpoint):
    headers = geo_headers(replace(far, endpoint=endpoint.format(nowhere)))
    assert refusal(put(headers=headers)) == (400, "InvalidArgument")


def test_new_rules_without_geo_headers_keep_the_endpoint(put, customer, bucket, far):
    put().expect(200)
    put(OSTOR_SAMPLE.replace(">1<", ">2<"), headers={}).expect(200)
    assert shown_headers(customer, bucket) == geo_headers(far)


@pytest.mark.parametrize("call", ["GET", "PUT", "DELETE", "GET -status"])
def test_others_are_refused_and_a_missing_bucket_is_named(put, root, customer, bucket, call):
    put().expect(200)
    method, _, suffix = call.partition(" ")
    body = OSTOR_SAMPLE.encode() if method == "PUT" else b""

    for stranger in (create_customer(root), customer.with_keys(None)):
        reply = stranger.send(method, f"/{bucket}?replication{suffix}", body)
        assert refusal(reply) == (403, "AccessDenied")
    reply = customer.send(method, f"/{bucket}-absent?replication{suffix}", body)
    assert refusal(reply) == (404, "NoSuchBucket")


def test_the_right_to_read_shows_the_secret_to_system_users_only(put, s3, root, bucket, far):
    put().expect(200)
    allow(s3, bucket, "s3:GetReplicationConfiguration")
    reader, public = create_customer(root), geo_headers(far)
    del public["x-amz-geo-access-secret"]

    assert shown_headers(reader, bucket) == public
    assert shown_headers(root, bucket) == geo_headers(far)
    shown = f"bucket {bucket}: secret of the replication key {far.keys.access} shown"
    assert last_audited(root) == [shown]
    assert far.keys.secret.encode() not in reader.send("GET", f"/{bucket}?replication").body
    reader.send("GET", f"/{bucket}?replication-status").expect(200)
    assert refusal(put(caller=reader)) == (403, "AccessDenied")


def test_the_right_to_write_covers_put_and_delete(put, s3, root, bucket):
    allow(s3, bucket, "s3:PutReplicationConfiguration")
    writer = create_customer(root)

    put(caller=writer).expect(200)
    writer.send("GET", f"/{bucket}?replication").expect(403)
    writer.send("DELETE", f"/{bucket}?replication").expect(200)


def test_a_buckets_next_owner_inherits_no_replication(put, root, bucket):
    put().expect(200)
    heir = create_customer(root)

    Admin(root).do(f"PUT bucket?bucket={bucket}&uid={heir.id}")

    assert refusal(heir.send("GET", f"/{bucket}?replication")) == NOT_FOUND
    heir.upload(bucket, "key", 1)
    assert "x-amz-replication-status" not in heir.send("HEAD", f"/{bucket}/key").headers


def test_a_new_bucket_of_the_same_name_inherits_no_replication(put, customer, bucket):
    put().expect(200)
    customer.send("DELETE", f"/{bucket}").expect(204)
    customer.send("PUT", f"/{bucket}").expect(200)
    assert refusal(customer.send("GET", f"/{bucket}?replication")) == NOT_FOUND
