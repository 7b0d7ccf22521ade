"""A destination that is called up to date has everything, and what it lacks is counted."""

import json
import os
import time
from datetime import UTC, datetime, timedelta

import pytest

from harness.clients import boto3_client
from harness.customers import create_customer, unique
from harness.relay import relayed
from harness.replication import DISABLED, ENABLED, Replication, contents, etags, keys, rule
from harness.server import Server
from harness.swift import create_subuser
from harness.waiting import eventually

ON, OFF = {"Status": "ON"}, {"Status": "OFF"}


@pytest.fixture
def swift(root, customer):
    return create_subuser(root, customer).client


def expire_all(s3, bucket):
    expiry = {"Expiration": {"Days": 1}, "NoncurrentVersionExpiration": {"NoncurrentDays": 1}}
    rules = {"Rules": [ENABLED | {"Filter": {}} | expiry]}
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration=rules)


def versions(owner, bucket):
    listed = boto3_client(owner).list_object_versions(Bucket=bucket).get("Versions", [])
    return [(version["Key"], version["Size"]) for version in listed]


def wait_until_empty(owner, bucket):
    def empty():
        assert versions(owner, bucket) == []

    eventually(empty)


def locked_bucket(owner):
    name = unique("locked")
    boto3_client(owner).create_bucket(Bucket=name, ObjectLockEnabledForBucket=True)
    return name


def test_a_failback_copies_replicas_and_spares_what_is_there(
    replication, s3, customer, bucket, destination
):
    standby = Replication(customer, customer.create_bucket())
    replication.configure(None, rule(standby.bucket))
    for key in ("lost", "kept", "newer"):
        s3.put_object(Bucket=bucket, Key=key, Body=b"old", Tagging="a=1", ContentType="text/plain")
    replication.drain()
    home, there = destination.create_bucket(), boto3_client(destination)
    there.put_bucket_versioning(Bucket=home, VersioningConfiguration=ENABLED)
    # Last-Modified counts whole seconds.
    time.sleep(1)
    there.put_object(Bucket=home, Key="kept", Body=b"old", ContentType="text/plain")
    there.put_object(Bucket=home, Key="newer", Body=b"newer")

    standby.configure(destination, rule(home))

    standby.wait_for_counts(backlog=1, failed=1)
    assert [standby.status_of(key) for key in ("lost", "newer")] == ["REPLICA", "FAILED"]
    assert versions(destination, home) == [("kept", 3), ("lost", 3), ("newer", 5)]
    here, copies = contents(customer, standby.bucket), contents(destination, home)
    assert (copies["lost"], copies["kept"]) == (here["lost"], here["kept"])


def test_a_failback_spares_what_it_cannot_ask_about(replication, customer, bucket, remote):
    standby = Replication(customer, customer.create_bucket())
    replication.configure(None, rule(standby.bucket))
    customer.upload(bucket, "key", 1)
    replication.drain()
    home, there = remote.create_bucket(), boto3_client(remote)
    secret = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": os.urandom(32)}
    there.put_object(Bucket=home, Key="key", Body=b"newer", **secret)

    standby.configure(remote, rule(home))

    standby.wait_for_counts(backlog=1, failed=1)
    standby.wait_for_error("may have a newer object")
    assert there.get_object(Bucket=home, Key="key", **secret)["Body"].read() == b"newer"


def test_only_new_rules_send_a_replica_back(replication, s3, customer, bucket):
    standby = Replication(customer, customer.create_bucket())
    back = rule(bucket, DeleteMarkerReplication=DISABLED)
    standby.configure(None, back)
    standby.drain()
    replication.configure(None, rule(standby.bucket))
    customer.upload(bucket, "replica", 1)
    customer.upload(standby.bucket, "own", 1)
    replication.drain()
    standby.drain()
    s3.delete_bucket_replication(Bucket=bucket)
    for key in ("replica", "own"):
        s3.delete_object(Bucket=bucket, Key=key)

    for change in ({"ID": "renamed"}, DISABLED, ENABLED):
        standby.configure(None, back | change)
        standby.drain()
    assert keys(customer, bucket) == []

    s3.delete_bucket_replication(Bucket=standby.bucket)
    standby.configure(None, back)
    standby.drain()
    assert keys(customer, bucket) == ["own", "replica"]


