import re

import pytest

from harness import ceph_shapes as shapes
from harness.ceph import ceph_keys, key_parameters, new_keys
from harness.customers import unique, unique_email
from harness.s3 import refusal, works
from harness.waiting import eventually

NO_QUOTA = {
    "enabled": False,
    "check_on_raw": False,
    "max_size": -1,
    "max_size_kb": 0,
    "max_objects": -1,
}


def test_a_new_user_has_one_key_and_the_defaults(admin, root):
    uid = unique("customer")

    user = admin.read(f"PUT user?uid={uid}&display-name=A+%3Cb%3E%20%26%20%C3%A9", shapes.USER)

    assert admin.user(uid) == user
    [key] = user.pop("keys")
    assert key["user"] == uid
    assert re.fullmatch(r"[A-Za-z0-9]{20}", key["access_key"])
    assert len(key["secret_key"]) == 40
    assert works(root.with_keys(ceph_keys(key)))
    assert user == {
        "tenant": "",
        "user_id": uid,
        "display_name": "A <b> & é",
        "email": "",
        "suspended": 0,
        "max_buckets": 1000,
        "subusers": [],
        "swift_keys": [],
        "caps": [],
        "op_mask": "read, write, delete",
        "system": "false",
        "admin": "false",
        "default_placement": "",
        "default_storage_class": "",
        "placement_tags": [],
        "bucket_quota": NO_QUOTA,
        "user_quota": NO_QUOTA,
        "temp_url_keys": [],
        "type": "rgw",
        "mfa_ids": [],
    }


def test_creation_takes_every_parameter(admin):
    uid, email, keys = unique("customer"), unique_email(), new_keys()

    user = admin.read(
        f"PUT user?uid={uid}&display-name=Customer&email={email}&key-type=s3&{key_parameters(keys)}"
        "&user-caps=usage=read,%20write;%20users=read&max-buckets=500&suspended=True",
        shapes.USER,
    )

    assert (user["email"], user["max_buckets"], user["suspended"]) == (email, 500, 1)
    assert [ceph_keys(key) for key in user["keys"]] == [keys]
    assert user["caps"] == [{"type": "usage", "perm": "*"}, {"type": "users", "perm": "read"}]


def test_the_half_of_a_key_that_is_not_given_is_generated(admin):
    keys = new_keys()
    with_access = admin.create_customer(f"&access-key={keys.access}")
    with_secret = admin.create_customer(f"&secret-key={keys.secret}")

    assert (with_access.keys.access, with_secret.keys.secret) == (keys.access, keys.secret)
    assert works(with_access)
    assert works(with_secret)


def test_a_user_can_be_made_without_a_key(admin):
    call = f"PUT user?uid={unique('customer')}&display-name=Customer&generate-key=False"
    assert admin.read(call, shapes.USER)["keys"] == []


@pytest.mark.parametrize(
    ("parameters", "status", "code"),
    [
        ("", 400, "InvalidArgument"),
        ("&display-name=x&email={email}", 409, "EmailExists"),
        ("&display-name=x&access-key={taken}&secret-key=secret", 409, "KeyExists"),
        ("&display-name=x&user-caps=nonsense=read", 400, "InvalidCapability"),
        ("&display-name=x&access-key={free}&generate-key=false", 400, "InvalidSecretKey"),
        ("&display-name=x&secret-key=secret&generate-key=false", 403, "InvalidAccessKeyId"),
        ("&display-name=x&tenant=not-a-name", 400, "InvalidTenantName"),
    ],
)
def test_a_refused_creation_leaves_no_user(admin, other, parameters, status, code):
    uid = unique("customer")
    values = {"email": other.email.upper(), "taken": other.keys.access, "free": new_keys().access}

    admin.refuses(f"PUT user?uid={uid}{parameters.format(**values)}", status, code)

    admin.refuses(f"GET user?uid={uid}", 404, "NoSuchUser")


def test_a_user_is_not_created_twice(admin, customer):
    admin.refuses(f"PUT user?uid={customer.id}&display-name=Other", 409, "UserAlreadyExists")
    assert admin.user(customer.id)["display_name"] == "Customer"


def test_a_user_is_found_by_access_key(admin, customer):
    found = admin.read(f"GET user?access-key={customer.keys.access}", shapes.USER)
    assert found == admin.user(customer.id)


def test_reading_needs_a_user(admin):
    admin.refuses("GET user", 400, "InvalidArgument")


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE"])
def test_an_unknown_user_is_not_found(admin, method):
    admin.refuses(f"{method} user?uid={unique('nobody')}", 404, "NoSuchUser")


