import pytest

from harness.customers import ostor_keys
from harness.ostor import ACCOUNT, CREDENTIALS
from harness.s3 import works


@pytest.fixture
def account(ostor, customer):
    """A caller with the key of the customer's account `app`."""
    created = ostor.read(f"POST accounts&id={customer.id}&accountName=app", ACCOUNT)
    return customer.with_keys(ostor_keys(created["AWSAccessKeys"][0]))


def test_accounts_are_listed_in_their_user(ostor, customer, who):
    created = [ostor.read(f"POST accounts&{who}&accountName={name}", ACCOUNT) for name in "ab"]

    user = ostor.user(customer.id)

    assert [(item["Name"], len(item["AWSAccessKeys"])) for item in created] == [("a", 1), ("b", 1)]
    assert (user["AccountCount"], user["Accounts"]) == ("2", created)
    assert list(map(ostor_keys, user["AWSAccessKeys"])) == [customer.keys]


def test_an_accounts_key_acts_as_its_user(ostor, customer, bucket, account):
    account.send("PUT", f"/{bucket}/key", b"content").expect(200)
    assert customer.send("GET", f"/{bucket}/key").body == b"content"

    ostor.send(f"POST users&id={customer.id}&disable").expect(200)
    assert not works(account)


def test_an_account_has_two_keys_of_its_own(ostor, customer, account):
    call = f"POST users&emailAddress={customer.email}&accountName=app"

    keys = ostor.read(f"{call}&genKey", CREDENTIALS)["AWSAccessKeys"]

    first, second = map(ostor_keys, keys)
    assert first == account.keys
    ostor.refuses(f"{call}&genKey", "TooManyAccessKeys")

    ostor.do(f"{call}&revokeKey={first.access}")

    assert ostor.user(customer.id)["Accounts"] == [{"Name": "app", "AWSAccessKeys": keys[1:]}]
    assert (works(account), works(account.with_keys(second))) == (False, True)


def test_a_deleted_account_takes_its_keys_along(ostor, customer, who, account):
    ostor.do(f"DELETE accounts&{who}&accountName=app", 204)

    user = ostor.user(customer.id)
    assert (user["AccountCount"], user["Accounts"]) == ("0", [])
    assert (works(account), works(customer)) == (False, True)


def test_a_deleted_user_takes_its_accounts_along(ostor, customer, account):
    ostor.do(f"DELETE users&id={customer.id}", 204)
    assert not works(account)


@pytest.mark.usefixtures("account")
@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        ("POST accounts&id={id}", "InvalidArgument", "accountName"),
        ("DELETE accounts&id={id}", "InvalidArgument", "accountName"),
        ("POST accounts&accountName=new", "InvalidArgument", "emailAddress"),
        (
            "POST accounts&id={id}&emailAddress={email}&accountName=new",
            "InvalidArgument",
            "emailAddress",
        ),
        (
            "DELETE accounts&id={id}&emailAddress={email}&accountName=app",
            "InvalidArgument",
            "emailAddress",
        ),
        ("POST accounts&id={id}&accountName=app", "AccountExists", ""),
        ("POST accounts&emailAddress=no-{email}&accountName=new", "NoSuchUser", ""),
        ("DELETE accounts&id={id}&accountName=missing", "NoSuchAccount", ""),
        ("POST users&id={id}&accountName=missing&genKey", "NoSuchAccount", ""),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(ostor, customer, call, code, named):
    before = ostor.user(customer.id)

    ostor.refuses(call.format(email=customer.email, id=customer.id), code, named)

    assert ostor.user(customer.id) == before
