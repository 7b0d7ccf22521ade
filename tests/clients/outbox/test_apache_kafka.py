"""Events to Apache Kafka itself, read back with kcat."""

import time

import pytest

from harness.apache_kafka import THROTTLED_BYTES_PER_SECOND, THROTTLED_USER, running_apache_kafka
from harness.notifications import create_topic
from harness.receiver import key_of, only_record
from harness.waiting import eventually

TLS = {"use-ssl": "true", "ca-location": "ours.pem"}


@pytest.fixture(scope="module")
def broker(tmp_path_factory, authority):
    with running_apache_kafka(tmp_path_factory.mktemp("kafka"), authority) as broker:
        yield broker


def sizes_by_key(broker, topic):
    topic.drain(seconds=60)
    sizes = {}
    for message in broker.messages(topic.name):
        record = only_record(message["payload"])
        sizes.setdefault(key_of(record), []).append(record["s3"]["object"]["size"])
    return sizes


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_events_wait_for_the_right_password_and_arrive_once(customer, bucket, broker, mechanism):
    attributes, names = TLS | {"mechanism": mechanism}, [f"key-{number}" for number in range(6)]
    topic = create_topic(customer, broker.sasl_url(password="wrong"), attributes).watch(bucket)
    for size in range(3):
        for name in names:
            customer.upload(bucket, name, size)
    topic.wait_for_error("refused the user or the password")

    topic.update(broker.sasl_url(), attributes)

    assert sizes_by_key(broker, topic) == {name: [0, 1, 2] for name in names}


def test_a_throttled_event_is_sent_once(customer, bucket, broker):
    # Each event alone is more than the quota allows in a second.
    attributes = TLS | {"OpaqueData": "x" * THROTTLED_BYTES_PER_SECOND}
    topic = create_topic(customer, broker.sasl_url(THROTTLED_USER), attributes).watch(bucket)
    began = time.monotonic()

    for size in range(5):
        customer.upload(bucket, "key", size)

    topic.drain(seconds=60)
    assert time.monotonic() - began > 2, "the broker has not throttled"
    assert sizes_by_key(broker, topic) == {"key": [0, 1, 2, 3, 4]}


def test_an_event_that_is_too_large_is_set_aside(customer, s3, bucket, broker):
    topic = create_topic(customer, broker.url, {"OpaqueData": "x" * 2000}).watch(bucket)

    s3.put_object(Bucket=bucket, Key="large", Metadata={"note": "x" * 1900})
    s3.put_object(Bucket=bucket, Key="small")

    def only_one_is_left():
        assert topic.attributes().items() >= {"Backlog": "1", "Refused": "1"}.items()

    eventually(only_one_is_left, seconds=60)
    sent = [key_of(only_record(message["payload"])) for message in broker.messages(topic.name)]
    assert sent == ["small"]
