"""HTTPS: real clients over it, and a certificate that is replaced while the gateway runs."""

import json
import os
import re
import socket
import ssl
import subprocess
import time
from dataclasses import replace
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import urlopen

import pytest

from harness.clients import boto3_client
from harness.console import console_url
from harness.refusals import refused
from harness.server import REPOSITORY, Server
from harness.waiting import eventually


def make_certificate(folder):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        " -subj /CN=gateway -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return ssl.PEM_cert_to_DER_cert((folder / "cert.pem").read_text())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    make_certificate(folder)
    files = ("--tls-cert", str(folder / "cert.pem"), "--tls-key", str(folder / "key.pem"))
    with Server(folder, "--tls-listen", "127.0.0.1:0", *files) as server:
        server.secure = re.search(r"listening on (https://\S+)", server.log.read_text())[1]
        yield server


@pytest.fixture
def s3(server, customer, monkeypatch):
    monkeypatch.setenv("AWS_CA_BUNDLE", str(server.folder / "cert.pem"))
    return boto3_client(replace(customer, endpoint=server.secure))


@pytest.mark.parametrize("algorithm", ["CRC32", "SHA1", "SHA256"])
def test_a_trailing_checksum_is_kept_and_its_framing_is_not(s3, bucket, algorithm):
    body, sent = os.urandom(3_000_000), []
    s3.meta.events.register("before-send.s3.PutObject", lambda request, **_: sent.append(request))

    written = s3.put_object(
        Bucket=bucket, Key="key", Body=body, ChecksumAlgorithm=algorithm, ContentEncoding="gzip"
    )

    assert sent[0].headers["X-Amz-Trailer"].decode() == f"x-amz-checksum-{algorithm.lower()}"
    read = s3.get_object(Bucket=bucket, Key="key", ChecksumMode="ENABLED")
    assert read[f"Checksum{algorithm}"] == written[f"Checksum{algorithm}"]
    assert (read["Body"].read(), read["ContentEncoding"]) == (body, "gzip")


def test_a_managed_transfer_works_under_a_customers_key(s3, bucket, tmp_path):
    key = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": os.urandom(32)}
    body = os.urandom(9 << 20)
    (tmp_path / "up").write_bytes(body)

    s3.upload_file(tmp_path / "up", bucket, "key", ExtraArgs=key)
    s3.download_file(bucket, "key", tmp_path / "down", ExtraArgs=key)

    assert (tmp_path / "down").read_bytes() == body
    assert s3.head_object(Bucket=bucket, Key="key", **key)["ETag"].endswith('-2"')


def test_a_policy_can_demand_https(s3, customer, bucket):
    statement = {
        "Effect": "Deny",
        "Principal": "*",
        "Action": "s3:ListBucket",
        "Resource": "*",
        "Condition": {"Bool": {"aws:SecureTransport": "false"}},
    }
    s3.put_bucket_policy(Bucket=bucket, Policy=json.dumps({"Statement": statement}))

    assert s3.list_objects_v2(Bucket=bucket)["KeyCount"] == 0
    with refused("AccessDenied"):
        boto3_client(customer).list_objects_v2(Bucket=bucket)


def test_a_new_certificate_is_served_once_its_key_is_there_too(server, tmp_path):
    def connect():
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        address = ("127.0.0.1", urlsplit(server.secure).port)
        return context.wrap_socket(socket.create_connection(address, timeout=60))

    def serves(certificate):
        with connect() as connection:
            assert connection.getpeercert(binary_form=True) == certificate

    def has_warned():
        assert "stays as it was" in server.log.read_text()

    with connect() as earlier:
        old, new = earlier.getpeercert(binary_form=True), make_certificate(tmp_path)
        (tmp_path / "cert.pem").replace(server.folder / "cert.pem")
        eventually(has_warned)
        serves(old)

        (tmp_path / "key.pem").replace(server.folder / "key.pem")
        eventually(lambda: serves(new))
        earlier.sendall(b"GET / HTTP/1.1\r\nHost: gateway\r\n\r\n")
        assert earlier.recv(12) == b"HTTP/1.1 200"


def test_the_metrics_say_when_the_certificate_ends_and_have_all_that_the_alerts_ask_for(
    server, bucket
):
    with urlopen(console_url(server) + "/metrics", timeout=60) as reply:
        page = reply.read().decode()
    end = re.search(r"^weirgate_certificate_expiry_timestamp_seconds (\S+)", page, re.MULTILINE)[1]
    assert float(end) - time.time() == pytest.approx(2 * 86_400, abs=3600)
    asked = set(re.findall(r"weirgate_\w+", (REPOSITORY / "packaging/alerts.yml").read_text()))
    assert asked - set(re.findall(r"^weirgate_\w+", page, re.MULTILINE)) == set()
    subprocess.run(["promtool", "check", "metrics"], input=page, text=True, check=True)


def test_a_start_with_the_wrong_key_says_so(server, tmp_path):
    make_certificate(tmp_path)
    files = ("--tls-cert", str(server.folder / "cert.pem"), "--tls-key", str(tmp_path / "key.pem"))
    with pytest.raises(RuntimeError, match="do not make a pair"):
        Server(tmp_path, "--tls-listen", "127.0.0.1:0", *files).start()


def test_a_policy_sees_the_version_of_tls(server, s3, bucket):
    s3.put_object(Bucket=bucket, Key="key", Body=b"", ACL="public-read")
    old = {"NumericLessThan": {"s3:TlsVersion": "1.3"}}
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:GetObject", "Resource": "*"}
    s3.put_bucket_policy(
        Bucket=bucket, Policy=json.dumps({"Statement": denial | {"Condition": old}})
    )

    context = ssl.create_default_context(cafile=server.folder / "cert.pem")
    urlopen(f"{server.secure}/{bucket}/key", context=context).close()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(HTTPError, match="403") as raised:
        urlopen(f"{server.secure}/{bucket}/key", context=context)
    raised.value.close()
