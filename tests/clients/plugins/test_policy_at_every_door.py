"""One policy, which refuses quotas over 10 GB, stops every way of setting one."""

import json

import pytest

from harness import probe
from harness.caller import Caller
from harness.ceph import Admin
from harness.commands import Operator
from harness.console import console_url
from harness.resellers import create_reseller
from harness.server import Server

REASON = "That quota is too large"


@pytest.fixture(autouse=True)
def _policy(root):
    probe.install(root, "cap", {"policy": True}, policy=f"do=cap&bytes={10 * 10**9}")


def quota_of(weirgate, id):
    return weirgate.json("user show", id)["quota"]["max_bytes"]


def test_the_command_line(weirgate, customer, bucket):
    targets = [customer.id, f"bucket:{bucket}", f"buckets-of:{customer.id}", "default:users"]
    for target in targets:
        weirgate("quota set", target, "--objects", "5")
        assert REASON in weirgate.fails("quota set", target, "11GB")
        weirgate("quota set", target, "10GB")
        assert REASON in weirgate.fails("quota set", target, "unlimited")
        assert REASON in weirgate.fails("quota clear", target)
    assert quota_of(weirgate, customer.id) == 10**10


def test_a_refusal_comes_without_advice_on_keys(weirgate, customer):
    assert "keys" not in weirgate.fails("quota set", customer.id, "11GB")


def test_a_reseller(weirgate):
    reseller = Operator.of(create_reseller(weirgate))
    assert REASON in reseller.fails("quota set", reseller.create_customer().id, "11GB")


def test_the_console(own_server, root, customer):
    console, headers = Caller(console_url(own_server)), {"Content-Type": "application/json"}
    keys = json.dumps({"access_key": root.keys.access, "secret_key": root.keys.secret})
    token = console.send("POST", "/api/session", keys.encode(), headers).json()["token"]
    headers["Authorization"] = f"Bearer {token}"

    def set_quota(size):
        body = json.dumps({"max_bytes": size}).encode()
        return console.send("PATCH", f"/api/quotas/{customer.id}", body, headers)

    assert REASON in set_quota(11 * 10**9).json(403)["message"]
    set_quota(10**9).expect(200)


def test_every_dialect(root, weirgate, customer, bucket):
    size = 11 * 10**9
    quota = f"max-size={size}&enabled=true"
    metadata = Admin(root).send(f"GET metadata/user?key={customer.id}").json()
    metadata["data"]["user_quota"] |= {"enabled": True, "max_size": size}
    for call, body in [
        (f"/?ostor-quotas&id={customer.id}&quota-size=11", b""),
        (f"/admin/user?quota&uid={customer.id}&quota-type=user&{quota}", b""),
        (f"/admin/user?quota&uid={customer.id}&quota-type=bucket&{quota}", b""),
        (f"/admin/bucket?quota&uid={customer.id}&bucket={bucket}&{quota}", b""),
        (f"/admin/metadata/user?key={customer.id}", json.dumps(metadata).encode()),
    ]:
        assert REASON.encode() in root.send("PUT", call, body).expect(403).body, call
    assert quota_of(weirgate, customer.id) is None


def test_apply(weirgate, tmp_path):
    file = tmp_path / "customers.csv"
    file.write_text("id,quota\nbakery,1GB\ngarage,11GB\n")
    for flags in (["--dry-run"], []):
        assert REASON in weirgate.fails("apply", file, *flags)
    assert "bakery" not in weirgate("user list")


@pytest.mark.parametrize("api", ["ceph", "ostor"])
def test_import(root, weirgate, tmp_path, api):
    with Server(tmp_path) as source:
        small, large = (Admin(source.root).create_customer().id for _ in range(2))
        for id, size in [(small, "1GiB"), (large, "11GiB")]:
            Operator.of(source.root)("quota set", id, size)
        importer = Operator.of(
            root,
            WEIRGATE_SOURCE_ACCESS_KEY=source.root.keys.access,
            WEIRGATE_SOURCE_SECRET_KEY=source.root.keys.secret,
        )
        result = importer.run("import", api, source.endpoint)
    assert result.returncode == 1
    assert REASON in result.stdout + result.stderr
    assert quota_of(weirgate, small) == 2**30
    assert large not in weirgate("user list")
