import pytest

from harness.ostor import Ostor


@pytest.fixture
def ostor(root):
    return Ostor(root)


@pytest.fixture(params=["emailAddress", "id"])
def who(request, customer):
    """Each way to name the customer."""
    return (
        f"emailAddress={customer.email}" if request.param == "emailAddress" else f"id={customer.id}"
    )


@pytest.fixture(params=["emailAddress", "id", "bucket"])
def subject(request, customer, bucket):
    """Each way to name what has limits and a quota."""
    values = {"emailAddress": customer.email, "id": customer.id, "bucket": bucket}
    return f"{request.param}={values[request.param]}"
