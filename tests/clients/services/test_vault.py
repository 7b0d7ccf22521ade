"""SSE-KMS with keys in a real Vault."""

import base64
import secrets
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.clients import boto3_client
from harness.customers import unique
from harness.daemon import reserve_port
from harness.encryption import KmsBucket
from harness.pasting import blocks, paste, serving
from harness.refusals import refused
from harness.replication import Replication, rule
from harness.server import BINARY, Server
from harness.service import Service
from harness.swift import create_account
from harness.vault import ROOT_TOKEN, Vault

POLICY = """
path "secret/data/*" { capabilities = ["read"] }
path "secret/data/gateway/private" { capabilities = ["deny"] }
path "sealer/*" { capabilities = ["create", "update"] }
path "sealer/datakey/plaintext/private" { capabilities = ["deny"] }
"""
PREFIXES = {"kv": "/v1/secret/data/gateway", "transit": "/v1/sealer"}


@pytest.fixture(scope="module")
def vault(tmp_path_factory):
    with Vault(tmp_path_factory.mktemp("vault")) as vault:
        vault("secrets", "enable", "-path=sealer", "transit")
        vault("policy", "write", "gateway", "-", stdin=POLICY)
        yield vault


@pytest.fixture(scope="module", params=PREFIXES)
def engine(request):
    return request.param


@pytest.fixture(scope="module")
def token_file(vault):
    path = vault.folder / "token"
    path.write_text(new_token(vault) + "\n")
    return path


@pytest.fixture(scope="module")
def server(tmp_path_factory, vault, engine, token_file):
    folder = tmp_path_factory.mktemp("server")
    with Server(folder, *flags(vault.url, engine), f"--vault-token-file={token_file}") as server:
        yield server


@pytest.fixture
def kms(server):
    return KmsBucket(server)


@pytest.fixture
def key(vault, engine):
    return create_key(vault, engine)


def flags(url, engine):
    return f"--vault-url={url}", f"--vault-engine={engine}", f"--vault-prefix={PREFIXES[engine]}"


def new_token(vault):
    return vault("token", "create", "-policy=gateway", "-field=token")


def put_secret(vault, path, size=32):
    key = base64.b64encode(secrets.token_bytes(size)).decode()
    vault("kv", "put", f"secret/{path}", f"key={key}")


def create_key(vault, engine):
    name = unique("key")
    if engine == "transit":
        vault("write", "-f", f"sealer/keys/{name}")
        return name
    put_secret(vault, f"gateway/team/{name} #1")
    return f"team/{name} #1"


def test_every_kind_of_write_is_encrypted_and_reads_back(kms, key):
    kms.check_every_kind_of_write(key)


def test_objects_outlive_a_rotation_and_not_their_key(vault, engine, kms, key):
    kms.put("old", key)
    if engine == "kv":
        put_secret(vault, f"gateway/{key}")
    else:
        vault("write", "-f", f"sealer/keys/{key}/rotate")
    kms.put("new", key)
    assert kms.get("old") == kms.get("new") == kms.text

    if engine == "kv":
        vault("kv", "destroy", "-versions=1", f"secret/gateway/{key}")
    else:
        vault("write", f"sealer/keys/{key}/config", "min_decryption_version=2")
    with refused("InvalidArgument"):
        kms.get("old")
    assert kms.get("new") == kms.text


def test_a_key_id_that_is_unknown_unfit_or_outside_the_prefix_stores_nothing(vault, kms):
    put_secret(vault, "outside")
    put_secret(vault, "gateway/short", size=16)
    for key in ("unknown", "short", "../outside", "%2e%2e/outside", "/outside", "a?b=c", "a/", "-"):
        with refused("InvalidArgument"):
            kms.put("object", key)
    with refused("AccessDenied"):
        kms.put("object", "private")
    assert kms.keys() == []


def test_a_revoked_token_gives_503_until_its_file_is_renewed(vault, token_file, server, kms, key):
    kms.put("kept", key)
    revoked = token_file.read_text().strip()
    vault("token", "revoke", revoked)
    try:
        kms.check_outage(key)
    finally:
        token_file.write_text(new_token(vault))
    assert kms.get("kept") == kms.text
    assert "the token is not valid" in server.log.read_text()
    assert revoked not in server.log.read_text()


def test_swift_obeys_a_buckets_default_key_and_stores_nothing_without_it(
    token_file, server, kms, key
):
    swift = create_account(server.root)
    container, token = swift.create_container(), token_file.read_text()
    default = {"SSEAlgorithm": "aws:kms", "KMSMasterKeyID": key}
    boto3_client(swift.customer).put_bucket_encryption(
        Bucket=container,
        ServerSideEncryptionConfiguration={
            "Rules": [{"ApplyServerSideEncryptionByDefault": default}]
        },
    )
    swift.client.put_object(container, "kept", kms.text)
    token_file.unlink()
    try:
        swift.send("PUT", f"/{container}/new", kms.text).expect(503)
        swift.send("GET", f"/{container}/kept").expect(503)
        assert swift.names(container) == ["kept"]
    finally:
        token_file.write_text(token)
    assert swift.read(container, "kept") == kms.text
    assert not kms.is_on_disk(kms.text)


