"""Which changes make an event, and what its record says."""

import json
import re
from datetime import UTC, datetime

import pytest
import requests

from harness.ceph import Admin
from harness.customers import create_customer
from harness.identity import Clients, allow, policy, trust
from harness.notifications import create_topic, notification, put_notifications
from harness.receiver import key_of
from harness.replication import ENABLED


@pytest.fixture
def topic(customer, receiver):
    return create_topic(customer, receiver.url, {"OpaqueData": 'for "billing"'})


@pytest.fixture
def events(topic, receiver):
    """Waits for the backlog, and gives the event names of each key."""

    def events():
        topic.drain()
        names = {}
        for record in receiver.records:
            names.setdefault(key_of(record), []).append(record["eventName"])
        return names

    return events


def test_a_record_is_the_guides(root, s3, customer, bucket, topic, receiver):
    topic.watch(bucket)
    key, before = 'größe 1+"2".txt', datetime.now(UTC).replace(microsecond=0)

    written = s3.put_object(
        Bucket=bucket, Key=key, Body=b"text", Metadata={"made-by": "app"}, Tagging="kind=a%20b"
    )

    (record,) = receiver.wait_for(1)
    assert receiver.posts[0].headers.get_content_type() == "application/json"
    assert record["eventId"]
    assert re.fullmatch(r"[-\d]{10}T[:\d]{8}\.\d+Z", record["eventTime"])
    assert before <= datetime.fromisoformat(record["eventTime"]) <= datetime.now(UTC)
    assert re.fullmatch("[0-9A-F]+", record["s3"]["object"]["sequencer"])
    assert record == {
        "eventVersion": "2.2",
        "eventSource": "ceph:s3",
        "awsRegion": "default",
        "eventTime": record["eventTime"],
        "eventName": "ObjectCreated:Put",
        "userIdentity": {"principalId": customer.id},
        "requestParameters": {"sourceIPAddress": record["requestParameters"]["sourceIPAddress"]},
        "responseElements": {
            "x-amz-request-id": written["ResponseMetadata"]["RequestId"],
            "x-amz-id-2": record["responseElements"]["x-amz-id-2"],
        },
        "s3": {
            "s3SchemaVersion": "1.0",
            "configurationId": "watch",
            "bucket": {
                "name": bucket,
                "ownerIdentity": {"principalId": customer.id},
                "arn": f"arn:aws:s3:default::{bucket}",
                "id": Admin(root).bucket(bucket)["id"],
            },
            "object": {
                "key": key,
                "size": 4,
                "eTag": written["ETag"].strip('"'),
                "versionId": "",
                "sequencer": record["s3"]["object"]["sequencer"],
                "metadata": [{"key": "x-amz-meta-made-by", "val": "app"}],
                "tags": [{"key": "kind", "val": "a b"}],
            },
        },
        "eventId": record["eventId"],
        "opaqueData": 'for "billing"',
    }


def test_a_record_tells_the_writer_from_the_owner(root, s3, customer, bucket, topic, receiver):
    statement = {"Effect": "Allow", "Principal": "*", "Action": "s3:PutObject", "Resource": "*"}
    s3.put_bucket_policy(Bucket=bucket, Policy=json.dumps({"Statement": statement}))
    topic.watch(bucket)
    writer = create_customer(root)

    writer.upload(bucket, "key", 1)

    (record,) = receiver.wait_for(1)
    assert record["userIdentity"]["principalId"] == writer.id
    assert record["s3"]["bucket"]["ownerIdentity"]["principalId"] == customer.id


def test_a_record_names_the_owner_of_the_role_that_wrote(root, customer, bucket, topic, receiver):
    topic.watch(bucket)
    owner = Admin(root).create_customer("&user-caps=roles=*")
    iam, name = Clients.of(owner).iam, owner.id
    trusts = policy(trust(f"arn:aws:iam:::user/{customer.id}"))
    role = iam.create_role(RoleName=name, AssumeRolePolicyDocument=trusts)["Role"]["Arn"]
    iam.put_role_policy(RoleName=name, PolicyName="all", PolicyDocument=policy(allow("s3:*")))
    grant = allow("s3:PutObject", f"arn:aws:s3:::{bucket}/*", Principal={"AWS": role})
    Clients.of(customer).s3.put_bucket_policy(Bucket=bucket, Policy=policy(grant))

    Clients.of(customer).assume(role).write(bucket)

    (record,) = receiver.wait_for(1)
    assert record["userIdentity"]["principalId"] == owner.id


CREATED = {
    "put": ["ObjectCreated:Put"],
    "post": ["ObjectCreated:Post"],
    "copy": ["ObjectCreated:Copy"],
    "parts": ["ObjectCreated:CompleteMultipartUpload"],
}
REMOVED = {key: ["ObjectRemoved:Delete"] for key in ("one", "batch")}


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ([], CREATED | REMOVED),
        (["s3:ObjectCreated:*"], CREATED),
        (["s3:ObjectRemoved:*"], REMOVED),
        *(([f"s3:{names[0]}"], {key: names}) for key, names in CREATED.items()),
        (["s3:ObjectCreated:*", "s3:ObjectCreated:Put"], CREATED),
        (["s3:ObjectRemoved:DeleteMarkerCreated", "s3:LifecycleExpiration:*"], {}),
    ],
    ids=["all", "created", "removed", *CREATED, "overlapping", "others"],
)
def test_each_way_to_change_a_key_has_its_event(s3, bucket, topic, events, asked, expected):
    for key in REMOVED:
        s3.put_object(Bucket=bucket, Key=key)
    topic.watch(bucket, *asked)

    s3.put_object(Bucket=bucket, Key="put")
    form = s3.generate_presigned_post(bucket, "post")
    assert requests.post(form["url"], form["fields"], files={"file": b"text"}).status_code == 204
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/put")
    upload = {"Bucket": bucket, "Key": "parts"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"text")["ETag"]}
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})
    s3.delete_object(Bucket=bucket, Key="one")
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "batch"}, {"Key": "absent"}]})

    assert events() == expected


