"""Events to RabbitMQ, at each level of acknowledgement."""

from urllib.parse import quote

import pytest

from harness.customers import unique
from harness.notifications import create_topic
from harness.rabbitmq import PASSWORD, USER, VHOST
from harness.receiver import key_of, only_record, without_repeats
from harness.relay import Relay
from harness.waiting import eventually

pytestmark = pytest.mark.filterwarnings("ignore:BlockingConnection is deprecated")


class Inbox:
    """A topic exchange, and a queue that can be bound to it."""

    def __init__(self, connection):
        self.channel = connection.channel()
        self.exchange = unique("exchange")
        self.queue = self.channel.queue_declare("", exclusive=True).method.queue
        self.properties, self.records = [], []

    def attributes(self, level="broker"):
        return {"amqp-exchange": self.exchange, "amqp-ack-level": level}

    def declare(self):
        self.channel.exchange_declare(self.exchange, "topic")

    def bind(self, topic):
        self.declare()
        self.channel.queue_bind(self.queue, self.exchange, topic.name)

    def wait_for(self, count):
        def arrived():
            while (message := self.channel.basic_get(self.queue, auto_ack=True))[0]:
                self.properties.append(message[1])
                self.records.append(only_record(message[2]))
            assert len(self.records) == count
            return self.records

        return eventually(arrived, seconds=40)


@pytest.fixture
def inbox(rabbitmq):
    with rabbitmq.connect() as connection:
        yield Inbox(connection)


@pytest.fixture
def relay(rabbitmq):
    with Relay(rabbitmq.url) as relay:
        yield relay


@pytest.mark.parametrize("level", ["none", "broker", "routable"])
def test_events_are_routed_by_the_topics_name(customer, bucket, rabbitmq, inbox, level):
    topic = create_topic(customer, rabbitmq.url, inbox.attributes(level)).watch(bucket)
    inbox.bind(topic)

    for size in range(20):
        customer.upload(bucket, "key", size)

    assert [record["s3"]["object"]["size"] for record in inbox.wait_for(20)] == list(range(20))
    assert inbox.properties[0].content_type == "application/json"
    assert inbox.properties[0].delivery_mode == 2, "a restart of the broker would lose it"
    topic.drain()


def test_routable_waits_for_a_queue_and_broker_does_not(customer, bucket, rabbitmq, inbox):
    inbox.declare()
    topic = create_topic(customer, rabbitmq.url, inbox.attributes("broker")).watch(bucket)
    customer.upload(bucket, "unheard", 1)
    topic.drain()

    topic.update(rabbitmq.url, inbox.attributes("routable"))
    customer.upload(bucket, "kept", 1)
    topic.wait_for_error("rout")
    assert topic.backlog() == 1
    inbox.bind(topic)

    topic.drain()
    assert key_of(inbox.wait_for(1)[0]) == "kept"


def test_a_missing_exchange_is_named_and_waited_for(customer, bucket, rabbitmq, inbox):
    topic = create_topic(customer, rabbitmq.url, inbox.attributes("routable")).watch(bucket)
    customer.upload(bucket, "key", 1)
    topic.wait_for_error(inbox.exchange)

    inbox.bind(topic)

    assert key_of(inbox.wait_for(1)[0]) == "key"


def test_a_user_password_and_virtual_host_are_used(customer, bucket, rabbitmq):
    def endpoint(password):
        return f"amqp://{USER}:{quote(password, safe='')}@127.0.0.1:{rabbitmq.port}/{VHOST}"

    with rabbitmq.connect(VHOST) as connection:
        inbox = Inbox(connection)
        topic = create_topic(customer, endpoint("wrong-word"), inbox.attributes()).watch(bucket)
        inbox.bind(topic)
        customer.upload(bucket, "key", 1)
        topic.wait_for_error("refused")
        assert "wrong-word" not in topic.attributes()["LastError"]

        topic.update(endpoint(PASSWORD), inbox.attributes())

        assert key_of(inbox.wait_for(1)[0]) == "key"


@pytest.mark.parametrize("level", ["none", "broker"])
def test_events_wait_for_a_broker_that_is_down(customer, bucket, relay, inbox, level):
    relay.cut()
    topic = create_topic(customer, f"amqp://{relay.address}", inbox.attributes(level))
    inbox.bind(topic.watch(bucket))
    for size in range(5):
        customer.upload(bucket, "key", size)
    topic.wait_for_error("cannot be reached")

    relay.restore()

    assert [record["s3"]["object"]["size"] for record in inbox.wait_for(5)] == list(range(5))


@pytest.fixture
def unanswered(customer, bucket, relay, inbox):
    """Gives a topic whose second event reached the broker, of which the gateway heard nothing."""

    def unanswered(attributes):
        topic = create_topic(customer, f"amqp://{relay.address}", attributes).watch(bucket)
        inbox.bind(topic)
        customer.upload(bucket, "first", 1)
        topic.drain()
        relay.mute()
        customer.upload(bucket, "second", 1)
        inbox.wait_for(2)
        return topic

    return unanswered


def test_by_default_an_event_is_repeated_until_it_is_confirmed(unanswered, relay, inbox):
    topic = unanswered({"amqp-exchange": inbox.exchange})
    assert topic.backlog() == 1

    relay.restore()

    topic.drain()
    assert list(map(key_of, without_repeats(inbox.wait_for(3)))) == ["first", "second"]


def test_level_none_waits_for_no_confirmation(unanswered, inbox):
    topic = unanswered(inbox.attributes("none"))
    topic.drain()
    assert topic.attributes()["LastError"] == ""
