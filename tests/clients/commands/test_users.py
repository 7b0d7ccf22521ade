"""`weirgate user`, `key` and `bucket`."""

import json
import subprocess
from dataclasses import replace

import pytest

from harness.caller import Keys
from harness.ceph import Admin
from harness.commands import Operator, pair
from harness.customers import unique, unique_email
from harness.server import BINARY, ROOT_KEYS


def test_a_user_goes_from_created_to_deleted(weirgate, root):
    email = unique_email()
    customer = weirgate.create_customer("--name", "Zoë & Co", "--email", email)
    bucket = customer.create_bucket()
    customer.upload(bucket, "a", 1536)
    assert Admin(root).user(customer.id)["display_name"] == "Zoë & Co"
    shown = weirgate("user show", email.upper())
    assert "1.50 KiB" in shown
    assert customer.keys.access in shown
    assert customer.keys.secret not in shown + weirgate("user show --json", email)

    weirgate("user suspend", email)
    customer.send("GET", f"/{bucket}/a").expect(403)
    weirgate("user resume", email)
    weirgate("user set --max-buckets 1 --email=", customer.id)
    customer.send("PUT", f"/{unique('bucket')}").expect(400)
    assert "user list --search" in weirgate.fails("user show", email)

    assert "--purge" in weirgate.fails("user delete --yes", customer.id)
    root_v4 = replace(root, signature="v4")
    root_v4.send("DELETE", f"/_weirgate/users/{customer.id}").expect(409)
    assert "Add --yes" in weirgate.fails("user delete --purge", customer.id)
    customer.send("GET", f"/{bucket}/a").expect(200)
    weirgate("user delete --purge --yes", customer.id)
    customer.send("GET", "/").expect(403)
    assert "bucket list" in weirgate.fails("bucket show", bucket)


@pytest.mark.parametrize("name", ["initech$ops", "a/b c+d%2F&e?", "..", "größe"])
def test_any_id_can_be_named(weirgate, name):
    customer = weirgate.create_customer(id=name)
    assert weirgate.json("user show", name)["id"] == name
    weirgate("quota set", name, "1")
    bucket = customer.create_bucket()
    customer.send("PUT", f"/{bucket}/a", b"12").expect(403)
    (listed,) = weirgate.json("bucket list --owner", name)["items"]
    assert weirgate.json("bucket show", listed["name"])["owner"] == name
    assert "is not replicated" in weirgate.fails("replication status", listed["name"])


def test_an_address_alone_makes_a_user_as_ostor_does(weirgate, root):
    email = unique_email()
    user = weirgate.json("user create", email)
    assert root.send("GET", f"/?ostor-users&emailAddress={email}").json()["UserId"] == user["id"]
    assert "user show ADDRESS" in weirgate.fails("user create", email)


def test_a_terminal_is_asked_before_anything_is_destroyed(weirgate):
    customer = weirgate.create_customer()
    for typed in ("\n", "no\n"):
        status, drawn = weirgate.at_terminal(f"user delete {customer.id}", typed)
        assert (status, "[y/N]" in drawn) == (1, True)
    customer.send("GET", "/").expect(200)
    assert weirgate.at_terminal(f"user delete {customer.id}", "Y\n")[0] == 0
    customer.send("GET", "/").expect(403)


def test_lists_are_paged_and_searched(weirgate):
    group = unique("group")
    users = [weirgate.create_customer(id=f"{group}-{number}") for number in range(5)]
    for number in ("", *"1234"):
        users[0].send("PUT", f"/{group}{number}").expect(200)
    for line, field, expected in (
        (f"user list --search {group.upper()}", "id", [user.id for user in users]),
        (f"bucket list --prefix {group}", "name", [group + number for number in ("", *"1234")]),
        (f"bucket list --owner {group}-0", "name", [group + number for number in ("", *"1234")]),
    ):
        pages = [weirgate.json(f"{line} --limit 2")]
        while pages[-1]["next"]:
            pages.append(weirgate.json(f"{line} --limit 2 --after", pages[-1]["next"]))
        assert [len(page["items"]) for page in pages] == [2, 2, 1]
        assert [item[field] for page in pages for item in page["items"]] == expected
        assert [item[field] for item in weirgate.json(f"{line} --all")["items"]] == expected
        assert f"--after '{expected[0]}'" in weirgate.run(f"{line} --limit 1").stderr
    (found,) = weirgate.json("user list --search", users[3].keys.access)["items"]
    assert found["id"] == users[3].id


def test_text_cannot_drive_the_terminal_and_columns_stay_aligned(weirgate):
    group = unique("group")
    names = ["<b>bold</b>", "\u202edesrever", "日本語の名前"]
    for number, name in enumerate(names):
        weirgate.create_customer("--name", name, id=f"{group}-{number}")
    heading, html, reversing, wide = weirgate("user list --search", group).splitlines()
    assert "<b>bold</b>" in html
    assert r"\u{202e}desrever" in reversing
    assert heading.index("STATE") == html.index("active") == wide.index("active") + len(names[2])
    as_json = weirgate("user list --json --search", group)
    assert "\u202e" not in as_json
    assert [user["name"] for user in json.loads(as_json)["items"]] == names

    assert "control characters" in weirgate.fails("user create x --name", "\x1b[2J")
    for line in ("user show", "bucket show", "key revoke", "limit show", "replication status"):
        assert not {"\x1b", "\x9b"} & set(weirgate.fails(line, "\x1b[2J\x9b2J"))


