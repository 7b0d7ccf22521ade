"""Restricted keys, which a customer makes with their own."""

import datetime
import subprocess

import pytest

from harness.caller import Keys
from harness.commands import Operator
from harness.identity import Account, Clients, allow, deny, policy
from harness.refusals import refused
from harness.waiting import eventually


@pytest.fixture
def own(customer):
    return Operator.of(customer)


def create(commands, customer, *flags):
    key = commands.json("key create", customer.id, *flags)
    return Clients(customer.endpoint, key["access_key"], key["secret_key"])


def test_a_read_only_key_reads_one_prefix_and_nothing_else(own, customer, bucket):
    other = customer.create_bucket()
    for place in (f"{bucket}/a%2A/file", f"{bucket}/ab/file", f"{other}/a%2A/file"):
        customer.send("PUT", f"/{place}", b"data").expect(200)
    anyone = allow("s3:*", [f"arn:aws:s3:::{bucket}", f"arn:aws:s3:::{bucket}/*"], Principal="*")
    Clients.of(customer).s3.put_bucket_policy(Bucket=bucket, Policy=policy(anyone))
    key = create(own, customer, "--bucket", bucket, "--prefix", "a*/", "--read-only")

    assert key.read(bucket, "a*/file") == b"data"
    assert [
        each["Key"] for each in key.s3.list_objects_v2(Bucket=bucket, Prefix="a*/")["Contents"]
    ] == ["a*/file"]
    with refused("NoSuchKey"):
        key.read(bucket, "a*/absent")
    for attempt in (
        lambda: key.read(bucket, "ab/file"),
        lambda: key.read(other, "a*/file"),
        lambda: key.s3.list_objects_v2(Bucket=bucket),
        lambda: key.write(bucket, "a*/new"),
        lambda: key.s3.delete_object(Bucket=bucket, Key="a*/file"),
        lambda: key.s3.get_bucket_policy(Bucket=bucket),
        key.s3.list_buckets,
        key.sts.get_session_token,
        key.iam.create_access_key,
    ):
        with refused("AccessDenied"):
            attempt()


def test_rclone_syncs_with_a_key_for_one_bucket_which_cannot_share_it(
    own, customer, bucket, tmp_path
):
    key = create(own, customer, "--bucket", f"s3://{bucket}/")
    (tmp_path / "file").write_bytes(b"data")
    customer.upload(bucket, "stale", 1)
    keys = f"access_key_id={key.access},secret_access_key={key.secret}"
    remote = f":s3,provider=Other,endpoint='{key.endpoint}',{keys}"
    subprocess.run(["rclone", "sync", tmp_path, f"{remote}:{bucket}"], check=True, timeout=60)
    assert [each["Key"] for each in key.s3.list_objects_v2(Bucket=bucket)["Contents"]] == ["file"]
    for attempt in (
        lambda: key.write(bucket, ACL="public-read"),
        lambda: key.s3.put_object_acl(Bucket=bucket, Key="file", ACL="public-read"),
        lambda: key.s3.delete_bucket(Bucket=bucket),
    ):
        with refused("AccessDenied"):
            attempt()


def test_a_key_expires_and_cannot_make_a_lasting_one(own, customer, bucket):
    customer.send("PUT", f"/{bucket}/a", b"data").expect(200)
    lasting = own.json("key create --expires 90d", customer.id)
    left = datetime.datetime.fromisoformat(lasting["expires"]) - datetime.datetime.now(datetime.UTC)
    assert round(left / datetime.timedelta(days=1)) == 90
    as_key = Operator(
        own.variables
        | {
            "AWS_ACCESS_KEY_ID": lasting["access_key"],
            "AWS_SECRET_ACCESS_KEY": lasting["secret_key"],
        }
    )
    assert "Denied" in as_key.fails("key create", customer.id)

    with refused("AccessDenied"):
        keys = Clients(customer.endpoint, lasting["access_key"], lasting["secret_key"])
        keys.s3.put_bucket_acl(Bucket=bucket, ACL="public-read")

    brief = create(own, customer, "--expires", "1s")

    def has_expired():
        as_brief = customer.with_keys(Keys(brief.access, brief.secret))
        assert as_brief.send("GET", f"/{bucket}/a").status == 403

    eventually(has_expired)


def test_the_list_has_names_and_last_uses_which_outlive_a_restart(own_server):
    operator = Operator.of(own_server.root)
    customer = operator.create_customer()
    key = create(operator, customer, "--name", "nightly backup", "--read-only")
    Account(customer.id, Clients.of(customer)).create_user("idle")
    key.s3.list_buckets()
    own_server.restart()

    operator = Operator.of(own_server.root)
    listed = {
        each.get("name", each["holder"]): each for each in operator.json("key list", customer.id)
    }
    assert listed["nightly backup"]["restriction"] == "read-only, all buckets"
    assert listed["nightly backup"]["last_used"] >= listed["nightly backup"]["created"]
    assert listed["IAM user idle"]["last_used"] is None
    assert " 0 damaged" in operator("check")


def test_revoking_a_restricted_key_leaves_no_iam_user(own, customer):
    key = create(own, customer, "--read-only")
    own("key revoke --yes", key.access)
    with refused("InvalidAccessKeyId"):
        key.s3.list_buckets()
    assert Clients.of(customer).iam.list_users()["Users"] == []


def test_a_customer_runs_only_their_own_keys(weirgate, own, customer, root):
    other = weirgate.create_customer()
    foreign = other.create_bucket()
    assert "No user" in own.fails("key create", other.id)
    assert "No user" in own.fails("key list", other.id)
    assert "No user" in own.fails("key revoke --yes", other.keys.access)
    assert "has no bucket" in own.fails("key create --bucket", foreign, customer.id)
    for when, why in [("90", "not a time"), ("2001-01-01", "not in the future")]:
        assert why in own.fails("key create --expires", when, customer.id)

    document = policy(deny("iam:*"))
    Clients.of(root).iam.put_user_policy(
        UserName=customer.id, PolicyName="no", PolicyDocument=document
    )
    assert "iam:CreateAccessKey" in own.fails("key create", customer.id)


def test_a_key_whose_user_is_given_more_is_no_longer_listed_as_restricted(own, customer):
    key = create(own, customer, "--read-only")
    iam = Clients.of(customer).iam
    name = iam.list_users()["Users"][0]["UserName"]
    iam.put_user_policy(UserName=name, PolicyName="restriction", PolicyDocument=policy(allow("*")))
    (listed,) = [
        each for each in own.json("key list", customer.id) if each["access_key"] == key.access
    ]
    assert (listed["holder"], listed.get("restriction")) == (f"IAM user {name}", None)
