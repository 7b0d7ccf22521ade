"""/admin/info and /admin/ratelimit, which came after Ceph 16."""

import re

import pytest

from harness import ceph_shapes as shapes
from harness.ceph import Admin
from harness.customers import unique
from harness.s3 import refusal

INFO = {"info": {"storage_backends": [{"name": str, "cluster_id": re.compile(".+")}]}}
UNLIMITED = {
    "max_read_ops": 0,
    "max_write_ops": 0,
    "max_read_bytes": 0,
    "max_write_bytes": 0,
    "enabled": False,
}


@pytest.fixture
def admin(root):
    return Admin(root)


@pytest.fixture(params=["user", "bucket"])
def scope(request):
    return request.param


@pytest.fixture
def target(scope, customer, bucket):
    name = f"uid={customer.id}" if scope == "user" else f"bucket={bucket}"
    return f"ratelimit?ratelimit-scope={scope}&{name}"


def limit(admin, scope, target):
    field = f"{scope}_ratelimit"
    values = admin.read(f"GET {target}", {field: shapes.RATE_LIMIT})[field]
    return {name: values[name] for name in UNLIMITED}


def test_info_names_a_cluster_that_outlives_a_restart(own_server):
    before = Admin(own_server.root).read("GET info", INFO)
    own_server.restart()

    assert len(before["info"]["storage_backends"]) == 1
    assert Admin(own_server.root).read("GET info", INFO) == before


def test_limits_merge_with_what_is_set(admin, scope, target):
    assert limit(admin, scope, target) == UNLIMITED

    admin.do(f"POST {target}&max-read-ops=601&max-write-bytes=1000003")
    admin.do(f"POST {target}&max-write-ops=7&max-read-bytes=2000003&enabled=True")

    assert limit(admin, scope, target) == {
        "max_read_ops": 601,
        "max_write_ops": 7,
        "max_read_bytes": 2000003,
        "max_write_bytes": 1000003,
        "enabled": True,
    }


def test_a_limit_binds_only_while_enabled(admin, customer, bucket, target):
    admin.do(f"POST {target}&max-write-ops=1")
    customer.upload(bucket, "a", 1)
    customer.upload(bucket, "b", 1)

    admin.do(f"POST {target}&enabled=true")

    customer.upload(bucket, "c", 1)
    assert refusal(customer.send("PUT", f"/{bucket}/d")) == (503, "SlowDown")
    customer.send("GET", f"/{bucket}/c").expect(200)


def test_the_global_limits_are_read(admin):
    fields = ["bucket_ratelimit", "user_ratelimit", "anonymous_ratelimit"]
    limits = admin.read("GET ratelimit?global=true", dict.fromkeys(fields, shapes.RATE_LIMIT))
    assert [limits[field]["enabled"] for field in fields] == [False] * 3


@pytest.mark.parametrize("parameters", ["", "&max-read-ops=abc", "&max-read-ops=5&enabled=maybe"])
def test_a_wrong_value_changes_nothing(admin, scope, target, parameters):
    admin.refuses(f"POST {target}{parameters}", 400, "InvalidArgument")
    assert limit(admin, scope, target) == UNLIMITED


def test_a_limit_needs_its_scope_and_subject(admin, customer):
    admin.refuses(f"GET ratelimit?uid={customer.id}", 400, "InvalidArgument")
    admin.refuses("GET ratelimit?ratelimit-scope=user", 400, "InvalidArgument")
    for subject in ("user&uid", "bucket&bucket"):
        admin.refuses(f"GET ratelimit?ratelimit-scope={subject}={unique('no')}", 404, "NoSuchKey")


@pytest.mark.parametrize(
    ("cap", "call"),
    [
        ("info=read", "GET info"),
        ("ratelimit=read", "GET ratelimit?ratelimit-scope=user&uid={uid}"),
        ("ratelimit=write", "POST ratelimit?ratelimit-scope=user&uid={uid}&enabled=false"),
    ],
)
def test_each_has_a_cap_of_its_own(admin, customer, cap, call):
    call = call.format(uid=customer.id)
    Admin(admin.create_customer("&user-caps=users=*;buckets=*")).refuses(call, 403, "AccessDenied")
    assert Admin(admin.create_customer(f"&user-caps={cap}")).send(call).status == 200
