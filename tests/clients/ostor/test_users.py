import re

import pytest

from harness.customers import create_customer, ostor_keys, unique, unique_email
from harness.ostor import CREDENTIALS, SUMMARY, USER, Ostor
from harness.plugins import configure
from harness.s3 import refusal, works


def listed(ostor):
    return {user["UserId"]: user for user in ostor.read("GET users", {"Users": [SUMMARY]})["Users"]}


def test_a_new_user_has_an_id_and_one_key(ostor, root):
    email = unique_email()

    user = ostor.read(f"PUT users&emailAddress={email}", CREDENTIALS)

    [keys] = map(ostor_keys, user["AWSAccessKeys"])
    assert user["UserEmail"] == email
    assert re.fullmatch("[0-9a-f]{16}", user["UserId"])
    assert re.fullmatch("[A-Za-z0-9]{20}", keys.access)
    assert len(keys.secret) == 40
    assert works(root.with_keys(keys))


def test_the_list_has_every_user_and_no_keys(ostor, customer):
    users = listed(ostor)

    assert users[customer.id].items() <= ostor.user(customer.id).items()
    assert ["system"] in [user["Flags"] for user in users.values()]


def test_a_setting_selects_the_older_list(own_server):
    ostor = Ostor(own_server.root)
    user = ostor.read(f"PUT users&emailAddress={unique_email()}", CREDENTIALS)

    configure(own_server.root, "ostor-users", "list-shape=array")

    assert user in ostor.read("GET users", [CREDENTIALS])
    own_server.restart()
    assert user in Ostor(own_server.root).read("GET users", [CREDENTIALS])


def test_an_email_is_found_with_a_plus_and_in_any_case(ostor, root):
    email = f"{unique('Customer')}+Billing@Example.com"
    customer = create_customer(root, email)

    escaped = email.replace("+", "%2B").replace("@", "%40")
    for spelling in (email, email.lower(), email.upper(), escaped):
        user = ostor.read(f"GET users&emailAddress={spelling}", USER)
        assert (user["UserId"], user["UserEmail"].lower()) == (customer.id, email.lower())


def test_a_disabled_user_is_refused_until_enabled(ostor, customer, who):
    ostor.send(f"POST users&{who}&disable").expect(200)

    for user in (ostor.user(customer.id), listed(ostor)[customer.id]):
        assert (user["State"], user["Flags"]) == ("disabled", ["disabled"])
    assert refusal(customer.send("GET", "/")) == (403, "UserSuspended")

    ostor.send(f"POST users&{who}&enable").expect(200)

    assert ostor.user(customer.id)["State"] == "enabled"
    assert works(customer)


def test_a_system_user_makes_another(ostor, root):
    user = ostor.read(f"PUT users&emailAddress={unique_email()}&system", CREDENTIALS)

    operator = Ostor(root.with_keys(ostor_keys(user["AWSAccessKeys"][0])))

    assert operator.user(user["UserId"])["Flags"] == ["system"]


def test_a_deleted_user_is_gone(ostor, customer, who):
    ostor.do(f"DELETE users&{who}", 204)

    ostor.refuses(f"GET users&{who}", "NoSuchUser")
    assert customer.id not in listed(ostor)
    assert not works(customer)


def test_a_deleted_users_buckets_stay_and_pass_to_nobody(ostor, root, customer, bucket):
    customer.upload(bucket, "key", 5)
    ostor.do(f"DELETE users&id={customer.id}", 204)

    successor = create_customer(root, customer.email)

    [kept] = ostor.buckets(f"&bucket={bucket}")
    assert (kept["owner_id"], kept["size"]["current"]) == (customer.id, 5)
    assert successor.id != customer.id
    assert ostor.buckets(f"&emailAddress={customer.email}") == []
    assert refusal(successor.send("GET", f"/{bucket}/key")) == (403, "AccessDenied")
    assert refusal(successor.send("GET", f"/{bucket}")) == (403, "AccessDenied")
    assert refusal(customer.send("GET", "/")) == (403, "InvalidAccessKeyId")
    ostor.do(f"DELETE users&emailAddress={customer.email}", 204)


@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        ("GET users&emailAddress={email}&id={id}", "InvalidArgument", "emailAddress"),
        ("DELETE users&emailAddress={email}&id={id}", "InvalidArgument", "emailAddress"),
        ("PUT users&emailAddress=new-{email}&id={id}", "InvalidArgument", "id"),
        ("PUT users", "InvalidArgument", "emailAddress"),
        ("PUT users&emailAddress=", "InvalidArgument", "emailAddress"),
        ("DELETE users", "InvalidArgument", "emailAddress"),
        ("POST users&genKey", "InvalidArgument", "emailAddress"),
        ("POST users&emailAddress={email}", "InvalidArgument", "genKey"),
        ("POST users&emailAddress={email}&genKey&revokeKey={key}", "InvalidArgument", "revokeKey"),
        ("POST users&emailAddress={email}&enable&disable", "InvalidArgument", "disable"),
        ("GET users&obj=s3-usage-1", "InvalidArgument", "ostor-usage"),
        ("DELETE users&obj=s3-usage-1", "InvalidArgument", "ostor-usage"),
        ("GET users&emailAddress=no-{email}", "NoSuchUser", ""),
        ("GET users&id=0123456789abcdef", "NoSuchUser", ""),
        ("POST users&emailAddress=no-{email}&genKey", "NoSuchUser", ""),
        ("DELETE users&emailAddress=no-{email}", "NoSuchUser", ""),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(ostor, customer, call, code, named):
    before = ostor.user(customer.id)
    call = call.format(email=customer.email, id=customer.id, key=customer.keys.access)

    ostor.refuses(call, code, named)

    assert ostor.user(customer.id) == before
