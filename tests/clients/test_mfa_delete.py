"""MFA delete, with codes from oathtool."""

import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.ceph import Admin
from harness.clients import aws, boto3_client
from harness.customers import create_customer
from harness.mfa import TOKEN, Device
from harness.pasting import blocks, paste
from harness.refusals import refused

ON = {"Status": "Enabled", "MFADelete": "Enabled"}
OFF = {"Status": "Enabled", "MFADelete": "Disabled"}


@pytest.fixture
def device(root, customer):
    return Device().enrol(root, customer.id)


@pytest.fixture
def version(s3, bucket, device):
    """Of the object `key`, in a bucket with MFA delete."""
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ON, MFA=device.next())
    return put(s3, bucket)


def put(s3, bucket):
    return s3.put_object(Bucket=bucket, Key="key", Body=b"data")["VersionId"]


def versions(s3, bucket):
    return [
        each["VersionId"] for each in s3.list_object_versions(Bucket=bucket).get("Versions", [])
    ]


def state(s3, bucket):
    reply = s3.get_bucket_versioning(Bucket=bucket)
    return reply.get("Status"), reply.get("MFADelete")


def test_the_guides_walk_with_the_aws_cli(root, customer, tmp_path):
    device = Device("MFAtest").enrol(root, customer.id)
    (tmp_path / "testfile").write_text("data")

    def s3api(*arguments):
        return json.loads(aws(customer, "s3api", *arguments) or "{}")

    s3api("create-bucket", "--bucket", "mybucket")
    assert [bucket["Name"] for bucket in s3api("list-buckets")["Buckets"]] == ["mybucket"]
    configuration = ["--versioning-configuration", json.dumps(ON), "--mfa", device.next()]
    s3api("put-bucket-versioning", "--bucket", "mybucket", *configuration)
    assert s3api("get-bucket-versioning", "--bucket", "mybucket") == ON
    example = ["--bucket", "mybucket", "--key", "example"]
    version = s3api("put-object", *example, "--body", tmp_path / "testfile")["VersionId"]
    listing = ["list-object-versions", "--bucket", "mybucket", "--prefix", "example"]
    assert [each["VersionId"] for each in s3api(*listing)["Versions"]] == [version]

    with pytest.raises(AssertionError, match=r"\(AccessDenied\) when calling the DeleteObject"):
        s3api("delete-object", *example, "--version-id", version)
    deleted = s3api("delete-object", *example, "--version-id", version, "--mfa", device.next())
    assert deleted == {"VersionId": version}
    assert "Versions" not in s3api(*listing)


def test_the_guides_seed_works_in_hex_and_in_the_base32_that_goes_to_a_phone(
    root, customer, tmp_path
):
    script = "oathtool -v -d6 $(head -10 /dev/urandom | sha512sum | cut -b 1-30)"
    shown = dict(re.findall(r"(\w+) secret: (\S+)", paste(script, tmp_path)))
    for kind, seed in shown.items():
        token = f"user?mfa&uid={customer.id}&totp-serial={kind}"
        Admin(root).read(f"PUT {token}&totp-seed={seed}&totp-seed-type={kind.lower()}", TOKEN)
        phone = ["oathtool", "--totp", "--base32", shown["Base32"]]
        code = subprocess.check_output(phone, text=True).strip()
        assert Admin(root).read(f"POST {token}&check&totp-pin={code}", TOKEN)["id"] == kind
    assert list(shown) == ["Hex", "Base32"]


def test_the_documented_set_up_works(own_server, tmp_path):
    printed = paste("".join(blocks("s3.md", "Set up MFA delete")), tmp_path, own_server.root)
    assert '"MFADelete": "Enabled"' in printed
    assert printed.endswith("null\n")


def test_switching_it_on_takes_a_right_code(s3, bucket, device):
    for mfa in ({}, {"MFA": device.wrong()}, {"MFA": f"tablet {device.code(0)}"}):
        with refused("AccessDenied"):
            s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ON, **mfa)
    assert state(s3, bucket) == (None, None)


@pytest.mark.usefixtures("version")
def test_suspending_versioning_or_switching_it_off_takes_a_code(s3, bucket, device):
    for change in (OFF, {"Status": "Suspended"}):
        with refused("AccessDenied"):
            s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=change)
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    assert state(s3, bucket) == ("Enabled", "Enabled")

    suspended = {"Status": "Suspended"}
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=suspended, MFA=device.next())
    assert state(s3, bucket) == ("Suspended", "Enabled")
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=OFF, MFA=device.next())
    assert state(s3, bucket) == ("Enabled", "Disabled")
    s3.delete_object(Bucket=bucket, Key="key", VersionId=versions(s3, bucket)[0])
    assert versions(s3, bucket) == []


def test_a_delete_marker_is_made_without_a_code_and_removed_with_one(s3, bucket, device, version):
    marker = s3.delete_object(Bucket=bucket, Key="key")["VersionId"]
    assert versions(s3, bucket) == [version]
    with refused("AccessDenied"):
        s3.delete_object(Bucket=bucket, Key="key", VersionId=marker)
    s3.delete_object(Bucket=bucket, Key="key", VersionId=marker, MFA=device.next())
    assert s3.get_object(Bucket=bucket, Key="key")["VersionId"] == version


