import pytest

from harness.customers import create_customer
from harness.riak import totals_after


@pytest.fixture(scope="module")
def active(server):
    """A customer who has made a bucket, and put and got one object of 1,000 bytes."""
    customer = create_customer(server.root)
    bucket = customer.create_bucket()
    customer.upload(bucket, "key", 1000)
    customer.send("GET", f"/{bucket}/key").expect(200)
    totals_after(server.root, customer.keys.access, requests=3)
    return customer


@pytest.fixture
def activity():
    """What the reports say of `active`."""
    return {
        "BucketCreate": {"Count": 1},
        "KeyWrite": {"Count": 1, "BytesIn": 1000},
        "KeyRead": {"Count": 1, "BytesOut": 1000},
    }


@pytest.fixture(params=["/usage", "/riak-cs/usage"])
def prefix(request):
    return request.param


@pytest.fixture
def shape(prefix):
    return "array" if prefix == "/usage" else "object"
