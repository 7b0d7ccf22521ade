"""The pages that a plugin declares in its manifest."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pytest
from playwright.sync_api import expect

from harness.commands import Operator
from harness.console import Console
from harness.probe import component, newest_build
from harness.server import Server

COLUMNS = [
    {"title": "Plan", "field": "name"},
    {"title": "Quota", "field": "quota.bytes", "format": "size"},
    {"title": "Price", "field": "cents", "format": "cents"},
    {"title": "Since", "field": "since", "format": "time"},
]
COMMANDS = [
    {
        "words": "plan list",
        "help": "List the plans",
        "for": "customers",
        "request": "GET /?shop&do=get&key={after}&key=first&limit={limit}",
        "output": {"table": {"rows": "items", "next": "next", "columns": COLUMNS}},
    },
    {
        "words": "plan show",
        "help": "Show a plan",
        "for": "customers",
        "arguments": [{"name": "name"}],
        "request": "GET /?shop&do=get&key={name}",
        "output": {"fields": COLUMNS[:3]},
    },
    {
        "words": "plan set",
        "help": "Store a plan",
        "arguments": [{"name": "name"}, {"name": "file", "type": "file"}],
        "request": "POST /?shop&do=set&key={name}",
        "done": "Stored {name}.",
    },
    {
        "words": "plan assign",
        "help": "Give a user a plan",
        "arguments": [{"name": "plan"}, {"name": "user"}],
        "options": [
            {"name": "months", "type": "integer", "default": "1"},
            {"name": "extra-storage", "type": "size"},
            {"name": "trial", "type": "boolean"},
            {"name": "cycle", "type": "choice", "choices": ["monthly", "yearly"]},
        ],
        "request": "POST /?shop&do=set&key=assigned",
        "confirm": "{user} will pay for {plan}.",
        "done": "Assigned {plan}.",
    },
    {"words": "plan notes", "help": "Print the notes", "request": "GET /?shop&do=get&key=notes"},
]
OPEN = {"label": "Open", "run": "plan show", "with": {"name": "{name}"}}
ASSIGN = {"label": "Assign", "run": "plan assign", "with": {"plan": "{id}"}}
PRICES = {"label": "name", "series": ["cents"]}
MANIFEST = {
    "manifest": 1,
    "name": "shop",
    "version": "1",
    "routes": [{"subresource": "shop", "methods": ["GET", "POST"], "access": "self"}],
    "commands": COMMANDS,
    "pages": [
        {
            "name": "plans",
            "title": "Plans",
            "blocks": [
                {"title": "All plans", "show": "plan list", "row_actions": [OPEN, ASSIGN]},
                {"title": "One plan", "show": "plan show"},
                {"title": "Store a plan", "form": "plan set"},
                {"title": "Notes", "show": "plan notes"},
            ],
        },
        {
            "name": "offers",
            "title": "<i>Offers</i>",
            "for": "customers",
            "blocks": [{"title": "Prices", "show": "plan list", "chart": PRICES}],
        },
    ],
}
GOLD = {"id": 2**60 + 1, "name": "gold", "quota": {"bytes": 1536}, "cents": 123405, "since": 0}
TIN = {"name": "tin", "cents": 95, "since": "2026-02-01T01:00:00+01:00"}


def store(server: Server, key: str, reply: Any) -> None:
    body = reply if isinstance(reply, str) else json.dumps(reply)
    server.root.send("POST", f"/?shop&do=set&key={key}", body=body.encode()).expect(200)


def stored(server: Server, key: str) -> bytes:
    return server.root.send("GET", f"/?shop&do=get&key={key}").expect(200).body


@pytest.fixture
def shop(own_server: Server, tmp_path: Path) -> Server:
    file = tmp_path / "shop.wasm"
    file.write_bytes(component(MANIFEST))
    Operator.of(own_server.root)("plugin install --yes", file)
    store(own_server, "first", {"items": [GOLD], "next": "second"})
    store(own_server, "second", {"items": [TIN]})
    return own_server


def test_a_table_has_formats_pages_and_row_actions(console: Console, shop: Server) -> None:
    store(shop, "gold", GOLD)
    console.sign_in(shop).follow("Plans")
    cells = console.card("All plans").locator("tbody td")
    expect(cells).to_contain_text(["gold", "1.5 KiB", "1,234.05", "1970-01-01 00:00:00"])
    console.press("Open gold")
    expect(console.dialog).to_contain_text("Price1,234.05")
    console.answer("Close")

    console.press("Next")
    expect(cells).to_contain_text(["tin", "\N{EN DASH}", "0.95", "2026-02-01 00:00:00"])
    console.press("Assign tin")
    expect(console.dialog.get_by_role("alert").first).to_contain_text('has no "id"')
    console.answer("Close")
    console.press("Previous")

    console.press("Assign gold")
    form = console.page.get_by_role("dialog", name="Assign gold", exact=True)
    question = console.page.get_by_role("dialog", name="Assign gold?")
    form.get_by_label("Trial").check()
    form.get_by_label("Cycle").select_option("yearly")
    console.answer("Assign", {"User": "app", "Extra storage": "3 parsecs"})
    expect(question).to_contain_text(f"app will pay for {GOLD['id']}.")
    question.get_by_role("button", name="Assign").click()
    expect(question.get_by_role("alert")).to_contain_text('extra-storage: "parsecs" is no unit')
    question.get_by_role("button", name="Cancel").click()
    expect(form.get_by_role("alert")).to_have_text("It was not confirmed.")
    assert stored(shop, "assigned") == b"nothing"

    console.answer("Assign", {"Extra storage": "2kB"})
    question.get_by_role("button", name="Assign").click()
    expect(console.notice).to_have_text(f"Assigned {GOLD['id']}.")
    assert json.loads(stored(shop, "assigned")) == {
        "plan": str(GOLD["id"]),
        "user": "app",
        "months": 1,
        "extra-storage": 2000,
        "trial": True,
        "cycle": "yearly",
    }


def test_a_form_sends_a_file_and_the_page_keeps_its_filter(console: Console, shop: Server) -> None:
    console.sign_in(shop).follow("Plans")
    one = console.card("One plan")
    one.get_by_label("Name").fill("tin")
    console.press("Show")
    expect(one.get_by_role("alert")).to_contain_text(["its reply is not JSON"])

    form = console.card("Store a plan")
    content = json.dumps(TIN).encode()
    form.get_by_label("Name").fill("tin")
    form.get_by_label("File").set_input_files(
        {"name": "tin.json", "mimeType": "application/json", "buffer": content}
    )
    console.press("Store a plan")
    expect(console.notice).to_have_text("Stored tin.")
    expect(one).to_contain_text("Price0.95")
    assert stored(shop, "tin") == content


def test_a_plugins_markup_stays_text(console: Console, shop: Server) -> None:
    markup = "<img src=x onerror=alert(1)>"
    store(shop, "first", {"items": [{"name": markup + "\u202e"}]})
    store(shop, "notes", f"{markup}\n\x1b[2J")
    console.sign_in(shop).follow("Plans")
    expect(console.card("All plans").locator("tbody td").first).to_have_text(markup + r"\u{202e}")
    expect(console.card("Notes").locator("pre > div")).to_have_text([markup, r"\u{1b}[2J"])
    expect(console.page.locator("main img")).to_have_count(0)


def test_a_customer_sees_only_the_pages_for_customers(console: Console, shop: Server) -> None:
    store(shop, "first", {"items": [GOLD, TIN]})
    customer = Operator.of(shop.root).create_customer()
    console.sign_in(shop, customer.keys)
    links = console.page.get_by_role("navigation").get_by_role("link")
    expect(links).to_have_text(["Usage", "<i>Offers</i>"])
    console.follow("<i>Offers</i>")
    expect(console.chart("Price")).to_contain_text("Price 1,235.00")
    expect(console.chart("Price").locator("rect")).to_have_count(2)
    console.visit("shop.plans", customer.id)

    store(shop, "first", {"items": [{"name": "credit", "cents": -5}]})
    console.follow("<i>Offers</i>")
    expect(console.rows).to_contain_text(["-0.05"])


def test_pages_come_and_go_with_their_plugin(console: Console, shop: Server) -> None:
    console.sign_in(shop).visit("plugins/shop", "shop")
    navigation = console.page.get_by_role("navigation")
    expect(navigation).to_contain_text("Plans")
    expect(navigation).not_to_contain_text("Offers")
    expect(console.card("Pages and commands")).to_contain_text("weirgate plan assign")
    console.follow("<i>Offers</i>")
    console.follow("shop")

    console.press("Remove")
    console.answer("Remove")
    expect(navigation).not_to_contain_text("Plans")


def test_an_invoice_is_issued_on_one_page_and_read_on_another(
    console: Console, own_server: Server
) -> None:
    weirgate = Operator.of(own_server.root)
    customer = weirgate.create_customer("--email", "app@example.com")
    weirgate("plugin install --yes --allow users:read,usage:read", newest_build("invoice"))
    prices = "storage-gib-month=0 download-gib=0 thousand-requests=0"
    weirgate(f"plugin config invoice currency=EUR {prices}")
    month = f"{datetime.now(UTC).replace(day=1) - timedelta(days=1):%Y-%m}"
    console.sign_in(own_server).follow("Billing")
    console.page.get_by_label("Email").fill(customer.email)
    console.page.get_by_label("Month").fill(month)
    console.press("Issue an invoice")
    console.answer("Issue an invoice")
    expect(console.notice).to_have_text(f"Issued the invoice of app@example.com for {month}.")
    console.press("Sign out")

    console.submit(customer.keys)
    console.follow("Invoices")
    expect(console.card("Invoice")).to_contain_text("Issuedno")
    console.press(f"Open {month}")
    expect(console.dialog).to_contain_text("Issuedyes")
