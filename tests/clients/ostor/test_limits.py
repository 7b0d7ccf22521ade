"""Limits read as default, get, put, list, delete, and then bandwidth."""

import pytest

from harness.s3 import refusal

ONE_A_SECOND = ["1.00"] * 5
NO_OPS = ["0"] * 5


@pytest.fixture
def limited(ostor, subject):
    ostor.do(f"PUT limits&{subject}&ops&default=60")
    ostor.do(f"PUT limits&{subject}&bandwidth&out=50")
    return subject


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ("ops&default=0", [*NO_OPS, "0"]),
        ("ops&default=30", [*["0.50"] * 5, "0"]),
        ("ops&default=60", [*ONE_A_SECOND, "0"]),
        ("ops&default=60&put=3600&list=30", ["1.00", "1.00", "60.00", "0.50", "1.00", "0"]),
        ("ops&get=200&delete=6", ["0", "3.33", "0", "0", "0.10", "0"]),
        ("bandwidth&out=50", [*NO_OPS, "50.00"]),
    ],
)
def test_values_are_set_per_minute_and_read_per_second(ostor, subject, parameters, expected):
    ostor.do(f"PUT limits&{subject}&{parameters}")
    assert ostor.limits(subject) == expected


def test_stray_parameters_are_ignored(ostor, limited):
    assert ostor.limits(f"{limited}&ops&storage_class=0") == ostor.limits(limited)


def test_a_limit_binds_its_class_until_it_is_deleted(ostor, customer, bucket):
    ostor.do(f"PUT limits&id={customer.id}&ops&put=1")
    customer.upload(bucket, "a", 1)

    assert refusal(customer.send("PUT", f"/{bucket}/b")) == (503, "SlowDown")
    customer.send("GET", f"/{bucket}/a").expect(200)

    ostor.do(f"DELETE limits&id={customer.id}&ops", 204)
    customer.upload(bucket, "b", 1)


@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        ("GET limits", "InvalidArgument", "emailAddress"),
        ("GET limits&id={id}&bucket={bucket}", "InvalidArgument", "bucket"),
        ("PUT limits&id={id}&bucket={bucket}&ops&default=1", "InvalidArgument", "bucket"),
        ("DELETE limits&id={id}&bucket={bucket}&ops", "InvalidArgument", "bucket"),
        ("PUT limits&id={id}&default=1", "InvalidArgument", "ops"),
        ("PUT limits&id={id}&ops&bandwidth&default=1&out=1", "InvalidArgument", "bandwidth"),
        ("PUT limits&id={id}&ops&default=abc", "InvalidArgument", "default"),
        ("PUT limits&id={id}&ops&default=1&put=-1", "InvalidArgument", "put"),
        ("PUT limits&id={id}&bandwidth&out=abc", "InvalidArgument", "out"),
        (
            "PUT limits&id={id}&limit-type=abc&limit-resource=get&limit-value=1",
            "InvalidArgument",
            "limit-type",
        ),
        (
            "PUT limits&id={id}&limit-type=ops&limit-resource=x&limit-value=1",
            "InvalidArgument",
            "limit-resource",
        ),
        ("PUT limits&id={id}&limit-type=ops&limit-resource=get", "InvalidArgument", "limit-value"),
        ("PUT limits&emailAddress=nobody@example.com&ops&default=1", "NoSuchUser", ""),
        ("PUT limits&bucket=no-{bucket}&ops&default=1", "NoSuchBucket", ""),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(ostor, customer, bucket, call, code, named):
    ostor.do(f"PUT limits&id={customer.id}&ops&default=60")

    ostor.refuses(call.format(id=customer.id, bucket=bucket), code, named)

    assert ostor.limits(f"id={customer.id}") == [*ONE_A_SECOND, "0"]
