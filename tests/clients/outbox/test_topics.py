"""Topics, through boto3 and through the forms of Ceph's guide."""

import json
from dataclasses import replace
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest

from harness.audit import last_audited
from harness.ceph import Admin
from harness.customers import create_customer, unique
from harness.notifications import create_topic, sns_client
from harness.refusals import refused


@pytest.fixture
def sns(customer):
    return sns_client(customer)


def post(caller, fields, headers=None):
    headers = {"Content-Type": "application/x-www-form-urlencoded"} | (headers or {})
    return caller.send("POST", "/", urlencode(fields).encode(), headers)


def document(reply, status=200):
    root = ElementTree.fromstring(reply.expect(status).body)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def creation(name, endpoint):
    # The guide lets the numbers start anywhere, and the fields come in any order.
    return {
        "Attributes.entry.8.value": endpoint,
        "Action": "CreateTopic",
        "Attributes.entry.3.key": "OpaqueData",
        "Attributes.entry.5.key": "amqp-exchange",
        "Attributes.entry.5.value": "events",
        "Attributes.entry.8.key": "push-endpoint",
        "Attributes.entry.3.value": "a <b> & ü+",
        "Name": name,
    }


def arns(sns):
    return sorted(topic["TopicArn"] for topic in sns.list_topics()["Topics"])


def test_boto3_creates_reads_lists_and_deletes(sns, customer, nowhere):
    endpoint = f"http://{nowhere}/hook?a=1&b=2"
    assert arns(sns) == []

    topic = create_topic(customer, endpoint, {"OpaqueData": "billing", "persistent": "true"})

    assert topic.arn == f"arn:aws:sns:default::{topic.name}"
    attributes = topic.attributes()
    described = json.loads(attributes.pop("EndPoint"))
    assert (described["EndpointAddress"], described["EndpointTopic"]) == (endpoint, topic.name)
    assert attributes == {
        "User": customer.id,
        "Name": topic.name,
        "TopicArn": topic.arn,
        "OpaqueData": "billing",
        "Backlog": "0",
        "Refused": "0",
        "LagSeconds": "0",
        "LastError": "",
        "LastErrorTime": "",
    }
    assert arns(sns) == [topic.arn]

    sns.delete_topic(TopicArn=topic.arn)
    assert arns(sns) == []
    with refused("NotFound"):
        topic.attributes()
    assert sns.delete_topic(TopicArn=topic.arn)["ResponseMetadata"]["HTTPStatusCode"] == 200


@pytest.mark.parametrize("signature", ["v2", "v4"])
def test_the_guides_forms_get_the_guides_replies(customer, nowhere, signature):
    owner, endpoint = replace(customer, signature=signature), f"amqp://{nowhere}/vhost"

    created = document(post(owner, creation("orders", endpoint)))
    arn = created.findtext("CreateTopicResult/TopicArn")
    got = document(post(owner, {"Action": "GetTopic", "TopicArn": arn}))
    listed = document(post(owner, {"Action": "ListTopics"}))
    deleted = document(post(owner, {"Action": "DeleteTopic", "TopicArn": arn}))

    replies = {"CreateTopic": created, "GetTopic": got, "ListTopics": listed}
    for action, reply in (replies | {"DeleteTopic": deleted}).items():
        assert reply.tag == f"{action}Response"
        assert reply.findtext("ResponseMetadata/RequestId")
    for topic in (got.find("GetTopicResult/Topic"), listed.find("ListTopicsResult/Topics/member")):
        fields = [topic.findtext(name) for name in ("User", "Name", "TopicArn", "OpaqueData")]
        assert fields == [customer.id, "orders", "arn:aws:sns:default::orders", "a <b> & ü+"]
        assert topic.findtext("EndPoint/EndpointAddress") == endpoint
        assert topic.findtext("EndPoint/EndpointTopic") == "orders"
        assert "amqp-exchange=events" in topic.findtext("EndPoint/EndpointArgs")


@pytest.mark.parametrize(
    ("fields", "status", "code"),
    [
        ({"Action": "Dance"}, 400, "InvalidAction"),
        ({"Action": "CreateTopic"}, 400, "InvalidParameter"),
        ({"Action": "CreateTopic", "Name": "a:b"}, 400, "InvalidParameter"),
        ({"Action": "CreateTopic", "Name": "a" * 300}, 400, "InvalidParameter"),
        ({"Action": "GetTopic"}, 400, "InvalidParameter"),
        ({"Action": "GetTopic", "TopicArn": "arn:aws:s3:::orders"}, 400, "InvalidParameter"),
        ({"Action": "GetTopic", "TopicArn": "arn:aws:sns:default::absent"}, 404, "NotFound"),
    ],
)
def test_errors_have_the_shape_that_sns_clients_read(customer, fields, status, code):
    error = document(post(customer, fields), status)
    assert (error.tag, error.findtext("Error/Code")) == ("ErrorResponse", code)
    assert error.findtext("Error/Message")


