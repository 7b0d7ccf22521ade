"""What holds for every call."""

from datetime import UTC, datetime, timedelta

import pytest

from harness.ostor import Ostor

ZONES = [("GMT", 0), ("+0200", 2), ("-0330", -3.5), ("GMT+3:00", 3), ("GMT +3:00", 3), ("", 0)]


def dated(root, customer, date):
    return root.send("GET", f"/?ostor-users&id={customer.id}", headers={"Date": date}).status


def clock(hours):
    return datetime.now(UTC) + timedelta(hours=hours)


@pytest.mark.parametrize(("zone", "hours"), ZONES)
def test_a_date_is_read_in_its_zone(root, customer, zone, hours):
    right, wrong = (f"{clock(hours + off):%a, %d %b %Y %T} {zone}".strip() for off in (0, -1))
    assert (dated(root, customer, right), dated(root, customer, wrong)) == (200, 403)


def test_the_day_of_the_week_is_not_checked(root, customer):
    assert dated(root, customer, f"{clock(24):%a}, {clock(0):%d %b %Y %T} GMT") == 200


@pytest.mark.parametrize(
    "call",
    [
        "GET users",
        "GET users&{own}",
        "PUT users&emailAddress=new@example.com&system",
        "POST users&{own}&genKey",
        "DELETE users&{own}",
        "POST accounts&{own}&accountName=app",
        "DELETE accounts&{own}&accountName=app",
        "GET buckets&{own}",
        "GET limits&{own}",
        "PUT limits&{own}&ops&default=0",
        "DELETE limits&{own}",
        "GET quotas&{own}",
        "PUT quotas&{own}&quota-size=0",
        "DELETE quotas&{own}",
        "GET usage",
        "DELETE usage&obj=s3-usage-1",
        "GET settings",
        "PUT settings&name=OS.max_count&value=1",
    ],
)
def test_only_a_system_user_may_call(customer, call):
    call = call.format(own=f"id={customer.id}")
    for caller in (customer, customer.with_keys(None)):
        Ostor(caller).refuses(call, "AccessDenied")
