"""SSE-KMS with keys in a real Barbican, behind a real Keystone."""

import secrets
import uuid

import pytest

from harness.daemon import reserve_port
from harness.encryption import KmsBucket
from harness.openstack import PASSWORD, Barbican, send
from harness.pasting import blocks, paste, serving
from harness.refusals import refused
from harness.server import Server


@pytest.fixture(scope="module")
def barbican(tmp_path_factory, keystone):
    with Barbican(tmp_path_factory.mktemp("barbican"), keystone) as barbican:
        keystone.register("key-manager", barbican.url)
        yield barbican


@pytest.fixture(scope="module")
def reader(keystone):
    """The gateway's account."""
    return keystone.member()


@pytest.fixture(scope="module")
def owner(keystone):
    """The token of the customer whose keys they are."""
    keystone.create("role", name="creator")
    return keystone.token(keystone.member("creator"))


@pytest.fixture(scope="module")
def server(tmp_path_factory, keystone, barbican, reader):
    with gateway(tmp_path_factory.mktemp("server"), keystone.url, barbican.url, reader) as server:
        yield server


@pytest.fixture
def key(barbican, owner, reader):
    return barbican.store(owner, secrets.token_bytes(32), reader)


def gateway(folder, keystone_url, barbican_url, reader, *more):
    flags = [f"--keystone-url={keystone_url}/v3", f"--barbican-url={barbican_url}", *more]
    flags += [f"--barbican-user={reader.name}", f"--barbican-project={reader.project}"]
    return Server(folder, *flags, WEIRGATE_BARBICAN_PASSWORD=PASSWORD)


def test_every_kind_of_write_is_encrypted_and_the_key_is_not_kept(server, barbican, owner, reader):
    kms, material = KmsBucket(server), secrets.token_bytes(32)
    kms.check_every_kind_of_write(barbican.store(owner, material, reader))
    assert not kms.is_on_disk(material)
    assert not kms.is_on_disk(PASSWORD.encode())


def test_a_key_that_is_unknown_unfit_or_not_shared_stores_nothing(server, barbican, owner, reader):
    kms, short = KmsBucket(server), barbican.store(owner, bytes(16), reader)
    for key in (str(uuid.uuid4()), "../containers", short):
        with refused("InvalidArgument"):
            kms.put("object", key)
    with refused("AccessDenied"):
        kms.put("object", barbican.store(owner, bytes(32), None))
    assert kms.keys() == []


def test_an_owner_who_withdraws_the_key_closes_its_objects_at_once(server, barbican, owner, key):
    kms = KmsBucket(server)
    kms.put("object", key)
    send(barbican.url, "DELETE", f"/v1/secrets/{key}/acl", owner).expect(200)
    with refused("AccessDenied"):
        kms.get("object")


def test_a_paused_barbican_gives_503_only_to_what_needs_it(
    keystone, barbican, reader, key, tmp_path
):
    with gateway(tmp_path, keystone.url, barbican.url, reader) as server:
        kms = KmsBucket(server)
        kms.put("kept", key)
        with barbican.paused():
            kms.check_outage(key)


def test_without_keystone_no_key_is_had_and_nothing_is_stored(barbican, reader, key, tmp_path):
    with (
        reserve_port() as holder,
        gateway(
            tmp_path, f"http://127.0.0.1:{holder.getsockname()[1]}", barbican.url, reader
        ) as server,
    ):
        kms = KmsBucket(server)
        with refused("ServiceUnavailable"):
            kms.put("object", key)
        assert kms.keys() == []


def test_the_documented_set_up_works(keystone, barbican, tmp_path):
    prepare, serve, use = blocks("encryption.md", "Barbican")
    variables = keystone.variables() | {"PASSWORD": PASSWORD}
    paste(prepare, tmp_path, **variables)
    serve = serve.replace("http://127.0.0.1:9311", barbican.url)
    with serving(serve, tmp_path, **variables) as server:
        assert paste(use, tmp_path, server.root, **variables).endswith("hello\n")
