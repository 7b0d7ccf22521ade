"""`weirgate audit`."""

import json
from dataclasses import replace

import pytest

from harness.commands import Operator
from harness.customers import unique, unique_email


def changes(weirgate, *filters):
    entries = weirgate.json("audit", *filters)["entries"]
    return [change.split(":")[0] for entry in entries for change in entry["changes"]]


def test_changes_are_found_by_actor_target_and_time(weirgate):
    admin = weirgate.create_customer("--system", "--email", unique_email())
    by_admin = Operator.of(admin)
    anna = by_admin.create_customer()
    other = by_admin.create_customer("--name", f"key {anna.id} x", id=anna.id + "2")
    bucket = anna.create_bucket()
    weirgate("quota set", f"bucket:{bucket}", "1GB")
    weirgate("user suspend", anna.id)

    created, changed = f"user {anna.id} created", f"user {anna.id} changed"
    assert changes(weirgate, "--target", anna.id) == [changed, created, f"user {anna.id}"]
    assert changes(weirgate, "--target", bucket) == [f"bucket {bucket} changed"]
    assert created in changes(weirgate, "--target", anna.keys.access)
    for actor in (admin.id, admin.email, admin.keys.access):
        found = changes(weirgate, "--actor", actor)
        assert found == [f"user {other.id} created", f"user {other.id}", created, f"user {anna.id}"]
    assert changed not in changes(weirgate, "--actor", admin.id, "--target", anna.id)

    time = weirgate.json("audit --limit 1 --target", anna.id)["entries"][0]["time"]
    assert changes(weirgate, "--target", anna.id, "--since", time) == [changed]
    assert changed not in changes(weirgate, "--target", anna.id, "--until", time)
    assert changes(weirgate, "--target", anna.id, "--until", "1h") == []
    assert "suspended = true" in weirgate("audit --since 2020-01-01 --target", anna.id)


def test_a_search_pages_through_a_long_log_and_misses_nothing_of_a_large_change(
    own_server, tmp_path
):
    weirgate = Operator.of(own_server.root)
    ids = [unique("customer") for _ in range(250)]
    file = tmp_path / "customers.csv"
    file.write_text("id,name\n" + "".join(f"{each},Name\n" for each in ids))
    weirgate("apply", file)
    for each in (min(ids), max(ids)):
        assert f"user {each} created" in changes(weirgate, "--target", each)

    root = replace(own_server.root, signature="v4")
    for number in range(1100):
        root.send("PATCH", f"/_weirgate/users/{ids[number % 2]}", b'{"name": "%d"}' % number)
    assert len(changes(weirgate, "--all", "--target", ids[0], "--since", "1h")) >= 551
    found, after = [], ""
    while after is not None:
        page = root.send("GET", f"/_weirgate/audit?target={ids[1]}&limit=100{after}").json()
        found += [change for entry in page["entries"] for change in entry["changes"]]
        after = page["next"] and f"&after={page['next']}"
    names = [json.loads(change.split(" = ")[1]) for change in found if " changed: " in change]
    assert names == [str(number) for number in range(1, 1100, 2)]


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("user=anna", 'no filter "user"'),
        ("since=yesterday", "since is a time"),
        ("actor=", "actor is empty"),
        ("target=a&target=b", "given twice"),
        ("since=2026-02-01T00:00:00Z&until=2026-01-01T00:00:00Z", "after until"),
    ],
)
def test_a_filter_that_cannot_be_applied_is_an_error(root, query, said):
    reply = replace(root, signature="v4").send("GET", f"/_weirgate/audit?{query}")
    assert said in reply.json(400)["message"]


def test_the_command_refuses_unknown_filters_and_customers(weirgate, customer):
    assert "--acter" in weirgate.fails("audit --acter anna")
    assert "2026-01-31" in weirgate.fails("audit --since yesterday")
    assert "system user" in Operator.of(customer).fails("audit")
