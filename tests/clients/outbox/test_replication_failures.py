"""A destination that fails is reported, costs the source nothing, and catches up."""

import json
from dataclasses import replace

import pytest

from harness.caller import Keys
from harness.clients import boto3_client
from harness.customers import create_customer, unique
from harness.relay import Relay, relayed
from harness.replication import ENABLED, Replication, contents, etags, keys, rule
from harness.server import Server
from harness.waiting import eventually


def test_an_outage_shows_and_is_made_up_for(replication, customer, bucket, remote):
    copy = remote.create_bucket()
    with relayed(remote) as (relay, far):
        replication.configure(far, rule(copy))
        replication.drain()
        idle = {"backlog": 0, "failed": 0, "lag_seconds": 0, "copying_existing": False}
        assert replication.status() == idle | {"bucket": copy, "last_error": None}

        relay.cut()
        for number in range(3):
            customer.upload(bucket, f"key-{number}", number)

        def lagging():
            assert replication.status()["lag_seconds"] > 0

        status = replication.wait_for_error("cannot be reached")
        assert (status["backlog"], status["failed"]) == (3, 0)
        assert status["last_error"]["time"]
        assert replication.status_of("key-0") == "PENDING"
        eventually(lagging)

        relay.restore()
        replication.drain()

    assert replication.status().items() >= idle.items()
    assert replication.status_of("key-0") == "COMPLETED"
    assert Replication(remote, copy).status_of("key-0") == "REPLICA"
    assert contents(remote, copy) == contents(customer, bucket)


@pytest.mark.parametrize(
    "error", ["cannot be reached", "InvalidAccessKeyId", "SignatureDoesNotMatch"]
)
def test_a_mistake_is_named_and_drops_nothing(replication, bucket, destination, nowhere, error):
    owner, copy, right = replication.owner, destination.create_bucket(), destination.keys
    mistake = {
        "cannot be reached": {"endpoint": f"http://{nowhere}"},
        "InvalidAccessKeyId": {"keys": Keys("UNKNOWNACCESSKEY0000", right.secret)},
        "SignatureDoesNotMatch": {"keys": Keys(right.access, "not-the-secret")},
    }[error]
    # Nothing but the backlog can bring these writes to the destination.
    only_new = rule(copy, ExistingObjectReplication={"Status": "Disabled"})
    destination.upload(copy, "gone", 1)
    replication.configure(replace(destination, **mistake), only_new)

    for key, size in [("small", 1), ("large", 300_000), ("gone", 1)]:
        owner.upload(bucket, key, size)
    owner.send("DELETE", f"/{bucket}/gone").expect(204)

    replication.wait_for_error(error)
    assert replication.status_of("small") == "PENDING"
    replication.configure(destination, only_new)
    replication.drain()
    assert etags(destination, copy) == etags(owner, bucket)


def test_a_missing_bucket_is_named_and_waited_for(replication, customer, bucket, destination):
    copy = unique("bucket")
    replication.configure(destination, rule(copy))
    customer.upload(bucket, "key", 1)
    replication.wait_for_error("NoSuchBucket")

    destination.send("PUT", f"/{copy}").expect(200)

    replication.drain()
    assert keys(destination, copy) == ["key"]


def test_a_refused_object_holds_up_no_other_and_is_retried(replication, customer, bucket, remote):
    copy, there = remote.create_bucket(), boto3_client(remote)
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:PutObject"}
    policy = {"Statement": denial | {"Resource": f"arn:aws:s3:::{copy}/barred/*"}}
    there.put_bucket_policy(Bucket=copy, Policy=json.dumps(policy))
    replication.configure(remote, rule(copy))
    replication.drain()

    customer.upload(bucket, "barred/key", 1)
    replication.wait_for_status_of("barred/key", "FAILED")
    assert replication.wait_for_error("AccessDenied")["failed"] == 1
    for number in range(40):
        customer.upload(bucket, f"free/{number}", 1)
    for number in range(40):
        replication.wait_for_status_of(f"free/{number}", "COMPLETED")

    there.delete_bucket_policy(Bucket=copy)

    replication.wait_for_status_of("barred/key", "COMPLETED")
    replication.drain()
    assert replication.status()["failed"] == 0
    assert etags(remote, copy) == etags(customer, bucket)