def test_the_rule_for_the_way_back_writes_no_original_again(replication, s3, bucket, remote):
    back = Replication(remote, remote.create_bucket())
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    replication.configure(remote, rule(back.bucket))
    replication.owner.upload(bucket, "key", 1)
    replication.drain()

    back.configure(replication.owner, rule(bucket))

    back.drain()
    assert versions(replication.owner, bucket) == [("key", 1)]
    assert (replication.status_of("key"), back.status_of("key")) == ("COMPLETED", "REPLICA")


@pytest.mark.parametrize("versioned", [False, True])
def test_lifecycle_waits_for_the_copy_and_leaves_it(replication, s3, bucket, remote, versioned):
    copy, owner, witness = remote.create_bucket(), replication.owner, unique("witness")
    s3.create_bucket(Bucket=witness)
    if versioned:
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
        boto3_client(remote).put_bucket_versioning(Bucket=copy, VersioningConfiguration=ENABLED)
    with relayed(remote) as (relay, far):
        relay.cut()
        replication.configure(far, rule(copy))
        for name in (bucket, witness):
            owner.upload(name, "key", 1)
            owner.upload(name, "key", 2)
            expire_all(s3, name)
        written = [("key", 2), ("key", 1)][: 1 + versioned]
        wait_until_empty(owner, witness)
        assert (versions(owner, bucket), replication.status_of("key")) == (written, "PENDING")

        relay.restore()

        wait_until_empty(owner, bucket)
        replication.drain()
    assert (versions(remote, copy), keys(remote, copy)) == (written, ["key"])


def test_an_object_that_swift_expires_is_hidden_and_still_sent(swift, replication, bucket, remote):
    copy, owner = remote.create_bucket(), replication.owner
    with relayed(remote) as (relay, far):
        relay.cut()
        replication.configure(far, rule(copy))
        swift.put_object(bucket, "key", b"text", headers={"X-Delete-After": "1"})
        eventually(lambda: owner.send("HEAD", f"/{bucket}/key").expect(404))
        # A run of the job.
        time.sleep(0.7)

        relay.restore()

        def freed():
            assert swift.head_container(bucket)["x-container-bytes-used"] == "0"

        eventually(freed)
        replication.drain()
    assert remote.send("GET", f"/{copy}/key").body == b"text"


def test_objects_under_a_customers_key_count_until_they_are_gone(replication, s3, bucket, remote):
    copy = remote.create_bucket()
    secret = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": os.urandom(32)}
    s3.put_object(Bucket=bucket, Key="old", Body=b"text", **secret)
    replication.configure(remote, rule(copy))

    s3.put_object(Bucket=bucket, Key="new", Body=b"text", **secret)
    s3.put_object_tagging(Bucket=bucket, Key="new", Tagging={"TagSet": [{"Key": "a", "Value": ""}]})
    s3.put_object(Bucket=bucket, Key="plain", Body=b"text")

    replication.wait_for_counts(backlog=2, failed=2)
    replication.wait_for_error("SSE-C")
    assert s3.head_object(Bucket=bucket, Key="new", **secret)["ReplicationStatus"] == "FAILED"
    assert keys(remote, copy) == ["plain"]

    s3.delete_object(Bucket=bucket, Key="old")
    s3.put_object(Bucket=bucket, Key="new", Body=b"text")
    assert replication.status()["failed"] == 0
    replication.drain()
    assert (keys(remote, copy), replication.status()["last_error"]) == (["new", "plain"], None)


