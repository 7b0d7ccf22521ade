"""Who may start an export, what may be kept from it, and what stays encrypted in it."""

import json

import pytest

from harness.caller import Caller
from harness.identity import Clients, Tenant, allow, deny, policy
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


SOURCE = "arn:aws:s3:::source"
SET_RULES = "s3:PutReplicationConfiguration"


class Export:
    """An owner with the bucket `source`, and a bucket `copy` at another site."""

    def __init__(self, root, remote):
        self.tenant, self.remote, self.copy = Tenant(root), remote, remote.create_bucket()
        self.owner = self.tenant.create_user("owner")
        self.clients, self.replication = Clients.of(self.owner), Replication(self.owner, "source")
        self.clients.s3.create_bucket(Bucket="source")

    def configure(self, clients, with_keys=True):
        headers = geo_headers(self.remote) if with_keys else {}
        s3 = clients.client("s3")
        s3.meta.events.register(
            "before-call.s3.PutBucketReplication",
            lambda params, **_: params["headers"].update(headers),
        )
        rules = {"Role": ROLE, "Rules": [rule(self.copy)]}
        s3.put_bucket_replication(Bucket="source", ReplicationConfiguration=rules)

    def write(self, key, status, **more):
        self.clients.write("source", key, **more)
        self.replication.wait_for_status_of(key, status)
        assert (key in keys(self.remote, self.copy)) == (status == "COMPLETED")


@pytest.fixture
def export(root, remote):
    return Export(root, remote)


def test_objects_are_read_with_the_present_rights_of_whoever_set_the_rule(export):
    tenant, reads = export.tenant, allow("s3:GetObject", f"{SOURCE}/open/*")
    tenant.give("app", allow(SET_RULES), reads)
    export.configure(tenant.app)
    export.write("open/a", "COMPLETED")
    export.write("secret", "FAILED")
    export.replication.wait_for_error("s3:GetObject")
    export.write("open/tagged", "FAILED", Tagging="client=acme")

    tenant.suspend("app")
    export.write("open/b", "FAILED")
    tenant.suspend("app", False)
    tenant.give("app", reads)
    export.write("open/c", "FAILED")

    export.configure(export.clients)
    export.replication.drain()
    assert len(keys(export.remote, export.copy)) == 5


def test_a_sessions_rule_reads_as_its_role_within_the_sessions_policy(export):
    tenant = export.tenant
    role = tenant.create_role(allow("s3:*"), name="exporter")
    narrow = policy(allow(SET_RULES), allow("s3:GetObject", f"{SOURCE}/open/*"))
    export.configure(tenant.app.assume(role, Policy=narrow))
    export.write("open/a", "COMPLETED")
    export.write("secret", "FAILED")

    tenant.admin.iam.delete_role_policy(RoleName="exporter", PolicyName="rights")
    export.write("open/b", "FAILED")


def test_the_owners_rule_meets_a_deny_and_passes_the_usual_fence(export):
    outside = {
        "NotIpAddress": {"aws:SourceIp": "127.0.0.0/8"},
        "Bool": {"aws:ViaAWSService": "false"},
    }
    tagged = {"StringEquals": {"s3:ExistingObjectTag/export": "no"}}
    for_replication = "s3:GetObjectVersionForReplication"
    statements = [
        deny("s3:*", f"{SOURCE}/*", Principal="*", Condition=outside),
        deny(for_replication, f"{SOURCE}/*", Principal="*", Condition=tagged),
    ]
    export.clients.s3.put_bucket_policy(Bucket="source", Policy=policy(*statements))
    export.configure(export.clients)
    export.write("plain", "COMPLETED")
    export.write("kept", "FAILED", Tagging="export=no")


def test_the_owner_does_not_inherit_a_guests_endpoint(export):
    export.tenant.give("app", allow(SET_RULES))
    export.configure(export.tenant.app)
    with refused("AccessDenied"):
        export.configure(export.clients, with_keys=False)
    export.write("secret", "FAILED")


def test_only_the_owner_uses_the_stored_keys(export):
    tenant, owner = export.tenant, export.clients
    tenant.give("app", allow("s3:*"))
    export.configure(owner)
    for other in [tenant.app, tenant.app.assume(tenant.create_role(allow("s3:*")))]:
        with refused("AccessDenied"):
            export.configure(other, with_keys=False)

    session = owner.session(owner.sts.get_session_token())
    export.configure(session, with_keys=False)
    with refused("AccessDenied"):
        export.configure(session)