@pytest.mark.parametrize(
    ("endpoint", "attributes"),
    [
        ("ftp://{}", {}),
        ("http://", {}),
        ("http://127.0.0.1:99999", {}),
        ("https://{}", {"verify-ssl": "perhaps"}),
        ("amqp://{}", {}),
        ("amqp://{}", {"amqp-exchange": "events", "amqp-ack-level": "all"}),
        ("kafka://{}", {"kafka-ack-level": "routable"}),
        ("kafka://{}", {"use-ssl": "perhaps"}),
        ("kafka://app:password@{}", {"use-ssl": "true", "mechanism": "GUESS"}),
    ],
)
def test_a_bad_attribute_makes_no_topic(sns, customer, nowhere, endpoint, attributes):
    with refused("InvalidParameter"):
        create_topic(customer, endpoint.format(nowhere), attributes)
    assert arns(sns) == []


def test_topics_are_for_signed_in_users(customer, nowhere):
    for fields in (creation("orders", f"http://{nowhere}"), {"Action": "ListTopics"}):
        post(customer.with_keys(None), fields).expect(403)


def test_each_user_has_topics_of_their_own(root, customer, nowhere):
    other = create_customer(root)
    ours = create_topic(customer, f"http://{nowhere}", {"OpaqueData": "ours"})

    assert arns(sns_client(other)) == []
    with refused("NotFound"):
        replace(ours, owner=other).attributes()
    theirs = create_topic(other, f"http://{nowhere}", {"OpaqueData": "theirs"}, ours.name)
    assert theirs.attributes()["OpaqueData"] == "theirs"
    sns_client(other).delete_topic(TopicArn=ours.arn)

    assert ours.attributes()["OpaqueData"] == "ours"


def test_an_arn_names_the_tenant(root, nowhere):
    tenant = unique("tenant").replace("-", "_")
    topic = create_topic(Admin(root).create_customer(uid=f"{tenant}$app"), f"http://{nowhere}")
    assert topic.arn == topic.attributes()["TopicArn"]
    assert topic.arn == f"arn:aws:sns:default:{tenant}:{topic.name}"


def test_a_new_user_with_an_old_id_inherits_no_topics(root, nowhere):
    admin = Admin(root)
    first = admin.create_customer()
    create_topic(first, f"http://{nowhere}")

    admin.do(f"DELETE user?uid={first.id}")

    assert arns(sns_client(admin.create_customer(uid=first.id))) == []


def test_a_password_travels_only_over_https(sns, customer, nowhere):
    customer = replace(customer, signature="v4")
    plain, secure = {"X-Forwarded-Proto": "http"}, {"X-Forwarded-Proto": "https"}
    post(customer, creation("open", f"amqp://{nowhere}"), plain).expect(200)
    post(customer, {"Action": "ListTopics"}, plain).expect(200)
    create = creation("locked", f"amqp://app:hidden-word@{nowhere}")
    arn = {"TopicArn": "arn:aws:sns:default::locked"}
    reads = [{"Action": "GetTopic"} | arn, {"Action": "GetTopicAttributes"} | arn]

    post(customer, create, plain).expect(400)
    assert arns(sns) == ["arn:aws:sns:default::open"]

    for fields in [create, *reads, {"Action": "ListTopics"}]:
        reply = post(customer, fields, plain)
        assert "HTTPS" in document(reply, 400).findtext("Error/Message")
        assert b"hidden-word" not in reply.body
        post(customer, fields, secure).expect(200)
    post(customer, {"Action": "DeleteTopic"} | arn, plain).expect(200)


def test_a_topics_password_is_audited_when_it_is_shown(root, customer, nowhere):
    arn = create_topic(customer, f"http://app:hidden-word@{nowhere}").arn

    assert "hidden-word" in str(sns_client(customer).get_topic_attributes(TopicArn=arn))

    name = arn.rsplit(":", 1)[1]
    assert last_audited(root) == [f"user {customer.id}: password of topic {name} shown"]
