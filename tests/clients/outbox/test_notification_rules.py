"""`/BUCKET?notification`: what it takes, what it gives back, and to whom."""

import pytest

from harness.ceph import Admin
from harness.customers import create_customer
from harness.notifications import create_topic, notification, put_notifications
from harness.s3 import refusal


@pytest.fixture
def arn(customer, nowhere):
    return create_topic(customer, f"http://{nowhere}").arn


def ids(caller, bucket, query=""):
    read = caller.send("GET", f"/{bucket}?notification{query}").xml()
    assert read.tag == "{http://s3.amazonaws.com/doc/2006-03-01/}NotificationConfiguration"
    return [element.text for element in read.findall("{*}TopicConfiguration/{*}Id")]


def test_boto3_reads_back_what_it_set_and_can_clear_it(s3, bucket, arn):
    rules = [{"Name": "prefix", "Value": "in/"}, {"Name": "suffix", "Value": ".jpg"}]
    topics = [
        {"Id": "all", "TopicArn": arn, "Events": ["s3:ObjectCreated:*", "s3:ObjectRemoved:*"]},
        {
            "Id": "pictures",
            "TopicArn": arn,
            "Events": ["s3:ObjectCreated:Put"],
            "Filter": {"Key": {"FilterRules": rules}},
        },
    ]

    for configuration in ({"TopicConfigurations": topics}, {}):
        s3.put_bucket_notification_configuration(
            Bucket=bucket, NotificationConfiguration=configuration
        )
        read = s3.get_bucket_notification_configuration(Bucket=bucket)
        del read["ResponseMetadata"]
        assert read == configuration


def test_the_guides_filters_read_back(customer, bucket, arn):
    filters = {
        "S3Key": {"regex": r"[a-z]+<\d>&"},
        "S3Metadata": {"x-amz-meta-colour": "red", "x-amz-meta-size": "9"},
        "S3Tags": {"kind": "picture"},
    }
    put_notifications(customer, bucket, notification("one", arn, **filters)).expect(200)

    read = customer.send("GET", f"/{bucket}?notification").xml()

    for kind, rules in filters.items():
        found = read.findall(f"{{*}}TopicConfiguration/{{*}}Filter/{{*}}{kind}/{{*}}FilterRule")
        assert {rule.findtext("{*}Name"): rule.findtext("{*}Value") for rule in found} == rules


def test_a_put_replaces_the_whole_configuration(customer, bucket, arn):
    for name in ("first", "second"):
        put_notifications(customer, bucket, notification(name, arn)).expect(200)
    assert ids(customer, bucket) == ["second"]


def test_notifications_are_read_and_deleted_by_id(customer, bucket, arn):
    assert ids(customer, bucket) == []
    three = [notification(name, arn) for name in ("a", "b b", "c")]
    put_notifications(customer, bucket, *three).expect(200)
    assert ids(customer, bucket, "=b%20b") == ["b b"]

    for _ in range(2):
        customer.send("DELETE", f"/{bucket}?notification=b%20b").expect(204)

    assert ids(customer, bucket) == ["a", "c"]
    assert refusal(customer.send("GET", f"/{bucket}?notification=b%20b")) == (404, "NoSuchKey")
    customer.send("DELETE", f"/{bucket}?notification").expect(204)
    assert ids(customer, bucket) == []


INVALID = (400, "InvalidArgument")


@pytest.mark.parametrize(
    ("xml", "error"),
    [
        ("<TopicConfiguration>", (400, "MalformedXML")),
        ("<TopicConfiguration><Topic>ARN</Topic></TopicConfiguration>", INVALID),
        ("<TopicConfiguration><Id>new</Id></TopicConfiguration>", INVALID),
        (notification("new", "orders"), INVALID),
        (notification("new", "ARN", "s3:ObjectEaten:*"), INVALID),
        (notification("new", "ARN", S3Key={"infix": "a"}), INVALID),
        (notification("new", "ARN", S3Key={"regex": "(open"}), INVALID),
        (notification("new", "ARN") * 2, INVALID),
        (notification("new", "arn:aws:sns:default::absent"), (404, "NoSuchKey")),
    ],
    ids=["cut", "no-id", "no-topic", "arn", "event", "rule", "regex", "twice", "absent-topic"],
)
def test_a_bad_configuration_changes_nothing(customer, bucket, arn, xml, error):
    put_notifications(customer, bucket, notification("old", arn)).expect(200)

    assert refusal(put_notifications(customer, bucket, xml.replace("ARN", arn))) == error

    assert ids(customer, bucket) == ["old"]


def test_another_users_topic_cannot_be_named(root, arn):
    other = create_customer(root)
    reply = put_notifications(other, other.create_bucket(), notification("theirs", arn))
    assert refusal(reply) == (404, "NoSuchKey")


@pytest.mark.parametrize("method", ["GET", "PUT", "DELETE"])
def test_others_are_refused_and_a_missing_bucket_is_named(root, customer, bucket, method):
    body = b"<NotificationConfiguration/>" if method == "PUT" else b""
    for stranger in (create_customer(root), customer.with_keys(None)):
        reply = stranger.send(method, f"/{bucket}?notification", body)
        assert refusal(reply) == (403, "AccessDenied")
    reply = customer.send(method, f"/{bucket}-absent?notification", body)
    assert refusal(reply) == (404, "NoSuchBucket")


def test_a_buckets_next_owner_is_not_watched(root, customer, bucket, nowhere):
    topic, heir = create_topic(customer, f"http://{nowhere}").watch(bucket), create_customer(root)

    Admin(root).do(f"PUT bucket?bucket={bucket}&uid={heir.id}")

    heir.upload(bucket, "key", 1)
    assert (ids(heir, bucket), topic.backlog()) == ([], 0)


def test_notifications_go_with_their_bucket(customer, bucket, arn):
    put_notifications(customer, bucket, notification("old", arn)).expect(200)
    customer.send("DELETE", f"/{bucket}").expect(204)
    customer.send("PUT", f"/{bucket}").expect(200)
    assert ids(customer, bucket) == []
