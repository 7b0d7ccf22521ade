"""`weirgate apply`."""

import pytest

from harness.caller import Keys
from harness.ceph import new_keys
from harness.commands import Operator, pair
from harness.customers import unique
from harness.pasting import blocks, paste
from harness.resellers import create_reseller
from harness.s3 import works


@pytest.fixture
def write(tmp_path):
    def write(text, name="customers.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def counts(report):
    return report["created"], report["changed"], report["unchanged"]


def audit_log(weirgate):
    return weirgate("request GET /_weirgate/audit")


def test_a_file_is_shown_then_applied_and_changes_nothing_the_second_time(own_server, write):
    root, keys = own_server.root, new_keys()
    weirgate = Operator.of(root)
    old, left_out = weirgate.create_customer(id="old"), weirgate.create_customer()
    weirgate("limit set old --put 5/s")
    file = write(
        f"""
        [[customer]]
        id = "new"
        name = "New Ltd"
        quota = "10 GB"
        limits = {{ ops = "100/s", list = "10/s" }}

        [[customer]]
        id = "old"
        max_buckets = 5
        quota = {{ size = "1 GiB", objects = 1000 }}
        download = "1MiB/s"
        keys = [{{ access_key = "{keys.access}", secret_key = "{keys.secret}" }}]
        """,
        "customers.toml",
    )
    difference = f"""\
+ new
    name: New Ltd
    state: active
    max buckets: 1,000
    quota: 10 GB
    limits: get 100/s, put 100/s, list 10/s, delete 100/s, other 100/s
    key: generated
~ old
    max buckets: 1,000 -> 5
    quota: none -> 1 GiB, 1,000 objects
    limits: put 5/s -> put 5/s, download 1 MiB/s
    key {old.keys.access}: revoked
    key {keys.access}: added
"""
    before = audit_log(weirgate)
    summary = "Would be: 1 created, 1 changed, 0 unchanged. Nothing was changed.\n"
    assert weirgate("apply --dry-run", file) == difference + summary
    assert audit_log(weirgate) == before

    shown = weirgate("apply", file)
    assert shown.startswith(difference)
    assert keys.secret not in shown
    generated = Keys(*shown.splitlines()[-3].split()[1:])
    assert works(root.with_keys(generated))
    assert works(root.with_keys(keys))
    assert works(left_out)
    assert not works(old)

    after = audit_log(weirgate)
    assert "user new created" in after
    assert weirgate("apply", file) == "Customers: 0 created, 0 changed, 2 unchanged.\n"
    assert audit_log(weirgate) == after


TABLE = [
    ["Customer ID", "Name", "Quota (GB)", "Notes"],
    ["{id}", '"Müller; Söhne, Ltd"', "{half}", "x"],
]


@pytest.mark.parametrize(
    ("separator", "end", "encoding", "above"),
    [
        (",", "\n", "utf-8", []),
        (",", "\r\n", "utf-8-sig", ["Customers, January,,,", ",,,"]),
        (";", "\r\n", "utf-8-sig", ["Kunden, Stand: Januar", ""]),
        (";", "\r\n", "cp1252", []),
        ("\t", "\r\n", "utf-16", ["Our customers"]),
        ("\t", "\n", "utf-16-be", []),
        ("|", "\r\n", "utf-8-sig", ["sep=|"]),
        (" ; ", "\r", "utf-8", ["", ""]),
    ],
)
def test_csv_is_read_as_spreadsheets_save_it(weirgate, write, separator, end, encoding, above):
    id, half = unique("sheet"), "1.5" if separator == "," else "1,5"
    header, row = (separator.join([*cells, ""]) for cells in TABLE)
    lines = [*above, header, "", row.format(id=id, half=half), separator * 4, ""]

    assert counts(weirgate.json("apply", write(end.join(lines), encoding=encoding))) == (1, 0, 0)

    user = weirgate.json("user show", id)
    assert (user["name"], user["quota"]["max_bytes"]) == ("Müller; Söhne, Ltd", 1_500_000_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;quota\n{id};\n\nb;1,500 GB", 'Row 4: in the column "quota", the comma in 1,500 could'),
        ('id,quota\n{id},\nb,"1,500 GB"', 'Row 3: in the column "quota", it could mean 1.5 GB or'),
        ("id,quota\n{id},\nb,1,5 GB", "Row 3: cell 3 is under no column"),
        ("Title\nid\n{id}\n1.2E+15", 'Row 4: in the column "id", the spreadsheet has shortened'),
        ("id,name\n{id},\nb,#REF!", 'Row 3: in the column "name", the spreadsheet has saved'),
        ("id\n{id}\n {id} ", "Row 3: Row 2 also has the id"),
        ("id,email\n{id},a@b.example\nb,A@B.example", "Row 3: Row 2 also has the email address"),
        ("id,qouta\n{id},1GB", 'Row 1: the column "qouta" is unknown. Did you mean quota?'),
        ("id,quota,Quota (GB)\n{id}", "says the same as an earlier one"),
        ("id,name\n{id},\n,Nameless", "Row 3: it needs an id or an email address"),
        ("id,secret\n{id},hidden", "Row 2: it has a secret key without its access key"),
        ("id,suspended\n{id},hidden", "write yes or no"),
        ('id,name\n{id},"Open\nb,B', "Line 2: a quotation mark opens a cell"),
        ("name,quota\n{id},1GB", "is a header with a column id or email"),
        ("PK\x03\x04", "This is a workbook"),
        ("id,email\n{id},\nb,nowhere", "Row 3: "),
        ("id,email\n{id},\nb,root@localhost", "Row 3: Another user has this email address"),
        ('[[customer]]\nid = "{id}"\nsecret_key = hidden', "Line 3: "),
        ('[[customer]]\nid = "{id}"\nqota = 1', '"qota" is unknown. Did you mean quota?'),
    ],
)
def test_a_problem_is_named_and_nothing_changes(weirgate, write, text, message):
    id = unique("refused")

    said = weirgate.fails("apply", write(text.format(id=id), "customers"))

    assert message in said
    assert "Nothing was changed." in said
    assert "hidden" not in said
    weirgate.fails("user show", id)


