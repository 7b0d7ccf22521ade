"""Events to librdkafka's mock cluster, read back with kcat."""

from contextlib import contextmanager

import pytest

from harness.kafka import running_kafka
from harness.notifications import create_topic
from harness.receiver import key_of, only_record, without_repeats
from harness.relay import Relay
from harness.waiting import eventually


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with running_kafka(tmp_path_factory.mktemp("kafka"), brokers=1) as cluster:
        yield cluster


@contextmanager
def in_front_of(broker, tls=None):
    """A relay that the broker seems to advertise, so that no connection goes around it."""
    with Relay(broker.url, tls=tls) as relay:
        real, relayed = (b"127.0.0.1" + port.to_bytes(4) for port in (*broker.ports, relay.port))
        relay.rewrites[real] = relayed
        yield relay


def records(cluster, topic, count):
    def arrived():
        messages = cluster.messages(topic.name)
        assert len(messages) == count
        return [only_record(message["payload"]) for message in messages]

    return eventually(arrived, seconds=40)


@pytest.mark.parametrize("level", ["none", "broker"])
def test_a_keys_events_are_in_order_in_one_partition(customer, bucket, kafka, level):
    topic = create_topic(customer, kafka.url, {"kafka-ack-level": level}).watch(bucket)
    names = [f"key-{number}" for number in range(16)]

    for size in range(4):
        for name in names:
            customer.upload(bucket, name, size)

    topic.drain()
    records(kafka, topic, 64)
    partitions, sizes = {}, {}
    for message in kafka.messages(topic.name):
        record = only_record(message["payload"])
        assert partitions.setdefault(key_of(record), message["partition"]) == message["partition"]
        sizes.setdefault(key_of(record), []).append(record["s3"]["object"]["size"])
    assert sizes == {name: [0, 1, 2, 3] for name in names}
    assert len(set(partitions.values())) > 1


@pytest.mark.parametrize("level", ["none", "broker"])
def test_events_wait_for_a_cluster_that_is_down(customer, bucket, broker, level):
    with in_front_of(broker) as relay:
        relay.cut()
        topic = create_topic(customer, f"kafka://{relay.address}", {"kafka-ack-level": level})
        topic.watch(bucket)
        for size in range(5):
            customer.upload(bucket, "key", size)
        topic.wait_for_error("cannot be reached")

        relay.restore()

        sizes = [record["s3"]["object"]["size"] for record in records(broker, topic, 5)]
        assert sizes == list(range(5))


@pytest.fixture
def relay(broker):
    with in_front_of(broker) as relay:
        yield relay


@pytest.fixture
def unanswered(customer, bucket, broker, relay):
    """Gives a topic whose second event reached the broker, of which the gateway heard nothing."""

    def unanswered(attributes):
        topic = create_topic(customer, f"kafka://{relay.address}", attributes).watch(bucket)
        customer.upload(bucket, "key", 1)
        topic.drain()
        records(broker, topic, 1)
        relay.mute()
        customer.upload(bucket, "key", 2)
        records(broker, topic, 2)
        return topic

    return unanswered


def test_by_default_an_event_is_repeated_until_it_is_acknowledged(unanswered, broker, relay):
    topic = unanswered({})
    assert topic.backlog() == 1

    relay.restore()

    topic.drain()
    assert len(without_repeats(records(broker, topic, 3))) == 2


def test_level_none_waits_for_no_acknowledgement(unanswered):
    topic = unanswered({"kafka-ack-level": "none"})
    topic.drain(seconds=10)
    assert topic.attributes()["LastError"] == ""


@pytest.mark.parametrize("trust", [{"ca-location": "ours.pem"}, {"verify-ssl": "false"}], ids=str)
def test_tls_waits_for_a_reason_to_trust(customer, bucket, broker, authority, trust):
    with in_front_of(broker, authority.server_context) as relay:
        endpoint = f"kafka://{relay.address}"
        topic = create_topic(customer, endpoint, {"use-ssl": "true"}).watch(bucket)
        customer.upload(bucket, "key", 1)
        topic.wait_for_error("certificate")
        assert relay.sent == b""

        topic.update(endpoint, {"use-ssl": "true"} | trust)

        assert key_of(records(broker, topic, 1)[0]) == "key"
        assert b"ObjectCreated:Put" in relay.sent
