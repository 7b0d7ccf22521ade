"""Who may start an export, what may be kept from it, and what stays encrypted in it."""

import json

import pytest

from harness.caller import Caller
from harness.identity import Clients, Tenant, allow
from harness.refusals import refused
from harness.replication import ROLE, Replication, geo_headers, keys, rule
from harness.swift import create_subuser, temp_url


@pytest.fixture
def swift(root, customer):
    return create_subuser(root, customer)


@pytest.fixture
def copies(customer, bucket):
    name = customer.create_bucket()
    Replication(customer, bucket).configure(None, rule(name))
    return name


def test_a_large_object_is_encrypted_at_the_destination_if_a_segment_is(
    swift, customer, s3, bucket, copies
):
    parts = customer.create_bucket()
    s3.put_object(Bucket=parts, Key="part/1", Body=b"plain")
    s3.put_object(Bucket=parts, Key="part/2", Body=b"secret", ServerSideEncryption="AES256")

    def put_static(target, *names):
        body = json.dumps([{"path": f"{parts}/{name}"} for name in names]).encode()
        swift.send("PUT", f"/{target}?multipart-manifest=put", body).expect(201)

    put_static(f"{parts}/inner", "part/1", "part/2")
    put_static(f"{bucket}/nested", "inner")
    put_static(f"{bucket}/plain", "part/1")
    swift.client.put_object(bucket, "dynamic", b"", headers={"X-Object-Manifest": f"{parts}/part/"})
    Replication(customer, bucket).drain()

    heads = {key: s3.head_object(Bucket=copies, Key=key) for key in keys(customer, copies)}
    encryption = {key: head.get("ServerSideEncryption") for key, head in heads.items()}
    assert encryption == {"dynamic": "AES256", "nested": "AES256", "plain": None}


@pytest.mark.parametrize(
    "mark", [{"x-amz-replication-status": "REPLICA"}, {"x-weirgate-replica-of": "1"}]
)
def test_swift_cannot_call_a_change_a_replica(swift, customer, bucket, copies, mark):
    swift.client.post_account({"X-Account-Meta-Temp-URL-Key": "key"})
    swift.send("PUT", f"/{bucket}/by-token", b"x", mark).expect(201)
    url = temp_url("PUT", f"/{bucket}/by-url", "key")
    Caller(customer.endpoint).send("PUT", url, b"x", mark).expect(201)
    Replication(customer, bucket).drain()
    assert keys(customer, copies) == ["by-token", "by-url"]

    swift.send("DELETE", f"/{bucket}/by-token", headers=mark).expect(204)
    Replication(customer, bucket).drain()
    assert keys(customer, copies) == ["by-url"]


@pytest.mark.parametrize("kind", ["role", "user"])
def test_temporary_credentials_change_rules_but_choose_no_endpoint(root, kind):
    tenant = Tenant(root)
    owner = tenant.create_user("owner")
    lasting = Clients.of(owner)
    for name in ["source", "first", "second"]:
        lasting.s3.create_bucket(Bucket=name)
    if kind == "role":
        session = tenant.app.assume(tenant.create_role(allow("s3:PutReplicationConfiguration")))
    else:
        session = lasting.session(lasting.sts.get_session_token())

    def configure(headers):
        s3 = session.client("s3")
        s3.meta.events.register(
            "before-call.s3.PutBucketReplication",
            lambda params, **_: params["headers"].update(headers),
        )
        rules = {"Role": ROLE, "Rules": [rule("second")]}
        s3.put_bucket_replication(Bucket="source", ReplicationConfiguration=rules)

    for headers in [geo_headers(owner), {}]:
        with refused("AccessDenied"):
            configure(headers)
    replication = Replication(owner, "source")
    replication.configure(owner, rule("first"))
    with refused("AccessDenied"):
        configure(geo_headers(owner))
    configure({})
    assert list(replication.destinations()) == ["second"]