def test_a_problem_in_the_last_row_keeps_the_first_from_being_applied(weirgate, write, customer):
    start = unique("many")
    rows = [f"{start}-{number}," for number in range(250)] + [f"{start},{customer.keys.access}"]

    said = weirgate.fails("apply", write("\n".join(["id,access_key", *rows])))

    assert "Row 252: Another user has this access key" in said
    assert weirgate.json("user list --search", start)["items"] == []


def test_an_address_alone_names_a_customer(weirgate, write, customer):
    file = write(f"email,suspended\n{customer.email.upper()},yes\n{unique('a')}@example.com,")
    assert counts(weirgate.json("apply", file)) == (1, 1, 0)
    assert counts(weirgate.json("apply", file)) == (0, 0, 2)
    assert not works(customer)

    file = write(f"id,email\n{customer.id},\n,{customer.email}")
    assert "Row 3: Row 2 is the same customer" in weirgate.fails("apply", file)


def test_secrets_are_replaced_or_generated_and_defaults_restored(weirgate, write, customer):
    second = new_keys().access
    weirgate("quota set", customer.id, "1GB")
    weirgate("limit set --get 5/s", customer.id)
    header = "id,quota,ops,access key,secret key,access key 2"
    file = write(f"{header}\n{customer.id},default,default,{customer.keys.access},given,{second}")

    (change,) = weirgate.json("apply", file)["customers"]

    assert change["keys"][0] == {"access_key": customer.keys.access, "change": "new-secret"}
    assert works(customer.with_keys(Keys(customer.keys.access, "given")))
    assert works(customer.with_keys(pair(change["keys"][1])))
    user = weirgate.json("user show", customer.id)
    fresh = weirgate.json("user show", weirgate.create_customer().id)
    assert (user["quota"], user["limits"]) == (fresh["quota"], fresh["limits"])
    assert counts(weirgate.json("apply", file)) == (0, 0, 1)


def test_one_file_makes_a_reseller_and_their_customers(weirgate, write):
    shop = unique("shop")
    rows = [f"{shop}-{number},,{shop}" for number in range(250)] + [f"{shop},yes,"]
    file = write("\n".join(["id,reseller,customer_of", *rows]))

    assert counts(weirgate.json("apply", file)) == (251, 0, 0)
    assert weirgate.json("user show", shop)["with_customers"]["customers"] == 250
    assert counts(weirgate.json("apply", file)) == (0, 0, 251)


def test_a_reseller_applies_to_their_own_customers_only(weirgate, write, customer):
    reseller, id = create_reseller(weirgate), unique("client")
    shop = Operator.of(reseller)

    assert counts(shop.json("apply", write(f"id,quota\n{id},1GB"))) == (1, 0, 0)
    assert weirgate.json("user show", id)["customer_of"] == reseller.id

    rows = [f"{customer.id},1GB,", f"{reseller.id},1TB,", f"{id},,yes", "tenant$x,,"]
    said = shop.fails("apply", write("\n".join(["id,quota,reseller", *rows])))
    assert "Row 2: A user with this id exists" in said
    assert all(f"Row {number}: Only the operator can" in said for number in (3, 4, 5))


def test_the_key_that_signs_is_not_revoked(weirgate, write):
    reseller = create_reseller(weirgate)
    file = write(f"id,access_key\n{reseller.id},{new_keys().access}")
    assert "the key that the command signs with" in Operator.of(reseller).fails("apply", file)


def test_a_file_has_a_largest_size(weirgate, write):
    file = write("")
    with file.open("wb") as stream:
        stream.truncate((64 << 20) + 1)
    assert "larger than 64 MiB" in weirgate.fails("apply", file)


def test_the_manuals_examples_run(own_server, tmp_path):
    for heading in ("From a spreadsheet", "From a TOML file"):
        assert "Customers: 2 created" in paste(
            *blocks("apply.md", heading), tmp_path, own_server.root
        )


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("id,quota\nx1,1GB\n\nid,name,quota\ny1,Y,3GB", "Rows 1 and 4 are both headers"),
        ("id,quota\nTotal,30GB", "looks like a heading or a total"),
        ("id,quota\nPremium customers,", "looks like a heading or a total"),
    ],
)
def test_rows_that_are_no_customers_are_refused(weirgate, write, text, problem):
    assert problem in weirgate.fails("apply", write(text))


def test_comment_rows_are_skipped_and_an_empty_key_is_refused(weirgate, write):
    id = unique("customer")
    assert counts(weirgate.json("apply", write(f"id,quota\n# on trial,\n{id},1GB"))) == (1, 0, 0)
    assert counts(weirgate.json("apply", write(f",id\n,# on trial\n,{id}"))) == (0, 0, 1)
    for column in ("name", "notes"):
        assert "comment or a customer" in weirgate.fails("apply", write(f"{column},id\n# 1,{id}"))
    file = write(f'[[customer]]\nid = "{id}"\nkeys = [{{}}]', "customers.toml")
    assert "is a list of" in weirgate.fails("apply", file)
