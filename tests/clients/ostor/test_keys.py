import pytest

from harness.customers import create_customer, ostor_keys
from harness.ostor import CREDENTIALS
from harness.s3 import works

each_method = pytest.mark.parametrize("method", ["POST", "PUT"])


@each_method
def test_a_second_key_joins_the_first_and_a_third_is_refused(ostor, customer, method):
    call = f"{method} users&emailAddress={customer.email}&genKey"

    user = ostor.read(call, CREDENTIALS)

    assert (user["UserEmail"], user["UserId"]) == (customer.email, customer.id)
    first, second = map(ostor_keys, user["AWSAccessKeys"])
    assert first == customer.keys != second
    assert works(customer.with_keys(second))
    ostor.refuses(call, "TooManyAccessKeys")
    assert ostor.user(customer.id)["AWSAccessKeys"] == user["AWSAccessKeys"]


def test_another_users_key_is_not_revoked(ostor, root, customer):
    other = create_customer(root)
    ostor.refuses(
        f"POST users&emailAddress={customer.email}&revokeKey={other.keys.access}", "NoSuchAccessKey"
    )
    assert works(other)
