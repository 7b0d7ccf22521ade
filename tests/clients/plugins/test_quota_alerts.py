"""The built-in plugin `quota-alerts`."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from queue import Empty, Queue
from urllib.parse import parse_qs

import pytest

from harness.waiting import eventually


@pytest.fixture
def hook():
    """Its `posts` has each request's headers and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.put((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(401 if self.headers["Authorization"] == "Bearer wrong" else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.url = Queue(), f"http://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def settle(weirgate):
    def is_empty():
        assert weirgate.json("plugin queue quota-alerts")["oldest"] is None

    eventually(is_empty)


def test_each_crossing_is_posted_once(own_server, weirgate, customer, bucket, hook):
    weirgate("quota set", customer.id, "1000B")
    assert "idle" in weirgate("plugin config quota-alerts")
    weirgate(f"plugin config quota-alerts url={hook.url} percent=80 token=hush-hush")
    for key, size in [("a", 799), ("b", 1), ("c", 100)]:
        customer.upload(bucket, key, size)

    headers, body = hook.posts.get(timeout=30)
    expected = {"customer": customer.id, "email": customer.email, "bucket": None, "level": 80}
    assert json.loads(body).items() >= (expected | {"bytes": 800, "max_bytes": 1000}).items()
    assert headers["Authorization"] == "Bearer hush-hush"

    customer.send("DELETE", f"/{bucket}/a").expect(204)
    customer.upload(bucket, "a", 799)
    assert json.loads(hook.posts.get(timeout=30)[1])["percent"] == 90

    settle(weirgate)
    own_server.restart()
    assert "hush-hush" not in own_server.log.read_text()
    with pytest.raises(Empty):
        hook.posts.get(timeout=1.5)


def test_a_customer_who_is_over_already_is_found(weirgate, customer, bucket, hook):
    customer.upload(bucket, "a", 900)
    weirgate(f"plugin config quota-alerts url={hook.url}")
    weirgate("quota set default:users 1000B")
    assert json.loads(hook.posts.get(timeout=30)[1])["customer"] == customer.id

    settle(weirgate)
    weirgate("plugin config quota-alerts --unset url")
    weirgate(f"plugin config quota-alerts url={hook.url}")
    headers, body = hook.posts.get(timeout=30)
    assert (json.loads(body)["customer"], headers["Authorization"]) == (customer.id, None)


def test_a_queued_alert_takes_the_corrected_token(weirgate, customer, bucket, hook):
    weirgate("quota set", customer.id, "1000B")
    weirgate(f"plugin config quota-alerts url={hook.url} token=wrong")
    customer.upload(bucket, "a", 900)
    assert hook.posts.get(timeout=30)[0]["Authorization"] == "Bearer wrong"
    weirgate("plugin config quota-alerts token=right")
    settle(weirgate)
    assert hook.posts.queue[-1][0]["Authorization"] == "Bearer right"


def test_usage_that_hovers_around_a_level_sends_one_mail(weirgate, customer, bucket, hook):
    weirgate("quota set", customer.id, "1000B")
    weirgate(
        f"plugin config quota-alerts mail-url={hook.url} mail-from=storage@example.com",
        f"mail-to={customer.email.upper()}",
    )
    assert "email addresses" in weirgate.fails("plugin config quota-alerts mail-to=nobody")
    for _ in range(3):
        customer.upload(bucket, "a", 900)
        customer.send("DELETE", f"/{bucket}/a").expect(204)
    settle(weirgate)
    assert hook.posts.qsize() == 1


@pytest.mark.parametrize(
    ("api", "header", "recipient"),
    [
        ("resend", "Authorization", lambda body: json.loads(body)["to"][0]),
        ("postmark", "X-Postmark-Server-Token", lambda body: json.loads(body)["To"]),
        (
            "sendgrid",
            "Authorization",
            lambda body: json.loads(body)["personalizations"][0]["to"][0]["email"],
        ),
        ("mailgun", "Authorization", lambda body: parse_qs(body.decode())["to"][0]),
    ],
)
def test_mail_goes_to_the_customer_and_the_operator(
    weirgate, customer, bucket, hook, api, header, recipient
):
    assert "mail-from" in weirgate.fails(f"plugin config quota-alerts mail-url={hook.url}")
    weirgate(
        f"plugin config quota-alerts mail-url={hook.url} mail-api={api} mail-token=key",
        "mail-from=Storage <storage@example.com>",
        "mail-to=ops@example.com",
    )
    weirgate("quota set", customer.id, "1000B")
    customer.upload(bucket, "a", 900)
    mails = [hook.posts.get(timeout=30) for _ in range(2)]
    assert {recipient(body) for _, body in mails} == {customer.email, "ops@example.com"}
    assert mails[0][0][header] in ("key", "Bearer key", "Basic YXBpOmtleQ==")
    assert customer.id.encode() in mails[0][1]
