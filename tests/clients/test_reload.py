"""SIGHUP reads the configuration file again."""

import json
import re
import signal
import ssl
from dataclasses import replace

import pytest

from harness.certificates import Authority
from harness.upgrades import UpgradedServer

RELOADED = "the configuration has been reloaded"
KEPT = "the configuration stays as it was"
HOSTED = {"Host": "bucket.s3.example.com"}


@pytest.fixture
def gateway(tmp_path):
    """Anyone may read `/bucket/key`, and `/bucket/inside` from 192.0.2.1."""
    server = UpgradedServer(tmp_path)
    for name in "first", "second":
        (tmp_path / name).mkdir()
        Authority(tmp_path / name)
    server.config.write_text(tls("first"))
    with server:
        statement = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject"}
        inside = {"Condition": {"IpAddress": {"aws:SourceIp": "192.0.2.1"}}}
        statements = [
            statement | {"Resource": "arn:aws:s3:::bucket/key"},
            statement | {"Resource": "arn:aws:s3:::bucket/inside"} | inside,
        ]
        for target in "/bucket", "/bucket/key", "/bucket/inside":
            server.root.send("PUT", target).expect(200)
        server.root.send("PUT", "/bucket?policy", json.dumps({"Statement": statements}).encode())
        yield server


def tls(name):
    return f'[tls]\nlisten = "127.0.0.1:0"\ncert = "{name}/cert.pem"\nkey = "{name}/key.pem"\n'


def serves_certificate(gateway, name):
    port = int(re.search(r"https://127.0.0.1:(\d+)", gateway.log.read_text())[1])
    wanted = (gateway.folder / name / "cert.pem").read_text()
    return ssl.get_server_certificate(("127.0.0.1", port)) == wanted


def test_a_reload_applies_what_it_can_and_names_the_rest(gateway):
    visitor, by_v4 = gateway.root.with_keys(None), replace(gateway.root, signature="v4")
    sse = "x-amz-server-side-encryption"
    named_key = {sse: "aws:kms", f"{sse}-aws-kms-key-id": "new"}

    def statuses():
        replies = (
            visitor.send("GET", "/key", headers=HOSTED),
            visitor.send("GET", "/", headers={"Host": "bucket.sites.example.com"}),
            visitor.send("GET", "/bucket/inside", headers={"X-Forwarded-For": "192.0.2.1"}),
            gateway.root.send("GET", "/bucket"),
            by_v4.send("PUT", "/bucket/sealed", b"text", named_key),
        )
        return [reply.status for reply in replies]

    assert statuses() == [404, 200, 403, 200, 400]
    gateway.config.write_text(
        'domain = "s3.example.com"\nwebsite-domain = "sites.example.com"\nkms-key = "new"\n'
        'trusted-proxy = "127.0.0.1"\nno-sigv2 = true\nregion = "north"\nusage-period = 60\n'
        + tls("second")
    )
    gateway.ask(signal.SIGHUP, RELOADED)

    assert statuses() == [200, 404, 200, 403, 200]
    assert serves_certificate(gateway, "second")
    assert by_v4.send("GET", "/bucket?location").xml().text != "north"
    assert re.search(r'need a restart.*settings="region, usage-period"', gateway.log.read_text())


def test_a_bad_file_changes_nothing(gateway):
    domain = 'domain = "s3.example.com"\n'
    for text, cause in (
        (domain + "region = ", "line 2"),
        (domain + "regoin = 'north'", "Did you mean region"),
        (domain + "tls-listen = '127.0.0.1:0'", "--tls-cert"),
        (domain + tls("second").replace("second/key", "first/key"), "do not make a pair"),
        (None, "is missing"),
    ):
        gateway.config.unlink()
        if text:
            gateway.config.write_text(text)
        gateway.ask(signal.SIGHUP, KEPT)

        assert cause in gateway.log.read_text().rpartition(KEPT)[2]
        gateway.root.with_keys(None).send("GET", "/key", headers=HOSTED).expect(404)
        assert serves_certificate(gateway, "first")


def test_without_a_file_the_signal_does_no_harm(own_server):
    own_server.process.send_signal(signal.SIGHUP)
    own_server.root.send("PUT", "/bucket").expect(200)