def test_retention_and_legal_hold_follow(s3, customer, destination):
    source, copy = Replication(customer, locked_bucket(customer)), locked_bucket(destination)
    source.configure(destination, rule(copy))
    key, there = {"Bucket": source.bucket, "Key": "key"}, boto3_client(destination)
    soon = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)
    later = soon + timedelta(days=1)

    def locks():
        source.drain()
        ids = [each["VersionId"] for each in there.list_object_versions(Bucket=copy)["Versions"]]
        heads = [there.head_object(Bucket=copy, Key="key", VersionId=each) for each in ids]
        names = ("ObjectLockMode", "ObjectLockRetainUntilDate", "ObjectLockLegalHoldStatus")
        return [tuple(head.get(name) for name in names) for head in heads]

    def retain(until, **more):
        retention = {"Mode": "GOVERNANCE", "RetainUntilDate": until}
        s3.put_object_retention(**key, Retention=retention, **more)

    first = s3.put_object(
        **key,
        Body=b"same",
        ObjectLockMode="GOVERNANCE",
        ObjectLockRetainUntilDate=soon,
        ObjectLockLegalHoldStatus="ON",
    )
    assert locks() == [("GOVERNANCE", soon, "ON")]

    retain(later)
    s3.put_object_legal_hold(**key, LegalHold=OFF)
    assert locks() == [("GOVERNANCE", later, "OFF")]

    retain(soon, BypassGovernanceRetention=True)
    s3.put_object(**key, Body=b"same")
    s3.put_object_legal_hold(**key, VersionId=first["VersionId"], LegalHold=ON)
    assert locks() == [(None, None, None), ("GOVERNANCE", soon, "ON")]


def test_a_locked_object_fails_where_it_would_lose_its_lock(s3, customer, destination):
    source, copy = Replication(customer, locked_bucket(customer)), destination.create_bucket()
    source.configure(destination, rule(copy))

    s3.put_object(Bucket=source.bucket, Key="held", ObjectLockLegalHoldStatus="ON")
    s3.put_object(Bucket=source.bucket, Key="free")

    source.wait_for_counts(backlog=1, failed=1)
    assert keys(destination, copy) == ["free"]


@pytest.mark.parametrize("apart", [False, True], ids=["same-bucket", "other-bucket"])
def test_a_manifest_follows_segments_that_come_later(swift, replication, bucket, remote, apart):
    copy, segments = remote.create_bucket(), replication.owner.create_bucket() if apart else bucket
    replication.configure(remote, rule(copy))
    for name in ("big", "bi-", "a"):
        swift.put_object(bucket, name, b"", headers={"X-Object-Manifest": f"{segments}/{name}/"})
    replication.wait_for_counts(backlog=3, failed=3)
    assert keys(remote, copy) == []
    for name in ("bi-", "a"):
        swift.put_object(segments, f"{name}/1", b"other")

    def replica():
        replication.drain()
        return remote.send("GET", f"/{copy}/big").expect(200).body

    swift.put_object(segments, "big/1", b"first ")
    assert replica() == b"first "
    swift.put_object(segments, "big/2", b"second")
    assert replica() == b"first second"
    swift.delete_object(segments, "big/1")
    assert replica() == b"second"


@pytest.mark.parametrize("kind", ["static", "dynamic"])
def test_segments_do_not_expire_before_their_manifest_is_sent(
    swift, replication, bucket, remote, kind
):
    copy, segments = remote.create_bucket(), replication.owner.create_bucket()
    expiry = {"X-Delete-At": str(int(time.time()) + 4)}

    def stores(size):
        assert swift.head_container(segments)["x-container-bytes-used"] == str(size)

    with relayed(remote) as (relay, far):
        relay.cut()
        replication.configure(far, rule(copy))
        for name in ("big/1", "big/2", "unrelated"):
            swift.put_object(segments, name, name.encode(), headers=expiry)
        if kind == "static":
            listed = json.dumps([{"path": f"/{segments}/big/{number}"} for number in (1, 2)])
            put = {"headers": expiry, "query_string": "multipart-manifest=put"}
            swift.put_object(bucket, "big", listed, **put)
        else:
            dynamic = {"X-Object-Manifest": f"{segments}/big/"}
            swift.put_object(bucket, "big", b"", headers=expiry | dynamic)
        eventually(lambda: stores(10))

        relay.restore()

        replication.drain()
        eventually(lambda: stores(0))
    assert remote.send("GET", f"/{copy}/big").body == b"big/1big/2"


def test_a_manifest_without_segments_expires(swift, replication, bucket, remote):
    replication.configure(remote, rule(remote.create_bucket()))
    headers = {"X-Object-Manifest": f"{bucket}/absent/", "X-Delete-After": "2"}
    swift.put_object(bucket, "big", b"", headers=headers)
    replication.wait_for_counts(backlog=1, failed=1)

    replication.drain()

    def gone():
        assert swift.head_container(bucket)["x-container-object-count"] == "0"

    eventually(gone)


