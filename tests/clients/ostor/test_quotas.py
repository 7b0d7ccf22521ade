import pytest

from harness.s3 import refusal

GB = 2**30


@pytest.fixture
def _defaults_are_cleared(ostor):
    yield
    for kind in ("user", "bucket"):
        ostor.do(f"DELETE quotas&default={kind}", 204)


def declare_upload(customer, bucket, size):
    """Sends only the headers: an upload that cannot fit is refused before its body."""
    headers = {"Content-Length": str(size), "Expect": "100-continue"}
    return customer.send("PUT", f"/{bucket}/key", headers=headers)


def test_a_gigabyte_is_the_most_that_a_quota_of_one_admits(ostor, customer, bucket, subject):
    ostor.do(f"PUT quotas&{subject}&quota-size=1")
    customer.upload(bucket, "first", 1)

    assert refusal(declare_upload(customer, bucket, GB)) == (403, "QuotaExceeded")


@pytest.mark.usefixtures("_defaults_are_cleared")
@pytest.mark.parametrize("kind", ["user", "bucket"])
@pytest.mark.parametrize(
    ("lift", "status"), [("PUT quotas&{}&quota-size=0", 200), ("DELETE quotas&{}", 204)]
)
def test_a_default_binds_until_zero_overrides_it(ostor, customer, bucket, kind, lift, status):
    own = f"id={customer.id}" if kind == "user" else f"bucket={bucket}"
    ostor.do(f"PUT quotas&default={kind}&quota-size=1")
    assert refusal(declare_upload(customer, bucket, GB + 1)) == (403, "QuotaExceeded")
    assert ostor.quota(own) == "1"

    ostor.do(lift.format(own), status)

    assert (ostor.quota(own), ostor.quota(f"default={kind}")) == ("0", "1")


@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        ("GET quotas", "InvalidArgument", "emailAddress"),
        ("GET quotas&id={id}&bucket={bucket}", "InvalidArgument", "bucket"),
        ("GET quotas&default=everyone", "InvalidArgument", "default"),
        ("PUT quotas&id={id}", "InvalidArgument", "quota-size"),
        ("PUT quotas&id={id}&quota-size=abc", "InvalidArgument", "quota-size"),
        ("PUT quotas&id={id}&quota-size=-1", "InvalidArgument", "quota-size"),
        ("PUT quotas&id={id}&quota-size=99999999999999999999", "InvalidArgument", "quota-size"),
        ("PUT quotas&id={id}&default=user&quota-size=1", "InvalidArgument", "default"),
        ("DELETE quotas&id={id}&bucket={bucket}", "InvalidArgument", "bucket"),
        ("GET quotas&emailAddress=nobody@example.com", "NoSuchUser", ""),
        ("PUT quotas&bucket=no-{bucket}&quota-size=1", "NoSuchBucket", ""),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(ostor, customer, bucket, call, code, named):
    ostor.do(f"PUT quotas&id={customer.id}&quota-size=7")

    ostor.refuses(call.format(id=customer.id, bucket=bucket), code, named)

    assert ostor.quota(f"id={customer.id}") == "7"
