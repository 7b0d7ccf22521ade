"""`weirgate usage`."""

import csv
import io
import json

from harness.commands import Operator
from harness.waiting import eventually

# A span that no turn of the month can fall outside.
EVER = "usage --from 2000-01-01"


def rows(weirgate, line=EVER):
    return {row["user"]: row for row in csv.DictReader(io.StringIO(weirgate(line, "--csv")))}


def test_each_customer_has_one_exact_row(own_server):
    weirgate = Operator.of(own_server.root)
    busy, gone, idle = (weirgate.create_customer(id=id) for id in ("busy", "gone", "idle"))
    bucket = busy.create_bucket()
    busy.upload(bucket, "a", 3000)
    busy.upload(bucket, "b", 500)
    busy.send("GET", f"/{bucket}/a").expect(200)
    listing = busy.send("GET", f"/{bucket}").expect(200).body
    busy.send("DELETE", f"/{bucket}/b").expect(204)
    idle.send("GET", f"/{bucket}/a").expect(403)
    gone.upload(gone.create_bucket(), "a", 70)
    weirgate("user delete gone --purge --yes")

    def billed():
        bills = rows(weirgate)
        assert list(bills) == ["busy", "gone", "idle"]
        assert ",".join(bills["busy"].values()) == (
            f"busy,busy,,false,6,1,3,1,1,0,0,3500,{3000 + len(listing)},0,3000"
        )
        assert (bills["gone"]["deleted"], bills["gone"]["bytes_in"]) == ("true", "70")
        assert (bills["idle"]["requests"], bills["idle"]["refused"]) == ("0", "1")

    eventually(billed)
    assert [bill["bytes_in"] for bill in weirgate.json(f"{EVER} gone")["items"]] == [70]
    assert "3.42 KiB" in weirgate(EVER)
    assert weirgate("usage --month 2020-01 --csv").count("\n") == 1

    users, after = [], ""
    span = "start=2000-01-01T00:00:00Z&end=2999-01-01T00:00:00Z"
    while after is not None:
        page = json.loads(weirgate("request GET", f"/_weirgate/usage?{span}&limit=1{after}"))
        users += [bill["user"] for bill in page["items"]]
        after = page["next"] and f"&after={page['next']}"
    assert users == ["busy", "gone", "idle"]


def test_no_cell_is_a_formula(weirgate):
    names = {
        "=1+1": "'=1+1",
        " @SUM(A1)": "' @SUM(A1)",
        "+1": "'+1",
        "-1": "'-1",
        'a,"b" <i>': 'a,"b" <i>',
        "\u202eab": r"\u{202e}ab",
    }
    users = {weirgate.create_customer(f"--name={name}").id: cell for name, cell in names.items()}
    weirgate("user create =id --email =a@example.com")
    bills = rows(weirgate)
    assert {user: bills[user]["name"] for user in users} == users
    assert bills["'=id"]["email"] == "'=a@example.com"
