"""What reaches a healthy destination."""

import hashlib
import os
import time
from datetime import UTC, datetime

import pytest

from harness.clients import boto3_client
from harness.customers import create_customer
from harness.replication import DISABLED, ENABLED, Replication, contents, keys, rule

MIB = 1 << 20


@pytest.fixture
def copy(replication, destination):
    """The bucket at `destination` that gets everything."""
    name = destination.create_bucket()
    replication.configure(destination, rule(name))
    return name


@pytest.fixture
def identical(replication, customer, bucket, destination, copy):
    """Waits for the backlog, compares the buckets, and gives what they hold."""

    def identical():
        replication.drain()
        source = contents(customer, bucket)
        assert contents(destination, copy) == source
        return source

    return identical


def test_an_object_arrives_with_its_headers_metadata_and_tags(s3, bucket, identical):
    s3.put_object(
        Bucket=bucket,
        Key="key",
        Body=os.urandom(300_000),
        CacheControl="max-age=60",
        ContentDisposition='attachment; filename="a b.csv"',
        ContentEncoding="gzip",
        ContentLanguage="de",
        ContentType="text/csv; charset=utf-8",
        Expires=datetime(2040, 1, 1, tzinfo=UTC),
        Metadata={"made-by": "app", "spaced": "two  spaces"},
        Tagging="kind=a%20b%2Bc&empty=",
    )

    assert identical()["key"]["Tags"] == {"kind": "a b+c", "empty": ""}
    assert s3.get_object(Bucket=bucket, Key="key")["ReplicationStatus"] == "COMPLETED"


def test_awkward_keys_and_empty_objects_arrive(s3, bucket, identical):
    names = ["a b+c", "größe/文件", "50%25", "what?x=1&y#z", "folder/", "~*'()!$,;:@=", "<&>"]
    for name in names:
        s3.put_object(Bucket=bucket, Key=name, ContentType="text/plain")
    assert list(identical()) == sorted(names)

    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": name} for name in names]})
    assert identical() == {}


def test_dots_and_slashes_in_a_key_are_not_taken_for_a_path(replication, customer, bucket, remote):
    copy, names = remote.create_bucket(), ["../up", "a/./b", "a//b", "/rooted"]
    replication.configure(remote, rule(copy))

    for name in names:
        customer.upload(bucket, name, 1)

    replication.drain()
    assert keys(remote, copy) == sorted(names)

    boto3_client(customer).delete_objects(
        Bucket=bucket, Delete={"Objects": [{"Key": name} for name in names]}
    )
    replication.drain()
    assert keys(remote, copy) == []


def test_overwrites_copies_and_tag_changes_follow(s3, bucket, identical):
    key = {"Bucket": bucket, "Key": "key"}
    s3.put_object(**key, Body=b"first", Metadata={"old": "1"}, Tagging="old=1")
    identical()

    s3.put_object(**key, Body=b"second")
    s3.copy_object(Bucket=bucket, Key="twin", CopySource=key)
    assert identical()["twin"]["SHA256"] == hashlib.sha256(b"second").hexdigest()

    s3.put_object_tagging(**key, Tagging={"TagSet": [{"Key": "new", "Value": "2"}]})
    assert identical()["key"]["Tags"] == {"new": "2"}

    s3.delete_object_tagging(**key)
    assert identical()["key"]["Tags"] == {}


def test_a_multipart_object_keeps_its_parts_and_so_its_etag(s3, bucket, identical):
    key = {"Bucket": bucket, "Key": "key"}
    begun = s3.create_multipart_upload(**key, Metadata={"made-by": "app"}, Tagging="kind=big")
    upload, parts = key | {"UploadId": begun["UploadId"]}, []
    for number, size in [(1, 5 * MIB + 1), (4, 6 * MIB), (9, 17)]:
        part = s3.upload_part(**upload, PartNumber=number, Body=os.urandom(size))
        parts.append({"PartNumber": number, "ETag": part["ETag"]})
    assert identical() == {}

    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})

    assert identical()["key"]["ETag"].endswith('-3"')


def test_a_large_object_goes_in_parts(replication, customer, bucket, destination, copy):
    body, there = os.urandom(64 * MIB + 1), boto3_client(destination)
    customer.send("PUT", f"/{bucket}/key", body, {"x-amz-meta-made-by": "app"}).expect(200)

    replication.drain(seconds=120)

    read = there.get_object(Bucket=copy, Key="key")
    assert hashlib.sha256(read["Body"].read()).digest() == hashlib.sha256(body).digest()
    assert int(read["ETag"].strip('"').split("-")[1]) > 1
    assert read["Metadata"] == {"made-by": "app"}
    assert "Uploads" not in there.list_multipart_uploads(Bucket=copy)


def test_an_encrypted_object_is_encrypted_there_too(replication, s3, bucket, destination, copy):
    body = os.urandom(200_000)
    s3.put_object(Bucket=bucket, Key="key", Body=body, ServerSideEncryption="AES256")

    replication.drain()

    read = boto3_client(destination).get_object(Bucket=copy, Key="key")
    assert (read["ServerSideEncryption"], read["Body"].read()) == ("AES256", body)


