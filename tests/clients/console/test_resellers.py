"""A reseller runs their own customers in the console."""

from playwright.sync_api import expect

from harness.commands import Operator
from harness.customers import unique
from harness.resellers import create_reseller


def test_a_reseller_creates_a_customer_and_sees_nobody_else(console, server, weirgate, customer):
    reseller, id = create_reseller(weirgate), unique("client")
    console.sign_in(server, reseller.keys)
    expect(console.page.get_by_role("navigation").get_by_role("link")).to_have_text(
        ["Users", "Buckets", "Usage"]
    )
    expect(console.rows).to_have_count(1)

    console.press("New user")
    expect(console.dialog.get_by_role("checkbox")).to_have_count(0)
    console.answer("Create", {"Id": id})
    console.shown_keys()
    expect(console.title).to_have_text(id)
    assert weirgate.json("user show", id)["customer_of"] == reseller.id

    console.page.goto(f"{console.url}/#/users/{customer.id}")
    expect(console.page.get_by_text("No user has the id")).to_be_visible()


def test_a_suspended_resellers_customer_cannot_sign_in(console, server, weirgate):
    reseller = create_reseller(weirgate)
    client = Operator.of(reseller).create_customer()
    weirgate("user suspend", reseller.id)

    console.open(server)
    console.submit(client.keys)

    expect(console.page.get_by_text("This user is suspended.")).to_be_visible()
