"""An operator manages users and buckets, and a customer looks at their own."""

import re

from playwright.sync_api import expect

from harness.commands import Operator
from harness.customers import Customer, unique


def test_a_new_user_gets_a_quota_and_their_traffic_shows_in_a_chart(console, server, weirgate):
    console.sign_in(server).follow("Users")
    id = unique("harbour")
    console.press("New user")
    console.answer("Create", {"Name": "Harbour Freight Lines", "Id": "a:b"})
    expect(console.dialog.get_by_role("alert")).to_contain_text("must not be empty, or hold")
    console.answer("Create", {"Id": id})
    customer = Customer(server.endpoint, console.shown_keys())
    expect(console.title).to_have_text("Harbour Freight Lines")

    console.press("Edit quota")
    console.answer("Save", {"Size": "ten"})
    expect(console.dialog.get_by_role("alert")).to_contain_text("Size: write a size such as")
    console.answer("Save", {"Size": "8 kib"})
    expect(console.card("Quota")).to_contain_text("0 B of 8 KiB")
    console.press("Edit limits")
    console.answer("Save", {"Reads": "100/s", "Download": "80Mbit/s"})
    expect(console.card("Limits")).to_contain_text(re.compile("Reads100/s.*Download10 MB/s"))
    rates = weirgate.json("user show", id)["limits"]["per_minute"]
    assert (rates["get"], rates["put"], rates["download"]) == (6000, None, 600_000_000)

    bucket = customer.create_bucket()
    customer.upload(bucket, "one", 6144)
    customer.send("PUT", f"/{bucket}/two", bytes(6144)).expect(403)
    for _ in range(3):
        customer.send("GET", f"/{bucket}/one").expect(200)
    console.page.reload()
    expect(console.chart("Transfer")).to_contain_text("Downloaded 18")
    expect(console.chart("Transfer")).to_contain_text("Uploaded 6 KiB")
    expect(console.chart("Storage")).to_contain_text("Stored 6 KiB")
    expect(console.page.get_by_role("meter", name="Size used")).to_have_attribute(
        "aria-valuenow", "75"
    )
    console.press("30 days")
    expect(console.page.get_by_role("button", name="30 days", pressed=True)).to_be_visible()
    expect(console.chart("Requests")).to_contain_text("Served 6")
    bars = console.chart("Requests").locator("rect").all()
    assert sum(bar.bounding_box()["height"] for bar in bars) > 60


def test_keys_are_added_and_revoked_and_a_user_is_suspended_and_deleted(
    console, server, customer, bucket
):
    console.sign_in(server).visit(f"users/{customer.id}", customer.email)
    console.press("Add a key")
    keys = console.shown_keys()
    console.press(f"Show {customer.keys.access}")
    assert console.shown_keys() == customer.keys
    console.press(f"Revoke {customer.keys.access}")
    console.answer("Revoke")
    expect(console.notice).to_have_text("Revoked the key.")
    customer.send("GET", "/").expect(403)

    for button, notice, status in [("Suspend", "Suspended", 403), ("Resume", "Resumed", 200)]:
        console.press(button)
        console.answer(button)
        expect(console.notice).to_contain_text(notice)
        customer.with_keys(keys).send("GET", "/").expect(status)

    console.press("Delete")
    console.answer("Delete", {f"Type {customer.id} to confirm": "yes"})
    expect(console.dialog.get_by_role("alert")).to_contain_text("That is not")
    customer.with_keys(keys).send("GET", f"/{bucket}").expect(200)
    console.answer("Delete", {f"Type {customer.id} to confirm": customer.id})
    expect(console.title).to_have_text("Users")
    customer.with_keys(keys).send("GET", "/").expect(403)


def test_users_come_a_page_at_a_time_and_back_returns_to_that_page(console, server, root):
    name = unique("mill")
    for number in range(110):
        root.send("PUT", f"/admin/user?uid={name}-{number:03}&display-name=Mill{number}").expect(
            200
        )
    console.sign_in(server).follow("Users")
    search = console.page.get_by_role("searchbox")
    search.fill(name.upper())
    console.page.wait_for_url(re.compile("search="))
    for first, rows in [(0, 50), (50, 50), (100, 10)]:
        if first:
            console.press("Next")
        expect(console.rows.first).to_contain_text(f"{name}-{first:03}")
        expect(console.rows).to_have_count(rows)
    expect(console.page.get_by_role("button", name="Next")).to_be_disabled()

    console.follow("Mill105")
    console.page.go_back()
    expect(console.rows.first).to_contain_text(f"{name}-100")
    console.press("Previous")
    expect(console.rows.first).to_contain_text(f"{name}-050")
    search.fill(f"{name}-nobody")
    expect(console.page.get_by_text("No user matches.")).to_be_visible()


def test_a_bucket_shows_its_replication_and_is_transferred(
    console, server, weirgate, customer, bucket
):
    copy = customer.create_bucket()
    Operator.of(customer)("replication set", bucket, copy)
    console.sign_in(server).visit(f"buckets?owner={customer.id}", "Buckets")
    expect(console.rows).to_have_count(2)
    console.follow(bucket)
    expect(console.card("Replication")).to_contain_text("up to date")
    weirgate("quota set", f"bucket:{copy}", "1kB")
    customer.upload(bucket, "too-large", 5000)
    expect(console.card("Replication")).to_contain_text("failing")
    expect(console.card("Replication")).to_contain_text("QuotaExceeded")
    console.visit(f"buckets?search={bucket}", "Buckets")
    expect(console.rows).to_contain_text(["failing"])

    heir = weirgate.create_customer()
    console.visit(f"buckets/{copy}", copy)
    console.press("Transfer")
    console.answer("Transfer", {"New owner": heir.id})
    expect(console.notice).to_have_text("Transferred the bucket.")
    heir.send("GET", f"/{copy}").expect(200)
    console.press("Delete")
    console.answer("Delete")
    expect(console.title).to_have_text("Buckets")
    heir.send("GET", f"/{copy}").expect(404)


def test_a_customer_sees_their_own_usage_and_limits_and_nothing_else(
    console, server, weirgate, customer, bucket
):
    customer.upload(bucket, "key", 2048)
    weirgate("quota set", customer.id, "10GB")
    console.sign_in(server, customer.keys)
    for path in ("users", "audit", "users/root@localhost"):
        console.visit(path, customer.email)
    expect(console.card("Quota")).to_contain_text("2 KiB of 10 GB")
    expect(console.chart("Transfer")).to_contain_text("Uploaded 2 KiB")
    expect(console.page.get_by_role("link")).to_have_text(["Usage"])
    expect(console.page.get_by_role("button", name="Edit")).to_have_count(0)

    weirgate("user suspend", customer.id)
    console.press("7 days")
    expect(console.page.get_by_text("Your session has ended")).to_be_visible()