def test_what_changes_no_object_makes_no_event(s3, customer, bucket, topic, events):
    customer.upload(bucket, "key", 1)
    topic.watch(bucket)

    customer.send("DELETE", f"/{bucket}/absent").expect(204)
    customer.send("PUT", f"/{bucket}/key", b"text", {"If-None-Match": "*"}).expect(412)
    customer.send("PUT", f"/{bucket}/key", b"text", {"Content-MD5": "A" * 22 + "=="}).expect(400)
    customer.with_keys(None).send("DELETE", f"/{bucket}/key").expect(403)
    upload = s3.create_multipart_upload(Bucket=bucket, Key="key")["UploadId"]
    s3.abort_multipart_upload(Bucket=bucket, Key="key", UploadId=upload)
    customer.send("DELETE", f"/{bucket}?notification")
    customer.upload(bucket, "unwatched", 1)

    assert events() == {}


def test_versions_are_named_and_sequenced(s3, bucket, topic, receiver):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    topic.watch(bucket)
    key = {"Bucket": bucket, "Key": "key"}

    version, marker = s3.put_object(**key)["VersionId"], s3.delete_object(**key)["VersionId"]
    s3.delete_object(**key, VersionId=version)

    records = receiver.wait_for(3)
    assert [(record["eventName"], record["s3"]["object"]["versionId"]) for record in records] == [
        ("ObjectCreated:Put", version),
        ("ObjectRemoved:DeleteMarkerCreated", marker),
        ("ObjectRemoved:Delete", version),
    ]
    first, second, third = (int(record["s3"]["object"]["sequencer"], 16) for record in records)
    assert first < second < third


@pytest.mark.parametrize(("versioned", "name"), [(False, "Delete"), (True, "DeleteMarkerCreated")])
def test_an_expiry_has_an_event_of_its_own(s3, bucket, topic, receiver, events, versioned, name):
    if versioned:
        s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration=ENABLED)
    s3.put_object(Bucket=bucket, Key="key")
    topic.watch(bucket, "s3:LifecycleExpiration:*", "s3:ObjectRemoved:*")
    expiry = ENABLED | {"Filter": {}, "Expiration": {"Days": 1}}

    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": [expiry]})

    receiver.wait_for(1)
    assert events() == {"key": [f"LifecycleExpiration:{name}"]}


OBJECTS = {
    "in/1.jpg": {"Metadata": {"colour": "red", "size": "9"}, "Tagging": "kind=photo&year=1"},
    "in/2.png": {"Metadata": {"colour": "red"}, "Tagging": "kind=chart"},
    "in/x.jpg": {"Metadata": {"colour": "blue"}, "Tagging": "kind=photo"},
    "out/in/1.jpg.old": {},
}
RED = {"x-amz-meta-colour": "red"}


@pytest.mark.parametrize(
    ("filters", "chosen"),
    [
        ({"S3Key": {"prefix": "in/"}}, ["in/1.jpg", "in/2.png", "in/x.jpg"]),
        ({"S3Key": {"suffix": ".jpg"}}, ["in/1.jpg", "in/x.jpg"]),
        ({"S3Key": {"regex": r"in/\d\.jpg|in/2\.png"}}, ["in/1.jpg", "in/2.png"]),
        ({"S3Key": {"prefix": "in/", "suffix": ".jpg", "regex": r".*\d.*"}}, ["in/1.jpg"]),
        ({"S3Metadata": RED}, ["in/1.jpg", "in/2.png"]),
        ({"S3Metadata": RED | {"x-amz-meta-size": "9"}}, ["in/1.jpg"]),
        ({"S3Tags": {"kind": "photo"}}, ["in/1.jpg", "in/x.jpg"]),
        ({"S3Tags": {"kind": "photo", "year": "1"}}, ["in/1.jpg"]),
        ({"S3Key": {"suffix": ".jpg"}, "S3Metadata": RED, "S3Tags": {"kind": "chart"}}, []),
    ],
    ids=["prefix", "suffix", "regex", "key", "meta", "metas", "tag", "tags", "every-kind"],
)
def test_every_rule_of_a_filter_must_match(s3, bucket, topic, events, filters, chosen):
    topic.watch(bucket, **filters)

    for key, fields in OBJECTS.items():
        s3.put_object(Bucket=bucket, Key=key, **fields)
        s3.delete_object(Bucket=bucket, Key=key)

    assert events() == {key: ["ObjectCreated:Put", "ObjectRemoved:Delete"] for key in chosen}


def test_each_notification_that_matches_sends_its_own_event(customer, bucket, topic, receiver):
    second = create_topic(customer, receiver.url)
    topics = {"a": topic, "b": topic, "c": second}
    configuration = [notification(name, topic.arn) for name, topic in topics.items()]
    put_notifications(customer, bucket, *configuration).expect(200)

    customer.upload(bucket, "key", 1)

    assert sorted(record["s3"]["configurationId"] for record in receiver.wait_for(3)) == [*topics]
