"""Events to HTTP and HTTPS endpoints, and what a topic does while its endpoint fails."""

import base64
from collections import Counter

import pytest

from harness.notifications import create_topic, notification, put_notifications, sns_client
from harness.receiver import key_of
from harness.relay import Relay


def test_the_path_query_and_password_of_the_endpoint_are_used(customer, bucket, receiver):
    endpoint = f"http://app:p%40ss@127.0.0.1:{receiver.port}/hooks/a%20b?token=1&x=y"
    create_topic(customer, endpoint).watch(bucket)

    customer.upload(bucket, "key", 1)

    receiver.wait_for(1)
    (post,) = receiver.posts
    assert post.target == "/hooks/a%20b?token=1&x=y"
    assert post.headers["Authorization"] == f"Basic {base64.b64encode(b'app:p@ss').decode()}"


@pytest.mark.parametrize("status", [200, 202, 204])
def test_any_success_ends_the_delivery(customer, bucket, receiver, status):
    receiver.answer = lambda _: status
    topic = create_topic(customer, receiver.url).watch(bucket)

    customer.upload(bucket, "key", 1)

    topic.drain()
    assert len(receiver.posts) == 1


@pytest.mark.parametrize("status", [400, 404, 429, 500])
def test_a_refused_event_is_repeated_unchanged(customer, bucket, receiver, status):
    receiver.answer = lambda _: status
    topic = create_topic(customer, receiver.url).watch(bucket)
    customer.upload(bucket, "key", 1)
    topic.wait_for_error(str(status))
    assert topic.backlog() == 1

    receiver.answer = lambda _: 200

    topic.drain()
    assert (receiver.posts[0].status, receiver.posts[-1].status) == (status, 200)
    assert receiver.records == [receiver.posts[0].record]


def test_each_keys_events_keep_their_order_through_failures(customer, bucket, receiver):
    tries = Counter()

    def refuse_some_once(record):
        tries[record["eventId"]] += 1
        return 503 if tries[record["eventId"]] == 1 and record["s3"]["object"]["size"] == 3 else 200

    receiver.answer = refuse_some_once
    create_topic(customer, receiver.url).watch(bucket)

    for size in range(10):
        for key in "abc":
            customer.upload(bucket, key, size)

    records = receiver.wait_for(30)
    for key in "abc":
        sizes = [record["s3"]["object"]["size"] for record in records if key_of(record) == key]
        assert sizes == list(range(10))


def test_a_record_tells_of_the_object_as_it_was(customer, bucket, receiver, nowhere):
    topic = create_topic(customer, f"http://{nowhere}").watch(bucket)
    customer.send("PUT", f"/{bucket}/key", b"text", {"x-amz-meta-n": "1"}).expect(200)
    customer.send("DELETE", f"/{bucket}/key").expect(204)
    customer.send("DELETE", f"/{bucket}").expect(204)

    topic.update(receiver.url)

    created, removed = receiver.wait_for(2)
    assert created["s3"]["object"]["metadata"] == [{"key": "x-amz-meta-n", "val": "1"}]
    assert (removed["eventName"], removed["s3"]["bucket"]["name"]) == (
        "ObjectRemoved:Delete",
        bucket,
    )


def test_a_corrected_endpoint_gets_the_backlog(customer, bucket, receiver, nowhere):
    topic = create_topic(customer, f"http://{nowhere}").watch(bucket)
    for key in "ab":
        customer.upload(bucket, key, 1)
    topic.wait_for_error("cannot be reached")
    assert topic.backlog() == 2

    topic.update(receiver.url)
    customer.upload(bucket, "c", 1)

    assert sorted(map(key_of, receiver.wait_for(3))) == ["a", "b", "c"]


def test_a_deleted_topic_takes_its_backlog_and_fails_no_write(customer, bucket, receiver, nowhere):
    topic = create_topic(customer, f"http://{nowhere}").watch(bucket)
    customer.upload(bucket, "before", 1)

    sns_client(customer).delete_topic(TopicArn=topic.arn)
    customer.upload(bucket, "between", 1)

    create_topic(customer, receiver.url, name=topic.name).watch(bucket)
    customer.upload(bucket, "after", 1)
    topic.drain()
    assert [key_of(record) for record in receiver.records] == ["after"]


def test_endpoints_that_never_answer_hold_up_no_other(customer, bucket, receiver, silent):
    stuck = [create_topic(customer, f"http://{silent}") for _ in range(8)]
    topics = [*stuck, create_topic(customer, receiver.url)]
    configuration = [notification(topic.name, topic.arn) for topic in topics]
    put_notifications(customer, bucket, *configuration).expect(200)

    for number in range(20):
        customer.upload(bucket, f"key-{number}", 1)

    receiver.wait_for(20)
    for topic in stuck:
        # No error yet: the healthy endpoint did not have to wait for these to time out.
        assert topic.attributes().items() >= {"Backlog": "20", "LastError": ""}.items()
        sns_client(customer).delete_topic(TopicArn=topic.arn)


def test_a_connection_serves_many_events(customer, bucket, receiver):
    with Relay(receiver.url) as relay:
        create_topic(customer, f"http://{relay.address}").watch(bucket)
        for _ in range(20):
            customer.upload(bucket, "key", 1)

        receiver.wait_for(20)

        assert relay.connections < 10


@pytest.mark.parametrize("trust", [{"ca-location": "ours.pem"}, {"verify-ssl": "false"}], ids=str)
@pytest.mark.parametrize("doubt", [{}, {"ca-location": "other.pem"}], ids=str)
def test_https_waits_for_a_reason_to_trust(customer, bucket, receiver, authority, doubt, trust):
    with Relay(receiver.url, tls=authority.server_context) as relay:
        topic = create_topic(customer, f"https://{relay.address}", doubt).watch(bucket)
        customer.upload(bucket, "key", 1)
        topic.wait_for_error("certificate")
        assert receiver.posts == []

        topic.update(f"https://{relay.address}", trust)

        receiver.wait_for(1)


def test_a_certificate_for_another_host_is_refused(customer, bucket, receiver, authority):
    with Relay(receiver.url, "127.0.0.2", authority.server_context) as relay:
        topic = create_topic(customer, f"https://{relay.address}", {"ca-location": "ours.pem"})
        topic.watch(bucket)

        customer.upload(bucket, "key", 1)

        topic.wait_for_error("certificate")
        assert receiver.posts == []


def test_one_topics_trust_is_not_lent_to_another(customer, bucket, receiver, authority):
    with Relay(receiver.url, tls=authority.server_context) as relay:
        create_topic(customer, f"https://{relay.address}", {"verify-ssl": "false"}).watch(bucket)
        customer.upload(bucket, "lax", 1)
        receiver.wait_for(1)
        strict = create_topic(customer, f"https://{relay.address}").watch(bucket)

        customer.upload(bucket, "strict", 1)

        strict.wait_for_error("certificate")
        assert [key_of(record) for record in receiver.records] == ["lax"]
