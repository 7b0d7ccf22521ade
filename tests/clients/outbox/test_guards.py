"""Customers choose the endpoints: what they cannot make the gateway reach, read or give away."""

import base64
from dataclasses import replace
from urllib.parse import quote

import pytest

from harness.caller import Keys
from harness.customers import create_customer
from harness.notifications import create_topic
from harness.rabbitmq import PASSWORD, USER, VHOST
from harness.refusals import refused
from harness.relay import Relay
from harness.replication import Replication, keys, rule
from harness.server import Server

SCHEMES = ["http", "https", "amqp", "kafka"]
EXCHANGE = {"amqp-exchange": "amq.topic"}


@pytest.fixture(scope="module")
def guarded_server(tmp_path_factory):
    """May reach 127.0.0.2 and no other internal address. It has no folder of authorities."""
    with Server(tmp_path_factory.mktemp("guarded"), "--allow-egress", "127.0.0.2/32") as server:
        yield server


@pytest.fixture
def guarded(guarded_server):
    owner = create_customer(guarded_server.root)
    return Replication(owner, owner.create_bucket())


@pytest.fixture
def forbidden(receiver):
    """A port of 127.0.0.1 that must see no connection."""
    with Relay(receiver.url) as relay:
        yield relay.port
        assert relay.connections == 0


@pytest.mark.parametrize("host", ["127.0.0.1", "[::ffff:127.0.0.1]"])
def test_an_internal_address_is_refused_at_once(guarded, remote, forbidden, host):
    with refused("InvalidArgument"):
        guarded.configure(replace(remote, endpoint=f"http://{host}:{forbidden}"), rule("copy"))
    for scheme in SCHEMES:
        with refused("InvalidParameter"):
            create_topic(guarded.owner, f"{scheme}://{host}:{forbidden}", EXCHANGE)


def test_replication_to_an_internal_name_waits_for_a_better_one(guarded, remote, forbidden):
    copy = remote.create_bucket()
    guarded.configure(replace(remote, endpoint=f"http://localhost:{forbidden}"), rule(copy))

    guarded.owner.upload(guarded.bucket, "key", 1)

    guarded.wait_for_error("--allow-egress")
    with Relay(remote.endpoint, "127.0.0.2") as allowed:
        guarded.configure(replace(remote, endpoint=f"http://{allowed.address}"), rule(copy))
        guarded.drain()
    assert keys(remote, copy) == ["key"]


def test_a_bucket_of_the_same_gateway_needs_no_allowance(guarded):
    copy = guarded.owner.create_bucket()
    guarded.configure(None, rule(copy))

    guarded.owner.upload(guarded.bucket, "key", 1)

    guarded.drain()
    assert keys(guarded.owner, copy) == ["key"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_event_goes_to_an_internal_name(guarded, forbidden, scheme):
    topic = create_topic(guarded.owner, f"{scheme}://localhost:{forbidden}", EXCHANGE)
    topic.watch(guarded.bucket)

    guarded.owner.upload(guarded.bucket, "key", 1)

    topic.wait_for_error("--allow-egress")
    assert topic.backlog() == 1


def test_a_redirect_is_not_followed(guarded, receiver, forbidden):
    receiver.answer = lambda _: 307
    receiver.reply_headers["Location"] = f"http://127.0.0.1:{forbidden}/"
    with Relay(receiver.url, "127.0.0.2") as allowed:
        topic = create_topic(guarded.owner, f"http://{allowed.address}").watch(guarded.bucket)

        guarded.owner.upload(guarded.bucket, "key", 1)

        topic.wait_for_error("307")
        assert topic.backlog() == 1


def test_the_brokers_that_a_cluster_advertises_are_guarded_too(guarded, kafka):
    with Relay(kafka.url, "127.0.0.2") as allowed:
        topic = create_topic(guarded.owner, f"kafka://{allowed.address}").watch(guarded.bucket)

        guarded.owner.upload(guarded.bucket, "key", 1)

        topic.wait_for_error("--allow-egress")
        assert allowed.connections > 0
        assert (kafka.messages(topic.name), topic.backlog()) == ([], 1)


def test_an_authority_is_named_bare_or_by_its_path(customer, ca_dir, nowhere):
    for location in ("ours.pem", str(ca_dir / "ours.pem")):
        attributes = {"use-ssl": "true", "ca-location": location}
        topic = create_topic(customer, f"kafka://{nowhere}", attributes)
        assert "ours.pem" in topic.attributes()["EndPoint"]


def test_an_authority_outside_the_folder_is_refused(customer, ca_dir, authority, nowhere):
    outside, lookalike = authority.certificate, ca_dir.with_name(f"{ca_dir.name}-too")
    lookalike.symlink_to(outside.parent)
    (ca_dir / "link.pem").symlink_to(outside)
    (ca_dir / "linked").symlink_to(outside.parent)
    climbing = f"../{outside.parent.name}/{outside.name}"

    for location in (
        outside,
        climbing,
        f"{ca_dir}/{climbing}",
        lookalike / outside.name,
        "link.pem",
        f"linked/{outside.name}",
        "absent.pem",
        ca_dir,
    ):
        attributes = {"use-ssl": "true", "ca-location": str(location)}
        with refused("InvalidParameter"):
            create_topic(customer, f"kafka://{nowhere}", attributes)


def test_without_a_folder_no_authority_can_be_named(guarded, authority, receiver):
    attributes = {"ca-location": str(authority.certificate)}
    with Relay(receiver.url, "127.0.0.2") as allowed, refused("InvalidParameter"):
        create_topic(guarded.owner, f"https://{allowed.address}", attributes)


def test_secrets_are_neither_logged_nor_stored_in_clear(
    tmp_path, monkeypatch, remote, rabbitmq, receiver, nowhere
):
    monkeypatch.setenv("WEIRGATE_LOG", "debug,weirgate=trace")
    word, encoded = "a-word-that-opens-nothing", quote(PASSWORD, safe="")
    working = [
        f"amqp://{USER}:{encoded}@127.0.0.1:{rabbitmq.port}/{VHOST}",
        f"http://{USER}:{word}@127.0.0.1:{receiver.port}",
    ]
    failing = [
        f"amqp://{USER}:{word}@127.0.0.1:{rabbitmq.port}",
        *(f"{scheme}://{USER}:{word}@{nowhere}" for scheme in SCHEMES),
    ]
    shown = []

    with Server(tmp_path, "--allow-egress", "127.0.0.0/8") as server:
        owner = create_customer(server.root)
        source, copy = Replication(owner, owner.create_bucket()), remote.create_bucket()
        source.configure(replace(remote, keys=Keys(remote.keys.access, word)), rule(copy))
        owner.upload(source.bucket, "key", 1)
        shown.append(str(source.wait_for_error("SignatureDoesNotMatch")))
        source.configure(remote, rule(copy))
        for endpoint in working + failing:
            secure = {"use-ssl": "true"} if endpoint.startswith("kafka") else {}
            topic = create_topic(owner, endpoint, EXCHANGE | secure).watch(source.bucket)
            owner.upload(source.bucket, "key", 1)
            if endpoint in working:
                topic.drain()
            else:
                topic.wait_for_error("")
                shown.append(topic.attributes()["LastError"])
        source.drain()

    places = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert {"server.log", "metadata.redb"} <= {path.name for path in places}
    basic = base64.b64encode(f"{USER}:{word}".encode()).decode()
    for place, content in (places | {"the errors": " ".join(shown).encode()}).items():
        secrets = (remote.keys.secret, PASSWORD, encoded, word, basic)
        assert [secret for secret in secrets if secret.encode() in content] == [], place
