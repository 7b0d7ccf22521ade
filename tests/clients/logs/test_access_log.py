"""Who changed this object?"""

import json
import tomllib

from harness import swift
from harness.ceph import Admin
from harness.identity import Clients, Tenant, allow, policy
from harness.server import REPOSITORY
from harness.waiting import eventually


def logged(server, bucket, count):
    """The first `count` changes to the bucket's objects, each with the rest of its line."""

    def read():
        text = (server.folder / "access.log").read_text()
        assert text.isascii()
        lines = map(json.loads, text.split("\n")[:-1])
        found = [line | each for line in lines for each in line.get("changes", [])]
        found = [each for each in found if each["bucket"] == bucket]
        assert len(found) >= count
        return found

    return eventually(read)


def brief(changes, *more):
    return [tuple(each[name] for name in ("action", "key", *more)) for each in changes]


def test_every_change_is_named_with_its_version_and_who_made_it(server, customer, s3, bucket):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    odd = 'é "\n\x9b😀'
    first = s3.put_object(Bucket=bucket, Key=odd)["VersionId"]
    copy = s3.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": odd})
    s3.put_object_tagging(Bucket=bucket, Key=odd, Tagging={"TagSet": [{"Key": "a", "Value": "b"}]})
    doomed = [{"Key": "copy"}, {"Key": odd, "VersionId": first}, {"Key": "no", "VersionId": first}]
    marker = s3.delete_objects(Bucket=bucket, Delete={"Objects": doomed})["Deleted"][0]

    changes = logged(server, bucket, 5)
    assert brief(changes, "version_id", "operation") == [
        ("written", odd, first, "PutObject"),
        ("written", "copy", copy["VersionId"], "CopyObject"),
        ("changed", odd, first, "PutObjectTagging"),
        ("delete-marker-added", "copy", marker["DeleteMarkerVersionId"], "DeleteObjects"),
        ("deleted", odd, first, "DeleteObjects"),
    ]
    who = {(each["principal"], each["access_key"], each["client"]) for each in changes}
    assert who == {(f"arn:aws:iam:::user/{customer.id}", customer.keys.access, "127.0.0.1")}


def test_an_iam_user_and_a_roles_session_are_named_with_their_own_keys(server, root):
    tenant = Tenant(root)
    bucket, iam = tenant.create_bucket(), tenant.admin.iam
    session = tenant.app.assume(tenant.create_role(allow("s3:*"), name="cleaner"))
    arn = iam.create_user(UserName="bot")["User"]["Arn"]
    iam.put_user_policy(UserName="bot", PolicyName="all", PolicyDocument=policy(allow("s3:*")))
    key = iam.create_access_key(UserName="bot")["AccessKey"]
    Clients(root.endpoint, key["AccessKeyId"], key["SecretAccessKey"]).write(bucket)
    session.s3.delete_object(Bucket=bucket, Key="a")

    assert brief(logged(server, f"{tenant.name}/{bucket}", 3)[1:], "principal", "access_key") == [
        ("written", "a", arn, key["AccessKeyId"]),
        ("deleted", "a", f"arn:aws:sts::{tenant.name}:assumed-role/cleaner/job", session.access),
    ]


def test_swifts_bulk_delete_names_each_object_and_expiry_names_itself(server, root):
    app = swift.create_account(root)
    container = app.create_container()
    for name in "ab":
        app.client.put_object(container, name, b"")
    app.send("DELETE", "?bulk-delete", f"{container}/a\n{container}/b".encode()).expect(200)
    app.client.put_object(container, "c", b"", headers={"X-Delete-After": "1"})

    *requested, expired = logged(server, container, 6)
    assert brief(requested[2:4], "access_key") == [("deleted", name, app.name) for name in "ab"]
    assert brief([expired], "cause") == [("deleted", "c", "expiry")]


def test_lifecycle_and_an_administrators_deletions_say_so(server, root, customer, s3, bucket):
    for key in ("old/a", "b", "c"):
        s3.put_object(Bucket=bucket, Key=key)
    rule = {"Status": "Enabled", "Prefix": "old/", "Expiration": {"Days": 1}}
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": [rule]})
    assert brief(logged(server, bucket, 4)[3:], "cause") == [("deleted", "old/a", "lifecycle")]

    Admin(root).do(f"DELETE bucket?object=b&bucket={bucket}")
    Admin(root).do(f"DELETE user?uid={customer.id}&purge-data=true")
    assert brief(logged(server, bucket, 6)[4:], "access_key") == [
        ("deleted", "b", root.keys.access),
        ("bucket-purged", None, root.keys.access),
    ]


def test_the_packages_turn_it_on():
    config = tomllib.loads((REPOSITORY / "packaging/weirgate.toml").read_text())
    assert config["access-log"] in (REPOSITORY / "packaging/weirgate.logrotate").read_text()
    assert "WEIRGATE_ACCESS_LOG=-" in (REPOSITORY / "Dockerfile").read_text()