def test_a_rule_can_name_the_key_there(replication, s3, bucket, remote):
    copy = remote.create_bucket()
    encrypted = {"Bucket": copy, "EncryptionConfiguration": {"ReplicaKmsKeyID": "far"}}
    replication.configure(remote, rule(copy, Destination=encrypted))

    s3.put_object(Bucket=bucket, Key="key", Body=b"text", ServerSideEncryption="AES256")

    replication.drain()
    read = boto3_client(remote).get_object(Bucket=copy, Key="key")
    assert (read["SSEKMSKeyId"], read["Body"].read()) == ("far", b"text")


def test_a_rule_can_name_the_storage_class(replication, customer, bucket, destination):
    copy, label = destination.create_bucket(), {"StorageClass": "REDUCED_REDUNDANCY"}
    target = {"Bucket": f"arn:aws:s3:::{copy}"} | label
    replication.configure(destination, rule(copy, Destination=target))

    customer.upload(bucket, "key", 1)

    replication.drain()
    assert boto3_client(destination).head_object(Bucket=copy, Key="key").items() >= label.items()


def test_objects_from_before_the_rule_are_copied(replication, customer, bucket, destination):
    copy = destination.create_bucket()
    for number in range(60):
        customer.upload(bucket, f"old/{number}", number)

    replication.configure(destination, rule(copy))
    customer.upload(bucket, "old/7", 700)
    customer.send("DELETE", f"/{bucket}/old/8").expect(204)

    replication.drain()
    assert contents(destination, copy) == contents(customer, bucket)
    assert replication.status_of("old/59") == "COMPLETED"


def test_a_rule_can_leave_earlier_objects_out(replication, customer, bucket, remote):
    copy = remote.create_bucket()
    customer.upload(bucket, "old", 1)

    replication.configure(remote, rule(copy, ExistingObjectReplication=DISABLED))
    customer.upload(bucket, "new", 1)

    replication.drain()
    assert keys(remote, copy) == ["new"]
    assert replication.status_of("old") is None


@pytest.mark.parametrize(("setting", "left"), [(ENABLED, []), (DISABLED, ["key"]), (None, ["key"])])
@pytest.mark.parametrize("versioned", [False, True])
def test_deletes_follow_if_asked(replication, s3, bucket, remote, versioned, setting, left):
    copy = remote.create_bucket()
    if versioned:
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    replication.configure(remote, rule(copy, DeleteMarkerReplication=setting))
    s3.put_object(Bucket=bucket, Key="key")
    replication.drain()

    s3.delete_object(Bucket=bucket, Key="key")

    replication.drain()
    assert keys(remote, copy) == left


def test_removing_the_newest_version_uncovers_the_one_before(s3, bucket, identical):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    key = {"Bucket": bucket, "Key": "key"}
    first, second = (s3.put_object(**key, Body=body) for body in (b"first", b"second"))
    marker = s3.delete_object(**key)
    assert identical() == {}

    s3.delete_object(**key, VersionId=marker["VersionId"])
    assert identical()["key"]["ETag"] == second["ETag"]

    s3.delete_object(**key, VersionId=second["VersionId"])
    assert identical()["key"]["ETag"] == first["ETag"]


def test_removing_an_old_version_leaves_the_replica(s3, bucket, identical):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    key = {"Bucket": bucket, "Key": "key"}
    first, second = (s3.put_object(**key, Body=body) for body in (b"first", b"second"))
    identical()

    s3.delete_object(**key, VersionId=first["VersionId"])

    assert identical()["key"]["ETag"] == second["ETag"]


A, B = {"Key": "a", "Value": "1"}, {"Key": "b", "Value": "2"}


@pytest.mark.parametrize(
    ("fields", "chosen"),
    [
        ({"Filter": {}}, ["in/a", "in/ab", "in/none", "out/a", "out/ab", "out/wrong"]),
        ({"Filter": {"Prefix": "in/"}}, ["in/a", "in/ab", "in/none"]),
        ({"Filter": None, "Prefix": "in/a"}, ["in/a", "in/ab"]),
        ({"Filter": {"Tag": A}}, ["in/a", "in/ab", "out/a", "out/ab"]),
        ({"Filter": {"And": {"Prefix": "in/", "Tags": [A, B]}}}, ["in/ab"]),
        ({"Status": "Disabled"}, []),
    ],
    ids=["empty", "prefix", "older-prefix", "tag", "and", "disabled"],
)
def test_a_filter_chooses_among_old_and_new(replication, s3, bucket, remote, fields, chosen):
    copy = remote.create_bucket()
    old = {"in/a": "a=1", "out/ab": "a=1&b=2", "out/wrong": "a=2"}
    new = {"in/ab": "a=1&b=2", "in/none": "", "out/a": "a=1"}

    for key, tags in old.items():
        s3.put_object(Bucket=bucket, Key=key, Tagging=tags)
    replication.configure(remote, rule(copy, **fields))
    for key, tags in new.items():
        s3.put_object(Bucket=bucket, Key=key, Tagging=tags)

    replication.drain()
    assert keys(remote, copy) == chosen
    for key in old | new:
        assert replication.status_of(key) == ("COMPLETED" if key in chosen else None), key


