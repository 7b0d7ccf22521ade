"""X-Forwarded-For and X-Forwarded-Proto count only from a trusted proxy."""

import base64
import hashlib
import json

import pytest

from harness.customers import create_customer
from harness.server import Server

CUSTOMER_KEY = {
    "x-amz-server-side-encryption-customer-algorithm": "AES256",
    "x-amz-server-side-encryption-customer-key": base64.b64encode(bytes(32)).decode(),
    "x-amz-server-side-encryption-customer-key-md5": base64.b64encode(
        hashlib.md5(bytes(32)).digest()
    ).decode(),
}


@pytest.fixture(scope="module")
def trusting(tmp_path_factory):
    flags = ("--trusted-proxy", "127.0.0.1", "--trusted-proxy", "198.51.100.0/24")
    with Server(tmp_path_factory.mktemp("proxies"), *flags) as server:
        yield create_customer(server.root)


def lets_in(owner, condition, headers):
    bucket = owner.create_bucket()
    statement = {"Effect": "Allow", "Principal": "*", "Action": "*", "Resource": "*"}
    policy = json.dumps({"Statement": statement | {"Condition": condition}})
    owner.send("PUT", f"/{bucket}?policy", policy.encode()).expect(204)
    status = owner.with_keys(None).send("GET", f"/{bucket}", headers=headers).status
    return {200: True, 403: False}[status]


@pytest.mark.parametrize(
    ("forwarded", "client"),
    [
        ("192.0.2.1", "192.0.2.1"),
        ("192.0.2.1:4711", "192.0.2.1"),
        ("[2001:db8::1]", "2001:db8::1"),
        ("[2001:db8::1]:4711", "2001:db8::1"),
        ("::ffff:192.0.2.1", "192.0.2.1"),
        ("192.0.2.1, 198.51.100.7", "192.0.2.1"),
        ("203.0.113.9, 192.0.2.1", "192.0.2.1"),
        ("192.0.2.1, unknown", "0.0.0.0"),
    ],
)
def test_the_client_is_the_last_hop_that_is_not_trusted(trusting, forwarded, client):
    condition = {"IpAddress": {"aws:SourceIp": client}}
    assert lets_in(trusting, condition, {"X-Forwarded-For": forwarded})
    assert not lets_in(trusting, condition, {})


def test_the_scheme_is_what_the_proxy_itself_reports(trusting):
    secure = {"Bool": {"aws:SecureTransport": True}}
    assert lets_in(trusting, secure, {"X-Forwarded-Proto": "https"})
    assert not lets_in(trusting, secure, {"X-Forwarded-Proto": "https, http"})


def test_an_untrusted_peer_is_not_believed(customer):
    claims = {"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "https"}
    assert lets_in(customer, {"IpAddress": {"aws:SourceIp": "127.0.0.1"}}, claims)
    assert not lets_in(customer, {"Bool": {"aws:SecureTransport": True}}, claims)


@pytest.mark.parametrize(
    ("forwarded", "status"),
    [
        ({}, 200),
        ({"X-Forwarded-Proto": "http"}, 400),
        ({"X-Forwarded-For": "192.0.2.1"}, 400),
        ({"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "https"}, 200),
    ],
)
def test_a_customers_key_is_refused_if_it_travelled_in_the_clear(trusting, forwarded, status):
    target = f"/{trusting.create_bucket()}/key"
    trusting.send("PUT", target, b"text", CUSTOMER_KEY | forwarded).expect(status)
