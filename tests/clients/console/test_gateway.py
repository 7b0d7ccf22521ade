"""The pages about the gateway itself: its traffic, plugins, settings and audit log."""

import re

from playwright.sync_api import expect

from harness.commands import Operator
from harness.waiting import eventually


def test_the_overview_follows_traffic_errors_and_throttling(console, own_server):
    weirgate = Operator.of(own_server.root)
    customer = weirgate.create_customer()
    bucket = customer.create_bucket()
    own_server.root.send("PUT", f"/?ostor-limits&id={customer.id}&ops&list=1").expect(200)
    console.sign_in(own_server)
    expect(console.card("Gateway")).to_contain_text("Users2")
    expect(console.tile("Throttled")).to_have_text("0")

    statuses = [customer.send("GET", f"/{bucket}").status for _ in range(3)]
    assert 503 in statuses
    expect(console.tile("Throttled")).to_have_text(str(statuses.count(503)))
    expect(console.tile("Server errors")).to_have_text("0")
    throttled = console.chart("Errors and throttling").locator(".warn polyline")

    # A line needs a second point.
    def rises():
        assert throttled.bounding_box()["height"] > 5

    eventually(rises)


def test_a_plugin_is_installed_swapped_and_rolled_back(console, own_server, probe):
    def edition():
        return own_server.root.send("GET", "/?probe").expect(200).body

    second = probe.replace(b"probe-edition-A", b"probe-edition-B")
    second = second.replace(b'"version": "1.0.0"', b'"version": "2.0.0"')
    second = second.replace(b'"quotas:write", "usage:read"', b'"secrets:read", "usage:read"')
    console.sign_in(own_server).follow("Plugins")
    console.install(b"#!/bin/sh")
    expect(console.dialog.get_by_role("alert")).to_contain_text("not WebAssembly")
    console.answer("Cancel")
    console.install(probe)
    expect(console.dialog).to_contain_text("change rate limits")
    console.answer("Grant and install")
    expect(console.title).to_have_text("probe")
    assert edition() == b"probe-edition-A"

    console.follow("Plugins")
    console.install(second)
    new = console.dialog.get_by_role("row").filter(has=console.page.get_by_text("new", exact=True))
    expect(new).to_contain_text(["see secret keys"])
    expect(new).to_have_count(1)
    assert edition() == b"probe-edition-A"
    console.answer("Grant and install")
    expect(console.card("Capabilities")).to_contain_text("secrets:read")
    assert edition() == b"probe-edition-B"

    console.press("Roll back")
    console.answer("Roll back")
    expect(console.notice).to_have_text("probe 1.0.0 is running.")
    assert edition() == b"probe-edition-A"
    expect(console.card("Capabilities")).not_to_contain_text("secrets:read")
    history = console.card("History").locator("tbody tr")
    expect(history).to_contain_text(["rollback 1.0.0", "install 2.0.0", "install 1.0.0"])

    own_server.root.send("GET", "/?probe&do=log&times=1&message=%3Cb%3Ehello%1B%5B31m").expect(200)
    own_server.root.send("GET", "/?probe&do=trap").expect(500)
    expect(console.tile("Calls")).to_have_text("6")
    expect(console.tile("Failed")).to_have_text("1")
    expect(console.card("Log")).to_contain_text(r"<b>hello\u{1b}[31m")


def test_settings_and_defaults_change_and_the_audit_log_says_who_did_it(console, own_server):
    weirgate = Operator.of(own_server.root)
    console.sign_in(own_server).follow("Settings")
    console.press("Change volume-bytes")
    console.answer("Save", {"Value": "2TiB"})
    expect(console.card("Gateway")).to_contain_text("2 TiB")
    console.press("Change maintenance")
    console.answer("Switch on")
    expect(console.notice).to_have_text("Changed maintenance.")
    settings = weirgate.json("setting list")
    assert (settings["volume-bytes"], settings["maintenance"]) == (2 << 40, 1)
    console.press("Edit quota of a user")
    console.answer("Save", {"Objects": "5k"})
    expect(console.card("Quota of a user")).to_contain_text("5,000")
    assert weirgate.json("user create", "newcomer")["quota"]["max_objects"] == 5000

    console.follow("Audit log")
    entries = console.page.get_by_role("listitem")
    expect(entries).to_contain_text(
        ["newcomer created", "5000 objects", "maintenance", "volume-bytes"]
    )
    expect(entries.last).to_contain_text(re.compile(f"key {own_server.root.keys.access}"))


def test_an_upgrade_that_opens_a_route_says_so_and_does_not_stay_as_system(
    console, own_server, probe
):
    def install(file):
        console.follow("Plugins")
        console.install(file)
        return console.dialog.get_by_label("Act as the system")

    console.sign_in(own_server)
    install(probe).check()
    console.answer("Grant and install")
    expect(console.card("Capabilities")).to_contain_text("acts as the system")

    old = b'[{ "subresource": "probe", "methods": ["GET", "POST"] }],\n  '
    new = b'[{"subresource":"probe","methods":["GET"],"access":"self"}],'
    as_system = install(probe.replace(old, new.ljust(len(old))))
    expect(console.dialog).to_contain_text("It opens GET /?probe to self, where it was system.")
    expect(console.dialog).to_contain_text("It keeps its stored data.")
    expect(as_system).not_to_be_checked()
    console.answer("Grant and install")
    expect(console.card("Routes")).to_contain_text("self")