def test_a_replica_waits_for_the_key_and_arrives_encrypted(vault, own_server, tmp_path):
    token, key = tmp_path / "token", create_key(vault, "transit")
    token.write_text(new_token(vault))
    options = [*flags(vault.url, "transit"), f"--vault-token-file={token}"]
    with Server(tmp_path, *options, "--allow-egress=127.0.0.1") as server:
        source, replica = KmsBucket(server), KmsBucket(own_server)
        source.put("object", key)
        token.unlink()
        replication = Replication(server.root, source.name)
        existing = {"ExistingObjectReplication": {"Status": "Enabled"}}
        replication.configure(own_server.root, rule(replica.name, **existing))
        replication.wait_for_error("Vault is not available")
        assert replica.keys() == []
        token.write_text(new_token(vault))
        replication.drain()
    assert replica.get("object") == source.text
    assert not replica.is_on_disk(source.text)


def test_a_paused_vault_delays_only_what_needs_it_and_not_for_long(vault, token_file, tmp_path):
    options = [*flags(vault.url, "transit"), f"--vault-token-file={token_file}"]
    with Server(tmp_path, *options, "--service-timeout=2") as server:
        kms, key = KmsBucket(server), create_key(vault, "transit")
        kms.put("kept", key)
        with vault.paused(), ThreadPoolExecutor(100) as pool:
            waiting = [
                pool.submit(server.root.send, "GET", f"/{kms.name}/kept") for _ in range(100)
            ]
            assert kms.keys() == ["kept"]
            assert not all(request.done() for request in waiting)
            kms.check_outage(key)
            assert {request.result().status for request in waiting} == {503}
        assert kms.get("kept") == kms.text


def test_a_vault_that_is_sealed_dead_or_not_trusted_gives_503(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vault")
    (folder / "token").write_text(ROOT_TOKEN)
    with Vault(folder, tls=True) as vault:
        key = create_key(vault, "kv")
        options = [*flags(vault.url, "kv"), f"--vault-token-file={folder}/token"]
        with Server(tmp_path_factory.mktemp("server"), *options) as server:
            with refused("ServiceUnavailable"):
                KmsBucket(server).put("object", key)
            assert "certificate" in server.log.read_text()
            server.flags += (f"--service-ca={folder}/vault-ca.pem",)
            server.restart()
            while_sealed, while_dead = KmsBucket(server), KmsBucket(server)
            while_sealed.put("kept", key)
            while_dead.put("kept", key)
            vault("operator", "seal")
            while_sealed.check_outage(key)
            vault.process.kill()
            while_dead.check_outage(key)


def test_an_object_keeps_the_service_that_it_was_written_with(vault, token_file, tmp_path):
    key = create_key(vault, "transit")
    options = (*flags(vault.url, "transit"), f"--vault-token-file={token_file}")
    with Server(tmp_path, *options) as server:
        kms = KmsBucket(server)
        kms.put("in-vault", key)
        server.flags += (f"--kms-key={key}",)
        server.restart()
        headers = {
            "x-amz-server-side-encryption": "aws:kms",
            "x-amz-server-side-encryption-aws-kms-key-id": key,
        }
        server.root.send("PUT", f"/{kms.name}/in-keyring", kms.text, headers).expect(200)
        assert server.root.send("GET", f"/{kms.name}/in-vault").body == kms.text
        server.flags = ()
        server.restart()
        assert server.root.send("GET", f"/{kms.name}/in-keyring").body == kms.text
        server.root.send("GET", f"/{kms.name}/in-vault").expect(503)


def test_a_vault_proxy_signs_in_for_the_gateway(vault, token_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxy")
    with reserve_port() as holder:
        (folder / "proxy.hcl").write_text(f"""
            vault {{ address = "{vault.url}" }}
            api_proxy {{ use_auto_auth_token = true }}
            auto_auth {{
              method "token_file" {{ config = {{ token_file_path = "{token_file}" }} }}
            }}
            listener "tcp" {{
              address = "127.0.0.1:{holder.getsockname()[1]}"
              tls_disable = true
              require_request_header = true
            }}
        """)
    ready = r"Api Address 1: (\S+).*authentication successful"
    with (
        Service(folder, ready, "vault", "proxy", "-config=proxy.hcl") as proxy,
        Server(tmp_path_factory.mktemp("server"), *flags(proxy.url, "transit")) as server,
    ):
        kms = KmsBucket(server)
        kms.put("object", create_key(vault, "transit"))
        assert kms.get("object") == kms.text


@pytest.mark.parametrize("heading", ["Vault's transit engine", "Vault's KV engine"])
def test_the_documented_set_up_works(vault, heading, tmp_path):
    prepare, serve, use = blocks("encryption.md", heading)
    paste(prepare, tmp_path, **vault.variables)
    with serving(serve, tmp_path, **vault.variables) as server:
        assert paste(use, tmp_path, server.root).endswith("hello\n")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--vault-url 127.0.0.1:1", "http or https"),
        ("--vault-url http://127.0.0.1:1 --vault-prefix secret", "/v1/secret/data"),
        ("--vault-token-file token", "--vault-url"),
        ("--barbican-url http://127.0.0.1:1", "--barbican-user"),
        ("--keystone-url http://127.0.0.1:1", "--keystone-user"),
        ("--keystone-url http://127.0.0.1:1 --keystone-user app", "WEIRGATE_KEYSTONE_PASSWORD"),
    ],
)
def test_flags_that_cannot_work_stop_the_start(options, named, tmp_path):
    command = [BINARY, "serve", "--listen=127.0.0.1:0", *options.split()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode != 0
    assert named in result.stderr