def test_an_object_is_copied_once_it_gains_the_tag(replication, s3, customer, bucket, remote):
    copy = remote.create_bucket()
    replication.configure(remote, rule(copy, Filter={"Tag": A}))
    replication.drain()
    customer.upload(bucket, "key", 5)

    s3.put_object_tagging(Bucket=bucket, Key="key", Tagging={"TagSet": [A]})

    replication.drain()
    assert contents(remote, copy) == contents(customer, bucket)


def test_the_highest_priority_decides_for_each_destination(replication, customer, bucket, remote):
    archive, mirror = remote.create_bucket(), remote.create_bucket()
    replication.configure(
        remote,
        rule(archive, Priority=1),
        rule(archive, Priority=3, Filter={"Prefix": "keep/"}, DeleteMarkerReplication=DISABLED),
        rule(archive, Priority=4, Status="Disabled"),
        rule(mirror, Priority=2),
    )
    for key in ("keep/key", "other"):
        customer.upload(bucket, key, 1)
    replication.drain()
    assert keys(remote, archive) == keys(remote, mirror) == ["keep/key", "other"]

    for key in ("keep/key", "other"):
        customer.send("DELETE", f"/{bucket}/{key}").expect(204)

    replication.drain()
    assert (keys(remote, archive), keys(remote, mirror)) == (["keep/key"], [])


def test_nothing_is_copied_once_the_rules_are_deleted(replication, s3, customer, bucket, remote):
    copy = remote.create_bucket()
    replication.configure(remote, rule(copy))
    customer.upload(bucket, "before", 1)
    replication.drain()

    s3.delete_bucket_replication(Bucket=bucket)
    customer.upload(bucket, "after", 1)

    assert replication.status_of("after") is None
    assert keys(remote, copy) == ["before"]


def test_without_an_endpoint_the_destination_is_a_bucket_here(replication, customer, bucket):
    copy = customer.create_bucket()
    replication.configure(None, rule(copy))

    customer.upload(bucket, "key", 200_000)

    replication.drain()
    assert contents(customer, copy) == contents(customer, bucket)
    assert Replication(customer, copy).status_of("key") == "REPLICA"


def test_a_bucket_here_is_written_with_the_owners_rights(replication, root, customer, bucket):
    stranger = create_customer(root)
    theirs = stranger.create_bucket()
    replication.configure(None, rule(theirs))

    customer.upload(bucket, "key", 1)

    replication.wait_for_error("AccessDenied")
    assert keys(stranger, theirs) == []


def test_two_sites_that_copy_to_each_other_stop_copying(replication, customer, bucket, remote):
    back = Replication(remote, remote.create_bucket())
    sites = {"here": replication, "there": back}
    # Versions count the writes, so an echo would show even if it changed nothing.
    for site in sites.values():
        versioning = {"Bucket": site.bucket, "VersioningConfiguration": ENABLED}
        boto3_client(site.owner).put_bucket_versioning(**versioning)
    replication.configure(remote, rule(back.bucket))
    back.configure(customer, rule(bucket))
    for site in sites.values():
        site.drain()

    for name, site in sites.items():
        site.owner.upload(site.bucket, name, 1)
        site.owner.upload(site.bucket, f"{name}-gone", 1)
        site.drain()
        site.owner.send("DELETE", f"/{site.bucket}/{name}-gone").expect(204)
        tagging = {"Bucket": site.bucket, "Key": name, "Tagging": {"TagSet": [A]}}
        boto3_client(site.owner).put_object_tagging(**tagging)
    for site in [*sites.values()] * 2:
        site.drain()

    assert contents(customer, bucket) == contents(remote, back.bucket)
    for name, site in sites.items():
        listed = boto3_client(site.owner).list_object_versions(Bucket=site.bucket)
        versions = [version["Key"] for version in listed["Versions"]]
        assert versions == ["here", "here-gone", "there", "there-gone"]
        assert [marker["Key"] for marker in listed["DeleteMarkers"]] == ["here-gone", "there-gone"]
        for key in sites:
            assert site.status_of(key) == ("COMPLETED" if key == name else "REPLICA")


def test_a_replica_that_arrives_after_the_rule_is_not_sent_on(replication, bucket, remote):
    onward, third = Replication(remote, remote.create_bucket()), remote.create_bucket()
    onward.configure(None, rule(third))
    onward.drain()
    replication.configure(remote, rule(onward.bucket))

    replication.owner.upload(bucket, "replica", 1)
    remote.upload(onward.bucket, "original", 1)

    replication.drain()
    onward.drain()
    assert keys(remote, third) == ["original"]


def test_replication_is_held_to_the_download_limit(root, replication, customer, bucket, remote):
    customer.upload(bucket, "key", 1 << 20)
    root.send("PUT", f"/?ostor-limits&id={customer.id}&bandwidth&out=512").expect(200)
    began = time.monotonic()

    replication.configure(remote, rule(remote.create_bucket()))

    replication.drain()
    assert time.monotonic() - began > 1.8