def test_keys_are_issued_imported_and_revoked(weirgate):
    customer = weirgate.create_customer()
    second = customer.with_keys(pair(weirgate.json("key create", customer.id)))
    third = customer.with_keys(Keys(unique("KEY"), "a/secret+of=theirs"))
    weirgate("key import", customer.id, third.keys.access, input=f"{third.keys.secret}\r\n")
    callers = (customer, second, third)
    for caller in callers:
        caller.send("GET", "/").expect(200)
    assert second.keys.secret not in weirgate("key list", customer.id)
    listed = weirgate.json("key list --secrets", customer.id)
    assert [pair(key) for key in listed] == [caller.keys for caller in callers]

    assert customer.id in weirgate.fails("key revoke", second.keys.access)
    weirgate("key revoke --yes", second.keys.access)
    assert [caller.send("GET", "/").status for caller in callers] == [200, 403, 200]


def test_a_bucket_is_handed_over_and_deleted(weirgate, customer, bucket):
    customer.upload(bucket, "a", 10)
    heir = weirgate.create_customer()
    assert "--yes" in weirgate.fails("bucket transfer", bucket, heir.id)
    assert weirgate.json("bucket transfer -y", f"s3://{bucket}/", heir.id)["owner"] == heir.id
    heir.send("GET", f"/{bucket}/a").expect(200)
    customer.send("GET", f"/{bucket}/a").expect(403)
    assert weirgate.json("user show", heir.id)["bytes"] == 10
    assert "--purge" in weirgate.fails("bucket delete --yes", bucket)
    weirgate("bucket delete --purge --yes", bucket)
    heir.send("GET", f"/{bucket}").expect(404)


def test_only_a_system_user_is_served_and_cannot_lock_themselves_out(weirgate, root):
    holder = Admin(root).create_customer("&user-caps=users=*")
    for line in ("user list", "user create x", "status", "usage", "quota set default:users 1"):
        assert "a system user's keys" in Operator.of(holder).fails(line)
    second = weirgate.create_customer("--system")
    for line in (
        f"user suspend {second.id}",
        f"user set {second.id} --system=false",
        f"user delete {second.id} --yes",
        f"key revoke {second.keys.access} --yes",
    ):
        assert "themselves" in Operator.of(second).fails(line)


def test_changes_are_audited_and_need_no_dialect(own_server):
    weirgate = Operator.of(own_server.root)
    for plugin in ("ostor-users", "ceph-user"):
        weirgate("plugin remove", plugin)
    customer = weirgate.create_customer()
    log = weirgate("request GET /_weirgate/audit")
    entry = json.loads(log)["entries"][-1]
    assert (entry["access_key"], entry["plugin"]["name"]) == (ROOT_KEYS.access, "users")
    assert entry["changes"][0].startswith(f"user {customer.id} created")
    assert customer.keys.secret not in log


def test_the_data_directory_follows_a_change_of_root_keys(own_server):
    local = Operator({"WEIRGATE_DATA_DIR": str(own_server.folder / "data")})
    new = local.json("key create root@localhost")
    local("key revoke --yes", ROOT_KEYS.access)
    (listed,) = local.json("key list root@localhost --secrets")
    assert listed == new | {"last_used": listed["last_used"]}


@pytest.mark.parametrize("mishap", ["user suspend", "user delete --yes", "user set --system=false"])
def test_lost_root_keys_are_replaced_with_the_data_directory(own_server, mishap):
    local = Operator({"WEIRGATE_DATA_DIR": str(own_server.folder / "data")})
    Operator.of(Operator.of(own_server.root).create_customer("--system"))(mishap, "root@localhost")
    assert "reset-root" in local.fails("status")
    assert "must be stopped" in local.fails("key reset-root --yes")
    own_server.stop()
    assert "--yes" in local.fails("key reset-root")
    keys = pair(local.json("key reset-root --yes"))
    own_server.start()
    assert Operator.of(own_server.root.with_keys(keys)).json("status")["users"] == 2
    own_server.root.send("GET", "/").expect(403)
    assert "data-dir" in local("request GET /_weirgate/audit")


def test_a_mistyped_data_directory_is_not_made(tmp_path):
    error = Operator().fails("key reset-root --yes --data-dir", tmp_path / "typo")
    assert "is no data directory" in error
    assert not (tmp_path / "typo").exists()


def test_bash_completes_commands_and_flags():
    script = """
        source <("$0" completions bash)
        COMP_WORDS=(weirgate limit set --down) COMP_CWORD=3
        _weirgate weirgate --down set
        echo "${COMPREPLY[@]}"
    """
    assert subprocess.check_output(["bash", "-c", script, BINARY], text=True) == "--download\n"
