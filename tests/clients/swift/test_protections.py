"""Manifests, POST and temporary URLs get round nothing that protects an object in S3."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from harness.caller import Caller
from harness.clients import boto3_client
from harness.customers import unique
from harness.identity import Tenant, allow, deny, policy
from harness.mfa import Device
from harness.refusals import refused
from harness.swift import create_subuser, temp_url

DATA = "arn:aws:s3:::data"
TAGGED = {"StringEquals": {"s3:ExistingObjectTag/keep": "yes"}}
UNTAGGED = {"StringNotEquals": {"s3:ExistingObjectTag/keep": "yes"}}
READ_ALL = allow("s3:GetObject", f"{DATA}/*")


class Team:
    """An owner with the buckets `data` and `drop`, and a writer in the same tenant."""

    def __init__(self, root):
        self.tenant = Tenant(root)
        owner, writer = self.tenant.create_user("owner"), self.tenant.create_user("writer")
        self.s3 = boto3_client(owner)
        self.owner, self.writer = create_subuser(root, owner), create_subuser(root, writer)
        for name in ["data", "drop"]:
            self.s3.create_bucket(Bucket=name)


@pytest.fixture
def team(root):
    return Team(root)


@pytest.fixture
def swift(root, customer):
    return create_subuser(root, customer)


def manifest(prefix):
    return {"X-Object-Manifest": prefix, "Content-Length": "0"}


def all_but(effect, resource):
    return {"Effect": effect, "Action": "s3:GetObject", "NotResource": resource}


@pytest.mark.parametrize(
    ("rights", "status"),
    [
        ([READ_ALL], 201),
        ([allow("s3:GetObject", f"{DATA}/s*")], 201),
        ([READ_ALL, deny("s3:GetObject", f"{DATA}/other/*")], 201),
        ([READ_ALL, deny("s3:DeleteObject")], 201),
        ([READ_ALL, all_but("Deny", f"{DATA}/s*")], 201),
        ([READ_ALL, deny("s3:GetObject", f"{DATA}/secret/*")], 403),
        ([READ_ALL, deny("s3:Get*", f"{DATA}/*.key")], 403),
        ([READ_ALL, deny("s3:GetObject", Condition=TAGGED)], 403),
        ([READ_ALL, all_but("Deny", f"{DATA}/sec")], 403),
        ([allow("s3:GetObject", f"{DATA}/sec")], 403),
        ([allow("s3:GetObject", Condition=UNTAGGED)], 403),
        ([all_but("Allow", f"{DATA}/secret/*")], 403),
    ],
)
def test_a_dynamic_manifests_writer_must_be_sure_to_read_all_under_its_prefix(team, rights, status):
    team.tenant.give("writer", allow(["s3:ListBucket", "s3:PutObject"]), *rights)
    team.s3.put_object(Bucket="drop", Key="plain", Body=b"")
    assert team.writer.send("PUT", "/drop/new", headers=manifest("data/sec")).status == status
    posted = team.writer.send("POST", "/drop/plain", headers=manifest("data/sec"))
    assert posted.status == (202 if status == 201 else status)


def test_a_deny_in_the_buckets_policy_leaves_dynamic_manifests_to_the_owner(root, team):
    team.tenant.give("writer", allow("s3:*"))
    secret = deny("s3:GetObject", f"{DATA}/secret/*", Principal="*")
    team.s3.put_bucket_policy(Bucket="data", Policy=policy(secret))
    assert team.writer.send("PUT", "/drop/m", headers=manifest("data/sec")).status == 403
    assert team.writer.send("PUT", "/drop/m", headers=manifest("data/public")).status == 201
    assert team.owner.send("PUT", "/drop/m", headers=manifest("data/sec")).status == 201
    lesser = create_subuser(root, team.owner.customer, "readwrite")
    assert lesser.send("PUT", "/drop/m", headers=manifest("data/sec")).status == 403
    assert lesser.send("PUT", "/drop/m", headers=manifest("data/public")).status == 201


def test_a_subuser_who_may_not_read_names_no_container_that_is_yet_to_come(root, customer, bucket):
    headers = manifest(f"{unique('later')}/")
    for access, status in [("write", 403), ("readwrite", 201)]:
        subuser = create_subuser(root, customer, access)
        assert subuser.send("PUT", f"/{bucket}/m", headers=headers).status == status


def test_an_expiry_meets_a_deny_that_goes_by_the_objects_tags(team):
    team.s3.put_object(Bucket="data", Key="kept", Body=b"x", Tagging="keep=yes")
    team.s3.put_object(Bucket="data", Key="other", Body=b"x")
    kept = {"StringEquals": {"s3:ResourceTag/keep": "yes"}}
    team.tenant.give("writer", allow("s3:*"), deny("s3:DeleteObject", Condition=kept))
    assert team.writer.send("POST", "/data/kept", headers={"X-Delete-After": "60"}).status == 403
    assert team.writer.send("POST", "/data/other", headers={"X-Delete-After": "60"}).status == 202


def test_a_copy_inherits_an_expiry_only_with_the_right_to_delete(team):
    team.owner.send("PUT", "/data/brief", b"x", {"X-Delete-After": "600"}).expect(201)
    team.tenant.give("writer", allow("s3:*"), deny("s3:DeleteObject"))
    copy = {"X-Copy-From": "data/brief", "Content-Length": "0"}
    assert team.writer.send("PUT", "/drop/copy", headers=copy).status == 403
    lasting = copy | {"X-Remove-Delete-At": "1"}
    assert team.writer.send("PUT", "/drop/copy", headers=lasting).status == 201


def test_a_static_manifests_writer_must_read_the_segments_that_it_nests(team):
    def put_static(subuser, target, segment):
        body = json.dumps([{"path": segment}]).encode()
        return subuser.send("PUT", f"{target}?multipart-manifest=put", body).status

    team.tenant.give("writer", allow("s3:*"), deny("s3:GetObject", f"{DATA}/secret"))
    for name, status in [("secret", 403), ("public", 201)]:
        team.s3.put_object(Bucket="data", Key=name, Body=b"x")
        assert put_static(team.owner, f"/data/around-{name}", f"data/{name}") == 201
        assert put_static(team.writer, "/drop/outer", f"data/around-{name}") == status


@pytest.mark.parametrize("state", ["Enabled", "Suspended"])
def test_post_does_not_change_what_a_version_reads_as(swift, s3, bucket, state):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": state})
    s3.put_object(Bucket=bucket, Key="ledger", Body=b"true")
    s3.put_object(Bucket=bucket, Key="part", Body=b"other")
    named = manifest(f"{bucket}/part")
    swift.send("PUT", f"/{bucket}/large", headers=named).expect(201)

    assert swift.send("POST", f"/{bucket}/ledger", headers=named).status == 409
    assert swift.send("POST", f"/{bucket}/large", headers=manifest("")).status == 409
    assert swift.send("POST", f"/{bucket}/large", headers=named).status == 202
    assert (swift.read(bucket, "ledger"), swift.read(bucket, "large")) == (b"true", b"other")


def test_boto3_reads_a_manifest_that_was_uploaded_with_a_checksum(swift, s3, bucket):
    s3.put_object(Bucket=bucket, Key="large", Body=b"own", ChecksumAlgorithm="CRC32")
    s3.put_object(Bucket=bucket, Key="part", Body=b"segment")
    swift.send("POST", f"/{bucket}/large", headers=manifest(f"{bucket}/part")).expect(202)
    read = s3.get_object(Bucket=bucket, Key="large", ChecksumMode="ENABLED")
    assert (read["Body"].read(), read.get("ChecksumCRC32")) == (b"segment", None)


@pytest.fixture
def with_mfa(root, customer, s3):
    name, device = customer.create_bucket(), Device().enrol(root, customer.id)
    on = {"Status": "Enabled", "MFADelete": "Enabled"}
    s3.put_bucket_versioning(Bucket=name, VersioningConfiguration=on, MFA=device.next())
    return name


@pytest.fixture
def with_lock(s3):
    name = unique("locked")
    s3.create_bucket(Bucket=name, ObjectLockEnabledForBucket=True)
    return name


def test_mfa_delete_refuses_post(swift, s3, with_mfa):
    s3.put_object(Bucket=with_mfa, Key="ledger", Body=b"true", Metadata={"year": "1"})
    reply = swift.send("POST", f"/{with_mfa}/ledger", headers={"X-Object-Meta-Year": "2"})
    assert b"MFA delete" in reply.expect(409).body
    assert s3.head_object(Bucket=with_mfa, Key="ledger")["Metadata"] == {"year": "1"}


@pytest.mark.parametrize("protection", ["with_mfa", "with_lock"])
def test_a_protected_container_takes_no_manifest(request, swift, s3, bucket, protection):
    home = request.getfixturevalue(protection)
    s3.put_object(Bucket=bucket, Key="part", Body=b"data")
    swift.send("PUT", f"/{bucket}/large", headers=manifest(f"{bucket}/part")).expect(201)
    static, copy = json.dumps([{"path": f"{bucket}/part"}]).encode(), {"Destination": f"{home}/m"}
    for reply in [
        swift.send("PUT", f"/{home}/m", headers=manifest(f"{bucket}/part")),
        swift.send("PUT", f"/{home}/m?multipart-manifest=put", static),
        swift.send("COPY", f"/{bucket}/large?multipart-manifest=get", headers=copy),
    ]:
        assert b"takes no manifest" in reply.expect(409).body
    swift.send("COPY", f"/{bucket}/large", headers=copy).expect(201)
    assert swift.read(home, "m") == b"data"


def test_a_temporary_url_changes_no_expiry_or_manifest(swift, customer, bucket):
    swift.client.post_account({"X-Account-Meta-Temp-URL-Key": "key"})
    swift.client.put_object(bucket, "a", b"data")
    anyone, url = Caller(customer.endpoint), temp_url("POST", f"/{bucket}/a", "key")
    for name, value in [
        ("X-Delete-After", "60"),
        ("X-Delete-At", "9999999999"),
        ("X-Remove-Delete-At", "1"),
        ("X-Object-Manifest", ""),
    ]:
        assert anyone.send("POST", url, headers={name: value}).status == 400, name
    assert anyone.send("POST", url, headers={"X-Object-Meta-Seen": "yes"}).status == 202
    assert "x-delete-at" not in swift.client.head_object(bucket, "a")
    upload = temp_url("PUT", f"/{bucket}/a", "key")
    assert anyone.send("PUT", upload, b"data", {"X-Delete-After": "60"}).status == 400


def test_a_dynamic_manifest_hands_out_nothing_beyond_its_writers_prefix(team):
    def put_static(name, segment):
        body = json.dumps([{"path": segment}]).encode()
        team.owner.send("PUT", f"/data/{name}?multipart-manifest=put", body).expect(201)

    rights = allow(["s3:ListBucket", "s3:PutObject"]), allow("s3:GetObject", f"{DATA}/open/*")
    team.tenant.give("writer", *rights)
    team.s3.put_object(Bucket="data", Key="secret", Body=b"secret")
    team.writer.send("PUT", "/drop/early", headers=manifest("data/open/")).expect(201)
    put_static("open/large", "data/secret")

    assert team.writer.send("PUT", "/drop/late", headers=manifest("data/open/")).status == 403
    assert team.owner.send("GET", "/drop/early").status == 403
    team.owner.send("PUT", "/drop/own", headers=manifest("data/open/")).expect(201)
    assert team.owner.read("drop", "own") == b"secret"


def test_a_manifest_from_before_object_lock_cannot_be_locked(swift, s3, bucket):
    s3.put_object(Bucket=bucket, Key="part", Body=b"data")
    swift.send("PUT", f"/{bucket}/large", headers=manifest(f"{bucket}/part")).expect(201)
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    lock = {"ObjectLockEnabled": "Enabled"}
    s3.put_object_lock_configuration(Bucket=bucket, ObjectLockConfiguration=lock)
    retention = {"Mode": "COMPLIANCE", "RetainUntilDate": datetime.now(UTC) + timedelta(days=1)}

    with refused("InvalidArgument"):
        s3.put_object_retention(Bucket=bucket, Key="large", Retention=retention)
    with refused("InvalidArgument"):
        s3.put_object_legal_hold(Bucket=bucket, Key="large", LegalHold={"Status": "ON"})
    s3.put_object_retention(Bucket=bucket, Key="part", Retention=retention)


def test_s3s_acls_show_that_a_container_is_public(swift, s3, bucket):
    s3.put_object(Bucket=bucket, Key="a", Body=b"data")
    swift.client.post_container(bucket, {"X-Container-Read": ".r:*"})
    for acl in s3.get_bucket_acl(Bucket=bucket), s3.get_object_acl(Bucket=bucket, Key="a"):
        public, _ = acl["Grants"]
        assert (public["Grantee"]["URI"].split("/")[-1], public["Permission"]) == (
            "AllUsers",
            "READ",
        )


def test_acls_that_are_read_and_put_back_change_no_access(swift, s3, bucket, anyone):
    s3.put_object(Bucket=bucket, Key="a", Body=b"data")
    swift.client.post_container(bucket, {"X-Container-Read": ".r:*"})

    def policy_of(acl):
        return {"Owner": acl["Owner"], "Grants": acl["Grants"]}

    of_object = policy_of(s3.get_object_acl(Bucket=bucket, Key="a"))
    s3.put_object_acl(Bucket=bucket, Key="a", AccessControlPolicy=of_object)
    of_bucket = policy_of(s3.get_bucket_acl(Bucket=bucket))
    s3.put_bucket_acl(Bucket=bucket, AccessControlPolicy=of_bucket)

    anyone.send("GET", f"/{bucket}").expect(403)
    anyone.send("GET", f"/{bucket}/a").expect(200)
    swift.client.post_container(bucket, {"X-Remove-Container-Read": "x"})
    anyone.send("GET", f"/{bucket}/a").expect(403)


def test_a_guest_who_may_write_changes_no_version_in_place(swift, guest, s3, bucket):
    s3.put_object(Bucket=bucket, Key="a", Metadata={"wrapped-key": "1"})
    swift.client.post_container(bucket, {"X-Container-Write": guest.customer.id})
    guest.send("POST", f"/{bucket}/a", headers={"X-Object-Meta-Wrapped-Key": "2"}).expect(202)
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})

    guest.send("POST", f"/{bucket}/a").expect(403)

    assert s3.head_object(Bucket=bucket, Key="a")["Metadata"] == {"wrapped-key": "2"}


@pytest.mark.parametrize("target", ["a", "b"])
def test_a_copy_stays_encrypted_and_keeps_its_tags(swift, s3, bucket, target):
    s3.put_object(Bucket=bucket, Key="a", Body=b"x", ServerSideEncryption="AES256", Tagging="k=v")
    swift.send("COPY", f"/{bucket}/a", headers={"Destination": f"{bucket}/{target}"}).expect(201)
    read = s3.get_object(Bucket=bucket, Key=target)
    assert (read["Body"].read(), read["ServerSideEncryption"], read["TagCount"]) == (
        b"x",
        "AES256",
        1,
    )
