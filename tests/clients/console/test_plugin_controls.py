"""The settings, scope and queue on a plugin's own page."""

import json
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from playwright.sync_api import expect

from harness.commands import Operator
from harness.console import Console
from harness.server import Server
from harness.waiting import eventually


class Hook(HTTPServer):
    status = 404
    accepted = 0


class Handler(BaseHTTPRequestHandler):
    server: Hook

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.accepted += self.server.status == 200
        self.send_response(self.server.status)
        self.end_headers()


@pytest.fixture
def hook() -> Iterator[Hook]:
    with Hook(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_guard_is_turned_on_and_narrowed(console: Console, own_server: Server) -> None:
    customer = Operator.of(own_server.root).create_customer()
    guarded, free = customer.create_bucket(), customer.create_bucket()

    def uploads() -> list[int]:
        return [customer.send("PUT", f"/{name}/a", b"x" * 2001).status for name in (guarded, free)]

    console.sign_in(own_server).visit("plugins/upload-guard", "upload-guard")
    expect(console.card("Triggers")).to_contain_text("It is idle until you set")
    expect(console.card("Queue")).to_be_hidden()
    console.press("Edit settings")
    console.dialog.get_by_label("archives").check()
    console.dialog.get_by_label("video").check()
    console.answer("Save", {"max-size": "2kB", "refuse-addresses": "192.0.2.0/24\nnowhere"})
    expect(console.dialog.get_by_role("alert")).to_contain_text('not "nowhere"')
    console.answer("Save", {"refuse-addresses": "192.0.2.0/24\n198.51.100.7"})
    expect(console.card("Settings")).to_contain_text("archives,video")
    expect(console.card("Triggers")).not_to_contain_text("idle")
    assert uploads() == [403, 403]

    console.press("Edit scope")
    console.dialog.get_by_label("If the guard fails").select_option("allow")
    console.answer("Save", {"Buckets": guarded})
    expect(console.card("Triggers")).to_contain_text(f"Buckets{guarded}")
    expect(console.card("Triggers")).to_contain_text("Allow the upload")
    assert uploads() == [403, 200]

    console.press("Edit settings")
    console.answer("Save", {"max-size": ""})
    expect(console.notice).to_have_text("Saved the settings.")
    assert uploads() == [200, 200]


def test_a_secret_stays_hidden_and_only_changes_are_sent(
    console: Console, own_server: Server
) -> None:
    weirgate = Operator.of(own_server.root)

    def config() -> dict[str, str]:
        return json.loads(weirgate("request GET /_weirgate/plugins/quota-alerts/config?secrets"))

    weirgate("plugin config quota-alerts token=hush-hush mail-token=other")
    console.sign_in(own_server).visit("plugins/quota-alerts", "quota-alerts")
    expect(console.card("Settings")).to_contain_text("80the default")
    console.press("Edit settings")
    expect(console.dialog.get_by_label("token", exact=True)).to_have_value("")
    assert "hush-hush" not in console.page.content()
    console.dialog.get_by_label("Unset mail-token").check()
    console.dialog.get_by_label("mail-customer").uncheck()
    console.dialog.get_by_label("mail-api").select_option("mailgun")
    console.answer("Save", {"percent": "80,95"})
    expect(console.notice).to_have_text("Saved the settings.")
    assert config() == {
        "token": "hush-hush",
        "percent": "80,95",
        "mail-api": "mailgun",
        "mail-customer": "false",
    }


def test_a_plugin_that_declares_no_settings_takes_any(
    console: Console, own_server: Server, probe: bytes
) -> None:
    console.sign_in(own_server).follow("Plugins")
    console.install(probe)
    console.answer("Grant and install")
    console.press("Edit settings")
    console.answer("Save", {"New setting": "colour", "Its value": "teal"})
    expect(console.card("Settings")).to_contain_text("colour(hidden)")
    assert own_server.root.send("GET", "/?probe&do=config&key=colour").body == b"teal"


def test_dead_letters_are_listed_replayed_and_discarded(
    console: Console, own_server: Server, hook: Hook
) -> None:
    weirgate = Operator.of(own_server.root)
    customer = weirgate.create_customer()
    bucket = customer.create_bucket()
    weirgate("quota set", customer.id, "1000B")
    weirgate("plugin limits quota-alerts retries=0")
    url = f"http://127.0.0.1:{hook.server_port}/"
    weirgate(f"plugin config quota-alerts url={url} percent=10,20,30")
    console.sign_in(own_server).visit("plugins/quota-alerts", "quota-alerts")
    queue = console.card("Queue")
    letters = queue.locator("tbody tr")
    expect(queue).to_contain_text("Dead letters0")

    for key in "abc":
        customer.upload(bucket, key, 100)
    expect(letters).to_contain_text(["404"] * 3)
    letters.first.get_by_role("button", name="Discard").click()
    console.answer("Discard")
    expect(console.notice).to_have_text("Discarded 1 dead letter.")
    expect(letters).to_have_count(2)

    hook.status = 200
    console.press("Replay all dead letters")
    console.answer("Replay")
    expect(console.notice).to_have_text("Replayed 2 dead letters.")
    expect(letters).to_have_count(0)

    def both_arrive() -> None:
        assert hook.accepted == 2

    eventually(both_arrive)