def test_stats_add_up_the_users_buckets(admin, customer, bucket):
    customer.upload(bucket, "a", 5)
    customer.upload(customer.create_bucket(), "b", 4097)

    call = f"GET user?uid={customer.id}&stats=true&sync=true"
    stats = admin.read(call, shapes.USER_WITH_STATS)["stats"]

    assert (stats["size"], stats["size_kb"], stats["num_objects"]) == (4102, 5, 2)
    assert (stats["size_actual"], stats["size_kb_actual"]) == (3 * 4096, 12)


def test_users_are_listed(admin, customer, other):
    everyone = admin.read("GET user?list&max-entries=1000", shapes.USER_PAGE)
    first = admin.read("GET user?list&max-entries=1", shapes.USER_PAGE)

    assert everyone["count"] == len(everyone["keys"]) > 1
    assert (first["keys"], first["count"], first["truncated"]) == (everyone["keys"][:1], 1, True)


def test_modifying_changes_only_what_is_named(admin, customer):
    before, email = admin.user(customer.id), unique_email()

    call = f"POST user?uid={customer.id}&display-name=Renamed&email={email}&max-buckets=100"
    after = admin.read(call, shapes.USER)

    assert after == before | {"display_name": "Renamed", "email": email, "max_buckets": 100}
    assert admin.user(customer.id) == after


def test_an_emptied_email_is_free_for_another_user(admin, customer, other):
    assert admin.read(f"POST user?uid={customer.id}&email=", shapes.USER)["email"] == ""
    taken = admin.read(f"POST user?uid={other.id}&email={customer.email}", shapes.USER)
    assert taken["email"] == customer.email


def test_modifying_adds_keys(admin, customer):
    keys = new_keys()
    admin.read(f"POST user?uid={customer.id}&generate-key=True", shapes.USER)

    user = admin.read(f"POST user?uid={customer.id}&{key_parameters(keys)}", shapes.USER)

    assert {customer.keys, keys} < {ceph_keys(key) for key in user["keys"]}
    assert [works(customer.with_keys(ceph_keys(key))) for key in user["keys"]] == [True] * 3


@pytest.mark.parametrize(
    ("parameters", "status", "code"),
    [
        ("email={email}", 409, "EmailExists"),
        ("access-key={taken}&secret-key=secret", 409, "KeyExists"),
        ("access-key={free}", 400, "InvalidSecretKey"),
        ("secret-key=secret", 403, "InvalidAccessKeyId"),
    ],
)
def test_a_refused_modification_changes_nothing(admin, customer, other, parameters, status, code):
    before = admin.user(customer.id)
    values = {"email": other.email, "taken": other.keys.access, "free": new_keys().access}

    call = f"POST user?uid={customer.id}&display-name=Renamed&{parameters.format(**values)}"
    admin.refuses(call, status, code)

    assert admin.user(customer.id) == before


def test_a_suspended_user_is_refused_until_resumed(admin, customer):
    assert admin.read(f"POST user?uid={customer.id}&suspended=1", shapes.USER)["suspended"] == 1
    assert refusal(customer.send("GET", "/")) == (403, "UserSuspended")

    assert admin.read(f"POST user?uid={customer.id}&suspended=0", shapes.USER)["suspended"] == 0
    assert works(customer)


def test_max_buckets_binds_with_zero_unlimited_and_minus_one_forbidding(admin):
    customer = admin.create_customer("&max-buckets=1")
    customer.create_bucket()
    assert refusal(customer.send("PUT", f"/{unique('bucket')}")) == (400, "TooManyBuckets")

    admin.read(f"POST user?uid={customer.id}&max-buckets=0", shapes.USER)
    customer.create_bucket()

    admin.read(f"POST user?uid={customer.id}&max-buckets=-1", shapes.USER)
    assert refusal(customer.send("PUT", f"/{unique('bucket')}")) == (403, "AccessDenied")


def test_removing_a_user_frees_the_key_and_the_email(admin, customer, other):
    admin.do(f"DELETE user?uid={customer.id}")

    admin.refuses(f"GET user?uid={customer.id}", 404, "NoSuchUser")
    assert not works(customer)
    call = f"POST user?uid={other.id}&email={customer.email}&{key_parameters(customer.keys)}"
    assert len(admin.read(call, shapes.USER)["keys"]) == 2


def test_a_user_with_buckets_goes_only_with_purge_data(admin, customer, bucket):
    customer.upload(bucket, "key", 1)
    admin.refuses(f"DELETE user?uid={customer.id}", 409, "BucketAlreadyExists")
    assert works(customer)

    admin.do(f"DELETE user?uid={customer.id}&purge-data=True")

    eventually(lambda: admin.refuses(f"GET user?uid={customer.id}", 404, "NoSuchUser"))
    eventually(lambda: admin.refuses(f"GET bucket?bucket={bucket}", 404, "NoSuchBucket"))
