import json

import pytest

from harness import ceph_shapes as shapes
from harness.customers import unique
from harness.s3 import refusal
from harness.shapes import Tagged

BLOCK = 4096
EXCEEDED = (403, "QuotaExceeded")
each_type = pytest.mark.parametrize("kind", ["user", "bucket"])


def read(admin, customer, kind):
    call = f"GET user?quota&uid={customer.id}&quota-type={kind}"
    return admin.read(call, Tagged(f"{kind}_quota", shapes.QUOTA))


def write(admin, customer, kind, parameters="", body=b""):
    admin.do(f"PUT user?quota&uid={customer.id}&quota-type={kind}{parameters}", body)


def values(quota):
    return quota["enabled"], quota["max_size"], quota["max_size_kb"], quota["max_objects"]


def one_more_byte(customer, bucket):
    return customer.send("PUT", f"/{bucket}/more", b"x")


@each_type
def test_parameters_merge_with_what_is_set(admin, customer, kind):
    assert values(read(admin, customer, kind)) == (False, -1, 0, -1)
    for parameters, expected in [
        ("&max-size=5000&max-objects=3", (False, 5000, 5, 3)),
        ("&enabled=true", (True, 5000, 5, 3)),
        ("&max-size-kb=2", (True, 2048, 2, 3)),
        ("&max-size=-1&max-objects=-1", (True, -1, 0, -1)),
    ]:
        write(admin, customer, kind, parameters)
        assert values(read(admin, customer, kind)) == expected


@each_type
def test_a_json_body_replaces_what_is_set(admin, customer, kind):
    write(admin, customer, kind, "&enabled=true&max-size=1&max-objects=1")

    write(admin, customer, kind, body=b'{"max_size_kb": 9, "max_objects": -1}')

    assert values(read(admin, customer, kind)) == (False, 9216, 9, -1)


@each_type
def test_what_was_read_can_be_written_back(admin, customer, other, kind):
    write(admin, customer, kind, "&enabled=true&max-size=5000&max-objects=3")
    quota = read(admin, customer, kind)

    write(admin, other, kind, body=json.dumps(quota).encode())

    assert read(admin, other, kind) == quota


def test_both_quotas_are_read_and_written_without_a_type(admin, customer):
    body = {
        "user_quota": {"enabled": True, "max_size": 1024, "max_objects": 2},
        "bucket_quota": {"enabled": False, "max_size": 3072, "max_objects": 4},
    }
    admin.do(f"PUT user?quota&uid={customer.id}", json.dumps(body).encode())

    both = admin.read(f"GET user?quota&uid={customer.id}", shapes.BOTH_QUOTAS)

    assert values(both["user_quota"]) == (True, 1024, 1, 2)
    assert values(both["bucket_quota"]) == (False, 3072, 3, 4)
    assert both.items() <= admin.user(customer.id).items()


@pytest.mark.parametrize("limit", [f"max-size={2 * BLOCK}", "max-objects=2"])
def test_a_users_quota_spans_its_buckets_while_enabled(admin, customer, bucket, limit):
    write(admin, customer, "user", f"&enabled=true&{limit}")
    customer.upload(bucket, "a", BLOCK)
    customer.upload(customer.create_bucket(), "b", BLOCK)
    assert refusal(one_more_byte(customer, bucket)) == EXCEEDED

    write(admin, customer, "user", "&enabled=false")

    one_more_byte(customer, bucket).expect(200)


@pytest.mark.parametrize("limit", [f"max-size={BLOCK}", "max-objects=1"])
def test_a_users_bucket_quota_binds_each_bucket_alone(admin, customer, bucket, limit):
    write(admin, customer, "bucket", f"&enabled=true&{limit}")
    customer.upload(bucket, "a", BLOCK)

    assert refusal(one_more_byte(customer, bucket)) == EXCEEDED
    one_more_byte(customer, customer.create_bucket()).expect(200)


@pytest.mark.parametrize(
    ("parameters", "body"),
    [
        ("&enabled=true&max-size-kb=8&max-objects=2", b""),
        ("&quota", b'{"enabled": true, "max_size": 8192, "max_objects": 2}'),
    ],
)
def test_a_buckets_own_quota_overrides_its_owners(admin, customer, bucket, parameters, body):
    write(admin, customer, "bucket", "&enabled=true&max-objects=1")

    admin.do(f"PUT bucket?quota&uid={customer.id}&bucket={bucket}{parameters}", body)

    assert values(admin.bucket(bucket)["bucket_quota"]) == (True, 8192, 8, 2)
    customer.upload(bucket, "a", BLOCK)
    customer.upload(bucket, "b", BLOCK)
    assert refusal(one_more_byte(customer, bucket)) == EXCEEDED


@pytest.mark.parametrize(
    ("call", "status", "code"),
    [
        ("GET user?quota&uid={missing}&quota-type=user", 404, "NoSuchUser"),
        ("GET user?quota&uid={uid}&quota-type=nonsense", 400, "InvalidArgument"),
        ("GET user?quota&quota-type=user", 400, "InvalidArgument"),
        ("PUT user?quota&uid={missing}&quota-type=user&enabled=true", 404, "NoSuchUser"),
        ("PUT user?quota&uid={uid}&quota-type=nonsense&enabled=true", 400, "InvalidArgument"),
        ("PUT user?quota&uid={uid}&enabled=true", 400, "InvalidArgument"),
        ("PUT bucket?quota&uid={uid}&bucket={missing}&enabled=true", 404, "NoSuchKey"),
        ("PUT bucket?quota&uid={uid}&enabled=true", 400, "InvalidArgument"),
        ("PUT bucket?quota&bucket={bucket}&enabled=true", 400, "InvalidArgument"),
    ],
)
def test_a_wrong_target_is_refused(admin, customer, bucket, call, status, code):
    admin.refuses(call.format(uid=customer.id, bucket=bucket, missing=unique("no")), status, code)


def test_a_body_that_is_not_json_changes_nothing(admin, customer):
    write(admin, customer, "user", "&enabled=true&max-objects=3")

    call = f"PUT user?quota&uid={customer.id}&quota-type=user"
    admin.refuses(call, 400, "InvalidArgument", body=b'{"enabled": ')

    assert values(read(admin, customer, "user")) == (True, -1, 0, 3)