def test_a_manifest_is_not_sent_again_for_each_segment(swift, replication, bucket, remote):
    copy, segments = remote.create_bucket(), replication.owner.create_bucket()
    boto3_client(remote).put_bucket_versioning(Bucket=copy, VersioningConfiguration=ENABLED)
    replication.configure(remote, rule(copy))
    swift.put_object(bucket, "big", b"", headers={"X-Object-Manifest": f"{segments}/"})

    for number in range(40):
        swift.put_object(segments, f"{number:02}", b"x")
        time.sleep(0.1)

    replication.drain()
    sizes = [size for _, size in versions(remote, copy)]
    assert sizes[0] == 40
    assert len(sizes) < 12


def test_only_so_many_manifests_share_their_segments(swift, replication, bucket, remote):
    segments = replication.owner.create_bucket()
    swift.put_object(segments, "part", b"x")
    replication.configure(remote, rule(remote.create_bucket()))

    for number in range(101):
        swift.put_object(bucket, f"{number}", b"", headers={"X-Object-Manifest": f"{segments}/p"})

    replication.wait_for_counts(backlog=1, failed=1)
    replication.wait_for_error("at most 100")


def test_a_key_that_would_be_renamed_fails_and_harms_no_other(replication, s3, bucket, minio):
    copy, owner = minio.create_bucket(), replication.owner
    replication.configure(minio, rule(copy))
    for key in ("lead", "a/b", "d/"):
        s3.put_object(Bucket=bucket, Key=key)
    replication.drain()
    sound, odd = etags(owner, bucket), ["/lead", "a//b", "a/./b", "d__XLDIR__"]

    for key in odd:
        s3.put_object(Bucket=bucket, Key=key, Body=b"odd")
    replication.wait_for_counts(backlog=4, failed=4)
    assert etags(minio, copy) == sound

    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key} for key in odd]})
    replication.drain()
    assert etags(minio, copy) == sound
    assert "Uploads" not in boto3_client(minio).list_multipart_uploads(Bucket=copy)


def test_a_header_with_a_unicode_space_arrives_as_it_is(swift, replication, bucket, destination):
    copy, name = destination.create_bucket(), "Screenshot at 9.41\u202fAM\u00a0 1.png"
    replication.configure(destination, rule(copy))

    swift.put_object(bucket, "key", os.urandom(500_000), headers={"X-Object-Meta-Name": name})

    replication.drain()
    stored = destination.send("HEAD", f"/{copy}/key").expect(200).headers["x-amz-meta-name"]
    assert stored.encode("latin-1").decode() == name


def test_objects_that_look_like_an_outage_hold_up_no_other(replication, customer, bucket, remote):
    copy = remote.create_bucket()
    for number in range(270):
        customer.upload(bucket, f"bad-{number}", 1)
    customer.upload(bucket, "good", 1)
    with relayed(remote) as (relay, far):
        relay.resets_at = f"PUT /{copy}/bad-".encode()

        replication.configure(far, rule(copy))

        replication.wait_for_counts(backlog=270, failed=270)
    assert keys(remote, copy) == ["good"]


def test_objects_that_hang_hold_up_no_other(replication, customer, bucket, remote):
    copy = remote.create_bucket()
    with relayed(remote) as (relay, far):
        relay.hangs_at = f"PUT /{copy}/bad-".encode()
        replication.configure(far, rule(copy))
        for number in range(40):
            customer.upload(bucket, f"bad-{number}", 1)
            if number == 10:
                customer.upload(bucket, "among-them", 1)

        for number in range(20):
            customer.upload(bucket, f"good-{number}", 1)

        # None of the others has timed out yet.
        replication.wait_for_counts(backlog=40, failed=0)


