"""Where Weirgate differs from Ceph 16 on purpose. A real Ceph fails each of these."""

import json
from dataclasses import replace

import pytest

from harness import ceph_shapes as shapes
from harness.ceph import Admin
from harness.customers import unique


@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        ("PUT user?display-name=x", "InvalidArgument", "uid"),
        ("POST user?display-name=x", "InvalidArgument", "uid"),
        ("DELETE user", "InvalidArgument", "uid"),
        ("PUT user?uid={new}&display-name=x&key-type=abc", "InvalidKeyType", "key-type"),
        ("POST user?uid={uid}&generate-key=true&key-type=abc", "InvalidKeyType", "key-type"),
        ("PUT user?key&uid={uid}&key-type=abc", "InvalidKeyType", "key-type"),
        ("PUT user?uid={uid}&subuser=new&key-type=abc", "InvalidKeyType", "key-type"),
        ("POST user?uid={uid}&subuser=app&key-type=abc", "InvalidKeyType", "key-type"),
        ("PUT user?uid={other}&subuser={uid}:new", "InvalidArgument", "subuser"),
        ("POST user?uid={uid}&max-buckets=abc", "InvalidArgument", "max-buckets"),
        ("POST user?uid={uid}&suspended=maybe", "InvalidArgument", "suspended"),
        ("POST user?uid={uid}&user-caps=nonsense=read", "InvalidCapability", "nonsense"),
        ("PUT user?caps&uid={uid}&user-caps=usage=nonsense", "InvalidCapability", "nonsense"),
        ("PUT user?quota&uid={uid}&quota-type=user&max-size=abc", "InvalidArgument", "max-size"),
        ("GET usage?uid={uid}&start=yesterday", "InvalidArgument", "start"),
        ("DELETE usage?uid={uid}&end=yesterday", "InvalidArgument", "end"),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(admin, customer, other, call, code, named):
    admin.read(f"PUT user?uid={customer.id}&subuser=app&access=read", shapes.SUBUSERS)
    before = admin.user(customer.id)
    call = call.format(uid=customer.id, other=other.id, new=unique("customer"))

    assert named in admin.refuses(call, 400, code)

    assert admin.user(customer.id) == before


def test_modifying_a_user_adds_the_caps_given(admin, customer):
    user = admin.read(f"POST user?uid={customer.id}&user-caps=usage=read", shapes.USER)
    assert user["caps"] == [{"type": "usage", "perm": "read"}]


def test_modifying_a_subuser_takes_secret_and_keeps_the_access(admin, customer):
    subusers = admin.read(f"PUT user?uid={customer.id}&subuser=app&access=read", shapes.SUBUSERS)

    call = f"POST user?uid={customer.id}&subuser=app&secret=chosen"

    assert admin.read(call, shapes.SUBUSERS) == subusers
    assert admin.user(customer.id)["swift_keys"][0]["secret_key"] == "chosen"


def test_a_buckets_quota_merges_as_a_users_does(admin, customer, bucket):
    call = f"PUT bucket?quota&uid={customer.id}&bucket={bucket}"

    admin.do(f"{call}&enabled=true&max-objects=2")
    assert admin.bucket(bucket)["bucket_quota"]["max_size"] == -1

    admin.do(f"{call}&max-size=5000")
    assert admin.bucket(bucket)["bucket_quota"]["max_size"] == 5000


def test_a_quota_counts_real_bytes(root, customer, bucket):
    Admin(root).do(f"PUT user?quota&uid={customer.id}&quota-type=user&enabled=true&max-size=3")

    statuses = [customer.send("PUT", f"/{bucket}/{key}", b"x").status for key in "abcd"]

    assert statuses == [200, 200, 200, 403]


def test_renaming_never_replaces_another_bucket(admin, customer, bucket, other):
    taken = other.create_bucket()

    call = f"PUT bucket?bucket={bucket}&uid={customer.id}&new-bucket-name={taken}"
    admin.refuses(call, 409, "BucketLinkFailed")

    assert (admin.buckets_of(customer.id), admin.buckets_of(other.id)) == ([bucket], [taken])


@pytest.mark.usefixtures("bucket")
def test_trimming_everyone_needs_remove_all(admin, customer):
    summary = admin.summary_after(customer.id, operations=1)

    assert "remove-all" in admin.refuses("DELETE usage", 400, "InvalidArgument")

    assert admin.usage(f"uid={customer.id}")["summary"] == [summary]


def test_check_objects_returns_a_whole_document(admin, customer, bucket):
    customer.upload(bucket, "key", 1)

    report = admin.read(f"GET bucket?index&bucket={bucket}&check-objects=True", shapes.INDEX_CHECK)

    assert report["check_result"]["calculated_header"]["usage"]["rgw.main"]["num_objects"] == 1


def test_sigv4_covers_a_body(root, customer):
    quota = {"enabled": True, "max_size": 1024, "max_objects": 2}
    admin = Admin(replace(root, signature="v4"))

    admin.do(f"PUT user?quota&uid={customer.id}&quota-type=user", json.dumps(quota).encode())

    assert quota.items() <= admin.user(customer.id)["user_quota"].items()


def test_sigv4_covers_a_repeated_parameter(root, customer):
    call = f"PUT user?subuser&uid={customer.id}&subuser=app"
    subusers = Admin(replace(root, signature="v4")).read(call, shapes.SUBUSERS)
    assert [subuser["id"] for subuser in subusers] == [f"{customer.id}:app"]
