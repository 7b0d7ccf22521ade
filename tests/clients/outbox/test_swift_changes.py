"""What Swift writes is replicated and announced as what S3 writes is."""

import json

import pytest

from harness.notifications import create_topic
from harness.receiver import key_of
from harness.replication import rule
from harness.swift import create_subuser


@pytest.fixture
def swift(root, customer):
    return create_subuser(root, customer).client


@pytest.fixture
def copy(replication, remote):
    name = remote.create_bucket()
    replication.configure(remote, rule(name))
    return name


def test_each_change_has_its_event(swift, customer, bucket, receiver):
    topic = create_topic(customer, receiver.url).watch(bucket)
    response = {}

    swift.put_object(bucket, "kept", b"text", response_dict=response)
    swift.copy_object(bucket, "kept", f"/{bucket}/copy", headers={"X-Delete-After": "1"})
    swift.delete_object(bucket, "kept")

    records = receiver.wait_for(4)
    topic.drain()
    names = {
        key: [record["eventName"] for record in records if key_of(record) == key]
        for key in ("kept", "copy")
    }
    assert names == {
        "kept": ["ObjectCreated:Put", "ObjectRemoved:Delete"],
        "copy": ["ObjectCreated:Copy", "LifecycleExpiration:Delete"],
    }
    (put,) = (record for record in records if record["eventName"] == "ObjectCreated:Put")
    assert put["responseElements"]["x-amz-request-id"] == response["headers"]["x-trans-id"]
    assert put["userIdentity"]["principalId"] == customer.id


def test_metadata_follows(swift, replication, bucket, remote, copy):
    swift.put_object(bucket, "key", b"text", headers={"X-Object-Meta-Stage": "draft"})
    replication.drain()

    swift.post_object(bucket, "key", {"X-Object-Meta-Stage": "final"})
    replication.drain()
    replica = remote.send("GET", f"/{copy}/key").expect(200)
    assert (replica.body, replica.headers["x-amz-meta-stage"]) == (b"text", "final")


def test_a_large_object_arrives_as_its_data(swift, replication, customer, bucket, remote, copy):
    segments = customer.create_bucket()
    swift.put_object(segments, "part/1", b"first ")
    swift.put_object(segments, "part/2", b"second")
    manifest = json.dumps([{"path": f"/{segments}/part/{number}"} for number in (2, 1)])

    swift.put_object(bucket, "dynamic", b"", headers={"X-Object-Manifest": f"{segments}/part/"})
    swift.put_object(bucket, "static", manifest, query_string="multipart-manifest=put")

    replication.drain()
    read = [remote.send("GET", f"/{copy}/{key}").expect(200).body for key in ("dynamic", "static")]
    assert read == [b"first second", b"secondfirst "]