def test_a_refused_version_goes_ahead_of_the_next_or_stays_counted(replication, s3, bucket, remote):
    copy = remote.create_bucket()
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    boto3_client(remote).put_bucket_versioning(Bucket=copy, VersioningConfiguration=ENABLED)
    with relayed(remote) as (relay, far):
        relay.resets_at = b"x-amz-meta-bad"
        replication.configure(far, rule(copy))
        bad = {"Bucket": bucket, "Body": b"1", "Metadata": {"bad": "yes"}}
        overtaken = s3.put_object(**bad, Key="overtaken")
        s3.put_object(**bad, Key="recovered")
        s3.put_object(Bucket=bucket, Key="overtaken", Body=b"22")
        replication.wait_for_counts(backlog=2, failed=2)

        relay.resets_at = None
        s3.put_object(Bucket=bucket, Key="recovered", Body=b"22")

        replication.wait_for_counts(backlog=1, failed=1)
        assert versions(remote, copy) == [("overtaken", 2), ("recovered", 2), ("recovered", 1)]
        s3.delete_object(Bucket=bucket, Key="overtaken", VersionId=overtaken["VersionId"])
        assert replication.status()["backlog"] == 0


@pytest.mark.parametrize("first", [0, 1], ids=["write-arrives-first", "delete-arrives-first"])
@pytest.mark.parametrize("last", ["write", "delete"])
@pytest.mark.parametrize("versioned", [False, True])
def test_of_a_write_and_a_delete_that_cross_the_later_wins(
    replication, remote, versioned, last, first
):
    writer, deleter = replication, Replication(remote, remote.create_bucket())
    with relayed(deleter.owner) as (out, far), relayed(writer.owner) as (back, near):
        for site in (writer, deleter) * versioned:
            versioning = {"Bucket": site.bucket, "VersioningConfiguration": ENABLED}
            boto3_client(site.owner).put_bucket_versioning(**versioning)
        writer.configure(far, rule(deleter.bucket))
        deleter.configure(near, rule(writer.bucket))
        writer.owner.upload(writer.bucket, "key", 1)
        writer.drain()
        deleter.drain()
        out.cut()
        back.cut()
        changes = [
            lambda: writer.owner.upload(writer.bucket, "key", 2),
            lambda: remote.send("DELETE", f"/{deleter.bucket}/key").expect(204),
        ]
        for change in changes if last == "delete" else changes[::-1]:
            change()

        for relay, site in [(out, writer), (back, deleter)][:: -1 if first else 1]:
            relay.restore()

            def is_answered(site=site):
                status = site.status()
                assert status["backlog"] == status["failed"]

            eventually(is_answered)
        writer.drain()
        deleter.drain()

    assert etags(writer.owner, writer.bucket) == etags(remote, deleter.bucket)
    assert keys(remote, deleter.bucket) == (["key"] if last == "write" else [])


@pytest.fixture(scope="module")
def kept_format(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("kept"), "--keep-format") as server:
        yield server.root


def test_two_sites_work_in_format_1(kept_format):
    owner = create_customer(kept_format)
    s3 = boto3_client(owner)
    here, there = (Replication(owner, locked_bucket(owner)) for _ in range(2))
    here.configure(None, rule(there.bucket))
    there.configure(None, rule(here.bucket))
    there.drain()
    for key in ("kept", "gone"):
        owner.upload(here.bucket, key, 1)
    here.drain()

    s3.put_object_legal_hold(Bucket=here.bucket, Key="kept", LegalHold=ON)
    s3.delete_object(Bucket=there.bucket, Key="gone")

    here.drain()
    there.drain()
    assert keys(owner, here.bucket) == keys(owner, there.bucket) == ["kept"]
    assert s3.get_object_legal_hold(Bucket=there.bucket, Key="kept")["LegalHold"] == ON


def test_a_replica_of_format_1_does_not_replace_its_original(kept_format):
    owner = create_customer(kept_format)
    swift, segments = create_subuser(kept_format, owner).client, owner.create_bucket()
    here, there = (Replication(owner, owner.create_bucket()) for _ in range(2))
    for name in ("whole", "grown"):
        swift.put_object(segments, f"{name}/1", b"first")
        swift.put_object(
            here.bucket, name, b"", headers={"X-Object-Manifest": f"{segments}/{name}"}
        )
    here.configure(None, rule(there.bucket))
    here.drain()
    swift.put_object(segments, "grown/2", b"second")

    there.configure(None, rule(here.bucket))

    there.wait_for_counts(backlog=1, failed=1)
    assert [there.status_of(name) for name in ("whole", "grown")] == ["REPLICA", "FAILED"]
    for name in ("whole", "grown"):
        assert "x-object-manifest" in swift.head_object(here.bucket, name)
