"""What was refused or cut off is taken up again, in order and without holding up the rest."""

import json
import time

import pytest

from harness.clients import boto3_client
from harness.customers import create_customer
from harness.notifications import create_topic
from harness.receiver import key_of
from harness.relay import relayed
from harness.replication import DISABLED, ENABLED, Replication, etags, keys, rule
from harness.swift import create_subuser, refused
from harness.waiting import eventually


def upload_in_one_part(s3, bucket, key, body):
    upload = {"Bucket": bucket, "Key": key}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=body)["ETag"]}
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})


def deny(remote, bucket, action):
    denial = {"Effect": "Deny", "Principal": "*", "Action": action}
    policy = {"Statement": denial | {"Resource": f"arn:aws:s3:::{bucket}/*"}}
    boto3_client(remote).put_bucket_policy(Bucket=bucket, Policy=json.dumps(policy))


def wait_for_failed(replication, count):
    def reached():
        assert replication.status()["failed"] == count

    eventually(reached)


def test_a_completion_that_was_not_answered_blocks_nothing(replication, s3, bucket, remote):
    copy = remote.create_bucket()
    with relayed(remote) as (relay, far):

        class MutesAtCompletion(bytearray):
            def __iadd__(self, sent):
                if sent.startswith(b"POST") and b"uploadId=" in sent:
                    relay.mute()
                return self

        relay.sent = MutesAtCompletion()
        replication.configure(far, rule(copy))
        upload_in_one_part(s3, bucket, "key", b"old")
        eventually(lambda: remote.send("HEAD", f"/{copy}/key").expect(200))
        relay.sent = bytearray()
        s3.put_object(Bucket=bucket, Key="key", Body=b"new")

        relay.restore()

        replication.drain()
    assert remote.send("GET", f"/{copy}/key").body == b"new"


def test_an_upload_that_fails_leaves_no_parts_behind(
    replication, s3, bucket, second_server, remote
):
    copy, there = remote.create_bucket(), boto3_client(remote)
    quota = f"/admin/user?quota&quota-type=user&uid={remote.id}&max-size=1"
    second_server.root.send("PUT", f"{quota}&enabled=true").expect(200)
    replication.configure(remote, rule(copy))
    upload_in_one_part(s3, bucket, "key", b"too much")
    replication.wait_for_error("QuotaExceeded")

    second_server.root.send("PUT", f"{quota}&enabled=false").expect(200)

    replication.drain()
    assert keys(remote, copy) == ["key"]
    assert "Uploads" not in there.list_multipart_uploads(Bucket=copy)


def test_every_refused_version_arrives_once_the_keys_are_right(
    replication, s3, bucket, second_server, remote
):
    copy, there = remote.create_bucket(), boto3_client(remote)
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    there.put_bucket_versioning(Bucket=copy, VersioningConfiguration=ENABLED)
    archive = rule(copy, DeleteMarkerReplication=DISABLED)
    replication.configure(create_customer(second_server.root), archive)
    replication.drain()
    written = [("a", 1), ("a", 2), ("a", 3), ("b", 4)]
    for key, size in written:
        replication.owner.upload(bucket, key, size)
    s3.delete_object(Bucket=bucket, Key="b")
    wait_for_failed(replication, 4)
    # A few passes over what was refused.
    time.sleep(1.5)

    replication.configure(remote, archive)

    replication.drain()
    versions = there.list_object_versions(Bucket=copy)["Versions"]
    assert [(version["Key"], version["Size"]) for version in versions] == [
        ("a", 3),
        ("a", 2),
        ("a", 1),
        ("b", 4),
    ]


def test_a_refused_delete_outlasts_a_write_that_is_not_sent(replication, s3, bucket, remote):
    copy = remote.create_bucket()
    replication.configure(remote, rule(copy, Filter={"Tag": {"Key": "send", "Value": "yes"}}))
    s3.put_object(Bucket=bucket, Key="key", Body=b"sent", Tagging="send=yes")
    replication.drain()
    deny(remote, copy, "s3:DeleteObject")
    s3.delete_object(Bucket=bucket, Key="key")
    wait_for_failed(replication, 1)
    s3.put_object(Bucket=bucket, Key="key", Body=b"kept here")

    boto3_client(remote).delete_bucket_policy(Bucket=copy)

    replication.drain()
    assert keys(remote, copy) == []


def test_a_refused_delete_does_not_undo_a_later_write(replication, s3, bucket, remote):
    copy = remote.create_bucket()
    deny(remote, copy, "s3:DeleteObject")
    replication.configure(remote, rule(copy))
    s3.put_object(Bucket=bucket, Key="key", Body=b"old")
    s3.delete_object(Bucket=bucket, Key="key")
    wait_for_failed(replication, 1)
    s3.put_object(Bucket=bucket, Key="key", Body=b"new")
    replication.wait_for_status_of("key", "COMPLETED")

    boto3_client(remote).delete_bucket_policy(Bucket=copy)

    replication.drain()
    assert etags(remote, copy) == etags(replication.owner, bucket)


def test_an_object_that_a_later_one_there_outranks_is_not_called_copied(
    replication, bucket, remote
):
    copy = remote.create_bucket()
    replication.owner.upload(bucket, "key", 1)
    Replication(remote, copy).configure(None, rule(remote.create_bucket()))
    remote.upload(copy, "key", 2)

    replication.configure(remote, rule(copy))

    replication.wait_for_counts(backlog=1, failed=1)
    assert replication.status_of("key") == "FAILED"
    assert len(remote.send("GET", f"/{copy}/key").body) == 2


def test_one_event_that_stays_refused_starves_no_other_of_its_key(customer, bucket, receiver):
    receiver.answer = lambda _: 400
    topic = create_topic(customer, receiver.url).watch(bucket)
    for size in range(1, 9):
        customer.upload(bucket, "key", size)

    def all_refused():
        assert topic.attributes()["Refused"] == "8"

    eventually(all_refused)

    receiver.answer = lambda record: 400 if record["s3"]["object"]["size"] == 1 else 200

    sizes = [record["s3"]["object"]["size"] for record in receiver.wait_for(7)]
    assert sorted(sizes) == list(range(2, 9))


@pytest.mark.parametrize("distinct", [1, 270], ids=["one-key", "many-keys"])
def test_events_that_always_fail_hold_up_no_other(customer, bucket, receiver, distinct):
    receiver.answer = lambda record: 500 if key_of(record).startswith("bad") else 200
    create_topic(customer, receiver.url).watch(bucket)

    for number in range(270):
        customer.upload(bucket, f"bad-{number % distinct}", 1)
    customer.upload(bucket, "good", 1)

    assert [key_of(record) for record in receiver.wait_for(1)] == ["good"]


def test_a_manifest_gives_away_nothing_that_its_writer_may_only_list(root, s3, customer, bucket):
    guest, private = create_customer(root), customer.create_bucket()
    s3.put_bucket_acl(Bucket=private, GrantRead=f"id={guest.id}")
    s3.put_bucket_acl(Bucket=bucket, GrantWrite=f"id={guest.id}")
    swift = create_subuser(root, guest).client
    swift.put_object(bucket, "plain", b"")

    with refused(403):
        swift.put_object(bucket, "manifest", b"", headers={"X-Object-Manifest": f"{private}/"})
