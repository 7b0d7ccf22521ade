"""`weirgate limit`, `quota`, `setting`, `status` and `replication`."""

import pytest

from harness.ceph import Admin
from harness.commands import Operator
from harness.customers import create_customer
from harness.server import Server


@pytest.mark.parametrize(
    ("typed", "size", "shown"),
    [
        ("10GB", 10**10, "10 GB"),
        ("10 gib", 10 << 30, "10 GiB"),
        ("9007199254740993", 2**53 + 1, "9007199254740993 B"),
    ],
)
def test_a_size_arrives_exact(weirgate, root, customer, typed, size, shown):
    assert shown in weirgate(f"quota set {customer.email} {typed}")
    assert Admin(root).user(customer.id)["user_quota"]["max_size"] == size


@pytest.mark.parametrize("target", ["{user}", "bucket:{bucket}", "buckets-of:{user}"])
def test_a_quota_binds_until_it_is_cleared(weirgate, customer, bucket, target):
    target = target.format(user=customer.id, bucket=bucket)
    weirgate("quota set", target, "1kB")
    weirgate("quota set --objects 2", target)
    sizes = {"a": 999, "b": 2, "c": 1, "d": 0}
    statuses = [customer.send("PUT", f"/{bucket}/{k}", bytes(n)).status for k, n in sizes.items()]
    assert statuses == [200, 403, 200, 403]
    weirgate("quota clear", target)
    customer.upload(bucket, "b", 2)


def test_rates_arrive_exact_and_leave_the_others(weirgate, root, customer):
    weirgate("limit set --ops 100/s --put 90/min --download 1MiB/s", customer.email)
    shown = weirgate("limit set --upload 80Mbit/s --list unlimited", customer.email)
    assert [line.split(None, 1)[1] for line in shown.splitlines()] == [
        *("100/s", "90/min", "unlimited", "100/s", "100/s", "1 MiB/s", "10 MB/s")
    ]
    limits = root.send("GET", f"/?ostor-limits&id={customer.id}").json()
    assert (limits["ops:default"], limits["ops:put"]) == ("100.00", "1.50")
    assert limits["bandwidth:out"] == "1024.00"
    ceph = Admin(root).send(f"GET ratelimit?ratelimit-scope=user&uid={customer.id}").json()
    assert ceph["user_ratelimit"]["max_write_bytes"] == 600_000_000


def test_a_limit_binds_until_it_is_cleared(weirgate, customer, bucket):
    weirgate("limit set --list 1/min", f"bucket:{bucket}")
    assert [customer.send("GET", f"/{bucket}").status for _ in range(2)] == [200, 503]
    weirgate("limit clear", f"bucket:{bucket}")
    customer.send("GET", f"/{bucket}").expect(200)


def test_setting_one_value_keeps_the_defaults_for_the_rest(own_server):
    weirgate = Operator.of(own_server.root)
    user = weirgate.create_customer().id
    weirgate("limit set default:users --get 5/s")
    weirgate("quota set default:users 1GB --objects 5k")
    assert "1 GB, 5,000 objects (the default)" in weirgate("user show", user)
    assert weirgate.json("limit set --put 1/s", user)["per_minute"]["get"] == 300
    quota = weirgate.json("quota set", user, "unlimited")
    assert quota == {"source": "own", "max_bytes": None, "max_objects": 5000}


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("quota set {} 1,5GB", "such as 10GB"),
        ("quota set {} 10 gigs", "is no unit"),
        ("quota set {} 99EB", "too large"),
        ("quota set buckt:{} 1GB", "bucket:NAME"),
        ("limit set {} --ops 100", "100/s"),
        ("limit set {} --ops 0/s", "unlimited"),
        ("limit set {}", "--ops"),
        ("setting set default-cor on", "default-cors"),
        ("setting set maintenance maybe", "on or off"),
        ("usage --month january", "2026-01"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(weirgate, customer, line, said):
    before = weirgate.json("user show", customer.id)
    assert said in weirgate.fails(line.format(customer.id))
    assert weirgate.json("user show", customer.id) == before


def test_settings_and_status(own_server):
    root, weirgate = own_server.root, Operator.of(own_server.root)
    customer = create_customer(root)
    customer.upload(customer.create_bucket(), "a", 2048)
    assert "2 TiB" in weirgate("setting set volume-bytes 2 TiB")
    assert root.send("GET", "/?ostor-settings").json()["OS.max_size"] == 2048
    weirgate("setting set maintenance on")
    root.send("GET", "/?ostor-health&maintenance=false").expect(412)
    status = weirgate.json("status")
    assert [status[name] for name in ("users", "buckets", "objects", "bytes")] == [2, 1, 1, 2048]
    assert "in maintenance" in weirgate("status")
    own_server.stop()
    assert "Is the gateway running?" in weirgate.fails("status")


def test_replication_is_set_followed_and_removed(tmp_path, customer, bucket):
    with Server(tmp_path, "--allow-egress", "127.0.0.1") as near:
        weirgate = Operator.of(near.root, WEIRGATE_SITE_SECRET_KEY=customer.keys.secret)
        owner = weirgate.create_customer()
        source = owner.create_bucket()
        for key in ("a%26%3Cb", "other"):
            owner.upload(source, key, 10)
        site = ("--site", customer.endpoint, "--site-access-key", customer.keys.access)
        weirgate("replication set", source, "no-such-bucket", *site)
        assert "NoSuchBucket" in weirgate.fails("replication status --wait", source)

        assert "--yes" in weirgate.fails("replication set", source, bucket)
        weirgate("replication set --yes --deletes --prefix a&<", source, bucket)
        assert "up to date" in Operator.of(owner)("replication status --wait", source)
        customer.send("GET", f"/{bucket}/a%26%3Cb").expect(200)
        customer.send("GET", f"/{bucket}/other").expect(404)
        assert f"{bucket} on {customer.endpoint}" in weirgate("replication list")
        weirgate("replication remove --yes", source)
        assert weirgate.json("replication list")["items"] == []