def test_a_wrong_used_stale_or_foreign_code_deletes_nothing(root, s3, bucket, device, version):
    foreign = Device().enrol(root, create_customer(root).id)
    used, stale = f"phone {device.code(0)}", f"phone {device.code(-20)}"
    for mfa in (device.wrong(), used, stale, foreign.next()):
        with refused("AccessDenied"):
            s3.delete_object(Bucket=bucket, Key="key", VersionId=version, MFA=mfa)
    assert versions(s3, bucket) == [version]


@pytest.mark.parametrize("mfa", ["phone", "phone 12345", "phone +12345", "phone 123456 7"])
def test_a_malformed_header_is_told_so(s3, bucket, version, mfa):
    with refused("InvalidArgument"):
        s3.delete_object(Bucket=bucket, Key="key", VersionId=version, MFA=mfa)


def test_of_requests_that_race_with_one_code_one_gets_through(
    customer, s3, bucket, device, version
):
    doomed = [version, *(put(s3, bucket) for _ in range(11))]
    headers = {"x-amz-mfa": device.next()}

    def delete(version):
        return customer.send("DELETE", f"/{bucket}/key?versionId={version}", headers=headers).status

    with ThreadPoolExecutor(len(doomed)) as pool:
        assert sorted(pool.map(delete, doomed)) == [204] + [403] * 11
    assert len(versions(s3, bucket)) == 11


def test_a_code_stays_spent_after_a_crash(own_server):
    customer = create_customer(own_server.root)
    bucket, mfa = customer.create_bucket(), Device().enrol(own_server.root, customer.id).next()
    boto3_client(customer).put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ON, MFA=mfa)
    own_server.kill()
    own_server.start()
    s3 = boto3_client(own_server.root.with_keys(customer.keys))
    with refused("AccessDenied"):
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=OFF, MFA=mfa)
    assert state(s3, bucket) == ("Enabled", "Enabled")


def test_one_code_covers_a_multi_object_delete_and_without_it_nothing_goes(
    s3, bucket, device, version
):
    both = [put(s3, bucket), version]
    doomed = {"Objects": [{"Key": "other"}, *({"Key": "key", "VersionId": each} for each in both)]}
    with refused("AccessDenied"):
        s3.delete_objects(Bucket=bucket, Delete=doomed)
    assert "DeleteMarkers" not in s3.list_object_versions(Bucket=bucket)
    assert len(s3.delete_objects(Bucket=bucket, Delete=doomed, MFA=device.next())["Deleted"]) == 3
    assert versions(s3, bucket) == []


def test_guessing_locks_the_token_until_it_is_resynchronised(
    root, customer, s3, bucket, device, version
):
    target, wrong = f"/{bucket}/key?versionId={version}", device.wrong()
    for _ in range(5):
        customer.send("DELETE", target, headers={"x-amz-mfa": wrong}).expect(403)
    locked = customer.send("DELETE", target, headers={"x-amz-mfa": device.next()})
    assert "too many wrong" in locked.xml(403).findtext("Message")

    pins = f"totp-pin={device.code(0)}&totp-pin={device.code(1)}"
    Admin(root).read(f"POST user?mfa&resync&uid={customer.id}&totp-serial=phone&{pins}", TOKEN)
    s3.delete_object(Bucket=bucket, Key="key", VersionId=version, MFA=device.next())
    assert versions(s3, bucket) == []


def test_no_lifecycle_rule_gets_around_it(s3, bucket, device):
    rule = {"Status": "Enabled", "Filter": {}, "NoncurrentVersionExpiration": {"NoncurrentDays": 1}}
    rules = {"Bucket": bucket, "LifecycleConfiguration": {"Rules": [rule]}}
    s3.put_bucket_lifecycle_configuration(**rules)
    with refused("InvalidBucketState"):
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ON, MFA=device.next())
    s3.delete_bucket_lifecycle(Bucket=bucket)
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ON, MFA=device.next())
    with refused("InvalidBucketState"):
        s3.put_bucket_lifecycle_configuration(**rules)


def test_a_resync_brings_no_spent_code_back(root, customer):
    device, admin = Device().enrol(root, customer.id), Admin(root)
    call = f"POST user?mfa&uid={customer.id}&totp-serial=phone"
    check = f"{call}&check&totp-pin={device.code(3)}"
    admin.send(check).expect(200)
    for last in [2, 3]:
        pins = f"totp-pin={device.code(last - 1)}&totp-pin={device.code(last)}"
        assert b"has been used" in admin.send(f"{call}&resync&{pins}").expect(403).body
    assert admin.send(check).status == 403


def test_an_administrator_manages_the_tokens_of_others_but_not_their_own(root, customer):
    keeper = Admin(root).create_customer("&user-caps=users=*")
    Device().enrol(keeper, customer.id)
    device, own = Device().enrol(root, keeper.id), f"user?mfa&uid={keeper.id}&totp-serial="
    for call in [
        f"PUT {own}second&totp-seed={device.seed}",
        f"POST {own}phone&resync&totp-pin={device.code(0)}&totp-pin={device.code(1)}",
        f"DELETE {own}phone",
    ]:
        assert b"their own MFA tokens" in Admin(keeper).send(call).expect(403).body
    assert Admin(root).user(keeper.id)["mfa_ids"] == ["phone"]