def test_versions_arrive_in_the_order_of_their_writing(replication, s3, bucket, destination):
    copy, there = destination.create_bucket(), boto3_client(destination)
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    there.put_bucket_versioning(Bucket=copy, VersioningConfiguration=ENABLED)
    with relayed(destination) as (relay, far):
        replication.configure(far, rule(copy))
        replication.drain()
        relay.cut()
        # Were they sent at once, the small ones would overtake the large.
        sizes = [2_000_000, 1, 1_000_000, 2, 3, 500_000, 4]
        for size in sizes:
            replication.owner.upload(bucket, "key", size)
        s3.delete_object(Bucket=bucket, Key="key")

        relay.restore()
        replication.drain()

    listed = there.list_object_versions(Bucket=copy)
    assert [version["Size"] for version in reversed(listed["Versions"])] == sizes
    assert [marker["IsLatest"] for marker in listed["DeleteMarkers"]] == [True]


def test_a_copy_that_was_not_answered_is_sent_again(replication, customer, bucket, remote):
    copy = remote.create_bucket()
    with relayed(remote) as (relay, far):
        replication.configure(far, rule(copy))
        relay.mute()
        customer.upload(bucket, "key", 1)
        eventually(lambda: remote.send("HEAD", f"/{copy}/key").expect(200))
        assert replication.status_of("key") == "PENDING"
        remote.send("DELETE", f"/{copy}/key").expect(204)

        relay.restore()

        replication.drain()
    assert keys(remote, copy) == ["key"]


def test_a_missing_destination_holds_up_no_other_of_the_bucket(replication, bucket, remote):
    absent, healthy = unique("bucket"), remote.create_bucket()
    replication.configure(remote, rule(absent, Priority=2), rule(healthy))
    replication.drain()

    for number in range(20):
        replication.owner.upload(bucket, f"key-{number}", 1)

    def only_one_is_behind():
        backlogs = {name: status["backlog"] for name, status in replication.destinations().items()}
        assert backlogs == {absent: 20, healthy: 0}

    eventually(only_one_is_behind)
    assert etags(remote, healthy) == etags(replication.owner, bucket)
    assert replication.status_of("key-0") == "PENDING"


def test_destinations_that_never_answer_hold_up_no_other(replication, customer, remote, silent):
    stuck = [Replication(customer, customer.create_bucket()) for _ in range(8)]
    for source in stuck:
        source.configure(replace(remote, endpoint=f"http://{silent}"), rule("copy"))
        source.drain()
        for number in range(20):
            customer.upload(source.bucket, f"key-{number}", 1)
    replication.configure(remote, rule(remote.create_bucket()))

    customer.upload(replication.bucket, "key", 1)

    replication.wait_for_status_of("key", "COMPLETED")
    for source in stuck:
        # No error yet: the healthy copy did not have to wait for these to time out.
        assert source.status().items() >= {"backlog": 20, "last_error": None}.items()
        customer.send("DELETE", f"/{source.bucket}?replication").expect(200)


def test_https_needs_a_certificate_that_the_system_trusts(
    replication, second_server, remote, authority, tmp_path, monkeypatch
):
    copy = remote.create_bucket()
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.certificate))
    with (
        Relay(second_server.endpoint, tls=authority.server_context) as relay,
        Server(tmp_path, "--allow-egress", "127.0.0.1") as trusting,
    ):
        owner = create_customer(trusting.root)
        trusted = Replication(owner, owner.create_bucket())
        for key, source in {"doubted": replication, "trusted": trusted}.items():
            source.configure(replace(remote, endpoint=f"https://{relay.address}"), rule(copy))
            source.owner.upload(source.bucket, key, 1)

        replication.wait_for_error("certificate")
        trusted.drain()

    assert keys(remote, copy) == ["trusted"]
