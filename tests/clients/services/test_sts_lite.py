"""The STS Lite section of Ceph's guide, with a real Keystone."""

import json
from unittest import mock

import pytest
from botocore.auth import SigV4Auth

from harness.caller import Caller, Keys
from harness.ceph import Admin
from harness.customers import unique
from harness.identity import Clients, allow, policy, trust
from harness.pasting import blocks, paste
from harness.refusals import refused


@pytest.fixture(scope="module")
def server(gateway):
    with gateway("--service-timeout=20") as server:
        yield server


@pytest.fixture
def caller(server, keystone, member):
    return Caller(server.endpoint, keystone.ec2_keys(member))


def test_ec2_credentials_give_a_session_that_needs_no_keystone(server, keystone, member, tmp_path):
    create = "openstack ec2 credentials create -f json"
    keys = json.loads(paste(create, tmp_path, **keystone.variables(member.name, member.project)))
    lasting = Clients(server.endpoint, keys["access"], keys["secret"])
    session = lasting.session(lasting.sts.get_session_token(DurationSeconds=43200))
    with keystone.paused():
        session.s3.create_bucket(Bucket="my-new-shiny-bucket")
        listed = session.s3.list_buckets()
    assert [bucket["Name"] for bucket in listed["Buckets"]] == ["my-new-shiny-bucket"]
    assert listed["Owner"]["ID"] == member.project_id


def test_boto_with_the_guides_change_works_too(caller, member):
    unchanged, asked_for = SigV4Auth.__init__, []

    def sign_as_s3(self, credentials, service_name, region_name):
        asked_for.append(service_name)
        unchanged(self, credentials, "s3" if service_name == "sts" else service_name, region_name)

    lasting = Clients.of(caller)
    with mock.patch.object(SigV4Auth, "__init__", sign_as_s3):
        session = lasting.session(lasting.sts.get_session_token())
    assert asked_for == ["sts"]
    assert session.s3.list_buckets()["Owner"]["ID"] == member.project_id


def test_the_documented_call_works(caller, tmp_path):
    (call,) = blocks("identity.md", "STS Lite")
    session = Clients.of(caller).session(json.loads(paste(call, tmp_path, caller)))
    assert session.s3.list_buckets()["Buckets"] == []


def test_a_project_assumes_the_role_that_trusts_it_and_no_other_does(
    root, keystone, caller, member
):
    admin = Clients.of(Admin(root).create_customer("&user-caps=roles=*"))
    bucket = unique("bucket")
    admin.s3.create_bucket(Bucket=bucket)
    admin.write(bucket)
    admin.iam.create_role(
        RoleName="S3Access",
        Path="/application_abc/component_xyz/",
        AssumeRolePolicyDocument=policy(trust(f"arn:aws:iam:::user/{member.project_id}")),
    )
    rights = policy(allow("s3:*", f"arn:aws:s3:::{bucket}/*"))
    admin.iam.put_role_policy(RoleName="S3Access", PolicyName="Policy", PolicyDocument=rights)
    role = "arn:aws:iam:::role/application_abc/component_xyz/S3Access"

    assert Clients.of(caller).assume(role, DurationSeconds=3600).read(bucket) == b"data"
    with refused("AccessDenied"):
        Clients.of(caller.with_keys(keystone.ec2_keys(keystone.member()))).assume(role)


def test_a_wrong_secret_gets_no_session_and_a_suspension_ends_one(root, caller, member):
    with refused("SignatureDoesNotMatch"):
        Clients.of(caller.with_keys(Keys(caller.keys.access, "wrong"))).sts.get_session_token()
    lasting = Clients.of(caller)
    session = lasting.session(lasting.sts.get_session_token())
    Admin(root).send(f"POST user?uid={member.project_id}&suspended=true").expect(200)
    with refused("UserSuspended"):
        session.s3.list_buckets()
