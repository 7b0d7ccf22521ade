"""Ending a customer: purging beside object lock, capping retention, and closing an account."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from harness.caller import Caller
from harness.ceph import Admin
from harness.clients import boto3_client
from harness.commands import Operator
from harness.customers import unique
from harness.pasting import blocks, paste
from harness.refusals import refused
from harness.server import Server
from harness.waiting import eventually

[FAKETIME] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
FOREVER = {"ObjectLockMode": "COMPLIANCE", "ObjectLockRetainUntilDate": "2120-01-01T00:00:00Z"}


def locked_bucket(s3):
    name = unique("locked")
    s3.create_bucket(Bucket=name, ObjectLockEnabledForBucket=True)
    return name


def in_days(days):
    return datetime.now(UTC) + timedelta(days=days)


def for_days(days, mode="COMPLIANCE"):
    return {"ObjectLockMode": mode, "ObjectLockRetainUntilDate": in_days(days)}


def by_default(days):
    rule = {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": days}}
    return {"ObjectLockConfiguration": {"ObjectLockEnabled": "Enabled", "Rule": rule}}


def versions(s3, bucket):
    listing = s3.list_object_versions(Bucket=bucket)
    return [
        [each["Key"] for each in listing.get(kind, [])] for kind in ("Versions", "DeleteMarkers")
    ]


def test_a_purge_takes_locked_and_unlinked_buckets_that_retain_nothing(
    weirgate, root, customer, s3
):
    locked, unlinked = locked_bucket(s3), customer.create_bucket()
    s3.put_object(Bucket=locked, Key="free", ObjectLockLegalHoldStatus="OFF")
    s3.delete_object(Bucket=locked, Key="free")
    customer.upload(unlinked, "key", 1)
    Admin(root).do(f"POST bucket?bucket={unlinked}&uid={customer.id}")
    weirgate("user delete --purge --yes", customer.id)
    for bucket in (locked, unlinked):
        assert f"{bucket} of {customer.id} purged" in weirgate("audit --target", customer.id)
        assert "no bucket" in weirgate.fails("bucket show", bucket)


def test_an_unlinked_bucket_is_not_left_behind_without_a_word(weirgate, root, customer, bucket):
    Admin(root).do(f"POST bucket?bucket={bucket}&uid={customer.id}")
    assert "unlinked buckets" in weirgate.fails("user delete --yes", customer.id)


@pytest.mark.parametrize("door", ["user", "bucket", "purge-data", "purge-objects"])
def test_a_purge_erases_what_is_not_retained_and_names_what_is(weirgate, root, customer, s3, door):
    locked, plain, lapsed = locked_bucket(s3), customer.create_bucket(), locked_bucket(s3)
    for key, lock in [("kept", {}), ("kept", FOREVER), ("kept", {}), ("free", {}), ("gone", {})]:
        s3.put_object(Bucket=locked, Key=key, Body=b"data", **lock)
    s3.put_object(Bucket=locked, Key="held", Body=b"data", ObjectLockLegalHoldStatus="ON")
    s3.put_object(Bucket=lapsed, Key="free")
    for key in ("gone", "held"):
        s3.delete_object(Bucket=locked, Key=key)
    s3.create_multipart_upload(Bucket=locked, Key="unfinished")

    def ceph(call):
        return Admin(root).refuses(call, 409, "ObjectRemovalFailed")

    said = {
        "user": lambda: weirgate.fails("user delete --purge --yes", customer.id),
        "bucket": lambda: weirgate.fails("bucket delete --purge --yes", locked),
        "purge-data": lambda: ceph(f"DELETE user?uid={customer.id}&purge-data=true"),
        "purge-objects": lambda: ceph(f"DELETE bucket?bucket={locked}&purge-objects=true"),
    }[door]()
    until = "the last until 2120-01-01T00:00:00.000Z"
    assert f"(bucket {locked}: 2 versions retained, {until}, 1 under legal hold)" in said
    assert versions(s3, locked) == [["held", "kept"], ["held", "kept"]]
    with refused("NoSuchKey"):
        s3.get_object(Bucket=locked, Key="kept")
    assert "Uploads" not in s3.list_multipart_uploads(Bucket=locked)
    left = {each["Name"] for each in s3.list_buckets()["Buckets"]}
    assert left == ({locked} if door in ("user", "purge-data") else {locked, plain, lapsed})
    assert weirgate.json("user show", customer.id)["bytes"] == 8
    assert "purged: all that is not retained" in weirgate("audit --target", locked)


@pytest.mark.parametrize(("flag", "status"), [("dry-run", 409), ("dryrun", 400)])
def test_a_dry_run_of_a_purge_erases_nothing(root, customer, s3, flag, status):
    locked = locked_bucket(s3)
    s3.put_object(Bucket=locked, Key="kept", **FOREVER)
    s3.put_object(Bucket=locked, Key="free")
    target = f"/_weirgate/users/{customer.id}?purge&{flag}"
    replace(root, signature="v4").send("DELETE", target).expect(status)
    assert versions(s3, locked) == [["free", "kept"], []]


def test_every_way_to_lock_for_longer_than_the_cap_is_refused(weirgate, customer, s3):
    bucket = locked_bucket(s3)
    where = {"Bucket": bucket, "Key": "key"}
    s3.put_object(**where)
    begun = s3.create_multipart_upload(**where, **for_days(31))["UploadId"]
    etag = s3.upload_part(**where, UploadId=begun, PartNumber=1)["ETag"]
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    weirgate("user cap-retention", customer.id, "30")

    retention = {"Mode": "GOVERNANCE", "RetainUntilDate": in_days(30.01)}
    for attempt in [
        lambda: s3.put_object(**where, **for_days(30.01)),
        lambda: s3.copy_object(Bucket=bucket, Key="copy", CopySource=where, **for_days(31)),
        lambda: s3.create_multipart_upload(**where, **for_days(31)),
        lambda: s3.complete_multipart_upload(**where, UploadId=begun, MultipartUpload=parts),
        lambda: s3.put_object_retention(**where, Retention=retention),
        lambda: s3.put_object_lock_configuration(Bucket=bucket, **by_default(31)),
    ]:
        with refused("InvalidArgument"):
            attempt()
    lock = {"x-amz-object-lock-mode": "COMPLIANCE"}
    lock["x-amz-object-lock-retain-until-date"] = "2120-01-01T00:00:00Z"
    replica = lock | {"x-minio-source-replication-request": "true"}
    form = s3.generate_presigned_post(bucket, "form", lock, [{k: v} for k, v in lock.items()])
    fields = [*form["fields"].items(), ("file", "data")]
    part = '--b\r\nContent-Disposition: form-data; name="{}"\r\n\r\n{}\r\n'
    body = "".join(part.format(*field) for field in fields) + "--b--\r\n"
    as_form = {"Content-Type": "multipart/form-data; boundary=b"}
    for reply in [
        customer.send("PUT", f"/{bucket}/replica", b"data", replica),
        customer.with_keys(None).send("POST", f"/{bucket}", body.encode(), as_form),
    ]:
        assert "retention at 30 days" in reply.xml(400).findtext("Message")
    assert versions(s3, bucket) == [["key"], []]

    s3.put_object(**where, **for_days(30), ObjectLockLegalHoldStatus="ON")
    s3.put_object_lock_configuration(Bucket=bucket, **by_default(30))
    s3.put_object(**where)


def test_a_cap_shortens_no_lock_and_holds_up_a_longer_default(weirgate, customer, s3):
    bucket = locked_bucket(s3)
    where = {"Bucket": bucket, "Key": "key"}
    s3.put_object_lock_configuration(Bucket=bucket, **by_default(400))
    version = s3.put_object(**where)["VersionId"]
    before = s3.get_object_retention(**where)["Retention"]
    weirgate("user cap-retention", customer.id, "0")

    with refused("AccessDenied"):
        s3.delete_object(**where, VersionId=version)
    assert s3.get_object_retention(**where)["Retention"] == before
    s3.put_object_tagging(**where, Tagging={"TagSet": [{"Key": "a", "Value": "b"}]})
    hardened = {"Mode": "COMPLIANCE", "RetainUntilDate": in_days(399)}
    for attempt in [
        lambda: s3.put_object_retention(
            **where, Retention=hardened, BypassGovernanceRetention=True
        ),
        lambda: s3.put_object_legal_hold(**where, LegalHold={"Status": "ON"}),
        lambda: s3.put_object(**where),
    ]:
        with refused("InvalidArgument"):
            attempt()


def test_a_users_cap_comes_before_their_resellers_and_the_gateways(own_server):
    weirgate = Operator.of(own_server.root)
    reseller = weirgate.create_customer("--reseller")
    customer = Operator.of(reseller).create_customer()
    s3 = boto3_client(customer)
    bucket = locked_bucket(s3)
    for command, days in [
        ("setting set max-retention-days 7", 7),
        (f"user cap-retention {reseller.id} 90d", 90),
        (f"user cap-retention {customer.id} unlimited", None),
        (f"user cap-retention {customer.id} default", 90),
    ]:
        weirgate(command)
        assert weirgate.json("user show", customer.id)["max_retention_days"] == days
        s3.put_object(Bucket=bucket, Key="key", **for_days(days or 40_000))
        if days:
            with refused("InvalidArgument"):
                s3.put_object(Bucket=bucket, Key="key", **for_days(days + 1))
    assert "system user" in Operator.of(reseller).fails("user cap-retention", customer.id, "999")


def test_only_a_system_user_closes_an_account_or_stops_that(weirgate, root):
    reseller = weirgate.create_customer("--reseller")
    customer = Operator.of(reseller).create_customer()
    holder = Admin(root).create_customer("&user-caps=users=*;buckets=*;metadata=*")
    others = [Operator.of(each) for each in (reseller, holder, customer)]
    for other in others:
        assert "system user" in other.fails("user close --yes", customer.id)
    assert "30 to 3650 days" in weirgate.fails("user close --yes --days 29", customer.id)
    assert "customers" in weirgate.fails("user close --yes", reseller.id)

    closes = weirgate.json("user close --yes", customer.id)["closes"]
    assert abs(datetime.fromisoformat(closes) - in_days(30)) < timedelta(minutes=1)
    assert f"closes at {closes}" in weirgate("user show", customer.id)
    assert weirgate.json("user close --show", customer.id)["closes"] == closes
    assert weirgate.json("user close --yes", customer.id)["closes"] == closes
    assert "another date" in weirgate.fails("user close --yes --days 60", customer.id)
    with refused("UserSuspended"):
        boto3_client(customer).list_buckets()
    assert "system user" in others[0].fails("user close --cancel", customer.id)
    assert "only the operator" in others[0].fails("user resume", customer.id)
    assert "cancel that first" in weirgate.fails("user resume", customer.id)
    # Another's locked bucket would be erased with the account.
    link = f"PUT bucket?bucket={reseller.create_bucket()}&uid={customer.id}"
    assert "cancel that first" in Admin(holder).refuses(link, 400, "InvalidArgument")

    weirgate("user close --cancel", customer.id)
    assert boto3_client(customer).list_buckets()["Buckets"] == []
    assert "not closing" in weirgate.fails("user close --show", customer.id)
    assert "closing: cancelled" in weirgate("audit --target", customer.id)


def test_nothing_can_be_hung_on_a_closing_user_and_a_member_is_not_closed_alone(weirgate, root):
    ceph = Admin(root)
    account = ceph.send(f"POST account?name={unique('account')}").json()["id"]
    member, capped, closing = (ceph.create_customer() for _ in range(3))

    def join(user):
        return f"POST user?uid={user.id}&account-id={account}&account-root=true"

    ceph.send(join(member)).expect(200)
    assert f"member of {account}" in weirgate.fails("user close --yes", member.id)
    assert "caps on the account" in weirgate.fails("user cap-retention", member.id, "1")
    weirgate("user cap-retention", capped.id, "1")
    assert "retention cap" in ceph.refuses(join(capped), 400, "InvalidArgument")
    weirgate("user close --yes", closing.id)
    assert "cancel that first" in ceph.refuses(join(closing), 400, "InvalidArgument")
    reseller = weirgate.create_customer("--reseller")
    weirgate("user close --yes", reseller.id)
    assert "cancel that first" in weirgate.fails("user create late --customer-of", reseller.id)


def test_closing_erases_locked_data_once_the_gateway_has_seen_the_time_pass(tmp_path):
    server = Server(tmp_path)
    local = {"WEIRGATE_DATA_DIR": str(tmp_path / "data")}
    with server:
        weirgate = Operator(local)
        customers = [Admin(server.root).create_customer() for _ in range(2)]
        buckets = [locked_bucket(boto3_client(customer)) for customer in customers]
        for customer, bucket in zip(customers, buckets, strict=True):
            boto3_client(customer).put_object(Bucket=bucket, Key="key", Body=b"data", **FOREVER)
        # This one's bucket outlives them.
        server.root.send("DELETE", f"/?ostor-users&id={customers[1].id}").expect(204)
        for customer in customers:
            weirgate("user close --yes", customer.id)

    offset = tmp_path / "offset"
    offset.write_text("+31d")
    server.variables = {
        "LD_PRELOAD": str(FAKETIME),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
    }
    weirgate = Operator(local | server.variables | {"FAKETIME_DONT_FAKE_MONOTONIC": "1"})

    def time_is_trusted():
        assert not weirgate.json("clock show")["is_doubted"]

    def all_is_erased():
        status = weirgate.json("status")
        assert (status["users"], status["buckets"]) == (1, 0)

    with server:
        weirgate("clock confirm")
        closes = weirgate.json("user close --show", customers[0].id)["closes"]
        assert abs(datetime.fromisoformat(closes) - in_days(61)) < timedelta(minutes=15)
        eventually(time_is_trusted)
        assert weirgate.json("status")["objects"] == 2
        # The steady clock moves too, so an hour that the gateway sees is no jump.
        for hours in range(1, 60 * 24):
            (tmp_path / "next").write_text(f"+{31 * 24 + hours}h")
            (tmp_path / "next").replace(offset)
            if Caller(server.root.endpoint).send("HEAD", f"/{buckets[0]}").status == 404:
                break
            time.sleep(0.01)
        assert hours >= 30 * 24 - 1
        eventually(all_is_erased)
        for customer in customers:
            assert f"account {customer.id} closed" in weirgate("audit --actor gateway")
        weirgate("check")


def test_the_manuals_examples(own_server, tmp_path):
    Operator.of(own_server.root).create_customer(id="acme")
    headings = ["Cap retention", "Close an account", "Delete or purge"]
    script = "".join(block for heading in headings for block in blocks("ending.md", heading))
    assert "Deleted the user acme" in paste(script, tmp_path, own_server.root)


def test_the_audit_search_takes_no_verb_for_a_name(weirgate, customer):
    weirgate("user delete --yes", customer.id)
    assert f"user {customer.id} deleted" in weirgate("audit --target", customer.id)
    assert customer.id not in weirgate("audit --target deleted")
