import pytest

from harness import ceph_shapes as shapes
from harness.ceph import key_parameters, new_keys
from harness.customers import unique
from harness.s3 import works


def create(admin, customer, parameters):
    return admin.read(f"PUT user?subuser&uid={customer.id}&{parameters}", shapes.SUBUSERS)


@pytest.mark.parametrize(
    ("access", "shown"),
    [
        ("", "<none>"),
        ("&access=read", "read"),
        ("&access=write", "write"),
        ("&access=readwrite", "read-write"),
        ("&access=full", "full-control"),
    ],
)
def test_a_new_subuser_gets_its_access_and_a_swift_key(admin, customer, access, shown):
    subusers = create(admin, customer, f"subuser=app{access}")

    assert subusers == [{"id": f"{customer.id}:app", "permissions": shown}]
    user = admin.user(customer.id)
    assert user["subusers"] == subusers
    [key] = user["swift_keys"]
    assert (key["user"], len(key["secret_key"])) == (f"{customer.id}:app", 40)
    assert len(user["keys"]) == 1


def test_a_subuser_may_be_named_in_full_and_given_its_secret(admin, customer):
    call = f"PUT user?uid={customer.id}&subuser={customer.id}:app&secret-key=chosen"
    admin.read(call, shapes.SUBUSERS)

    keys = admin.user(customer.id)["swift_keys"]
    assert keys == [{"user": f"{customer.id}:app", "secret_key": "chosen"}]


def test_the_reply_lists_every_subuser_once(admin, customer):
    create(admin, customer, "subuser=b&access=write")
    create(admin, customer, "subuser=a&access=read")

    assert create(admin, customer, "subuser=b&access=write") == [
        {"id": f"{customer.id}:a", "permissions": "read"},
        {"id": f"{customer.id}:b", "permissions": "write"},
    ]


@pytest.mark.parametrize(
    ("access", "read", "write"), [("read", 200, 403), ("write", 403, 200), ("full", 200, 200)]
)
def test_a_subusers_s3_key_has_only_its_access(admin, customer, bucket, access, read, write):
    keys = new_keys()
    customer.upload(bucket, "key", 1)

    create(admin, customer, f"subuser=app&access={access}&key-type=s3&{key_parameters(keys)}")

    holders = {key["access_key"]: key["user"] for key in admin.user(customer.id)["keys"]}
    assert holders[keys.access] == f"{customer.id}:app"
    subuser = customer.with_keys(keys)
    assert subuser.send("GET", f"/{bucket}/key").status == read
    assert subuser.send("PUT", f"/{bucket}/new", b"x").status == write


@pytest.mark.parametrize("parameters", ["subuser=app&access=nonsense", "access=read"])
def test_a_subuser_needs_a_name_and_a_known_access(admin, customer, parameters):
    admin.refuses(f"PUT user?subuser&uid={customer.id}&{parameters}", 400, "InvalidArgument")
    assert admin.user(customer.id)["subusers"] == []


def test_a_subuser_needs_its_user(admin):
    admin.refuses(f"PUT user?uid={unique('nobody')}&subuser=app", 404, "NoSuchUser")


def test_modifying_sets_the_access_and_replaces_the_secret(admin, customer):
    create(admin, customer, "subuser=app&access=read&secret-key=first")
    call = f"POST user?subuser&uid={customer.id}&subuser=app&access=full"

    def secret_after(parameters):
        subusers = admin.read(call + parameters, shapes.SUBUSERS)
        assert subusers == [{"id": f"{customer.id}:app", "permissions": "full-control"}]
        [key] = admin.user(customer.id)["swift_keys"]
        return key["secret_key"]

    assert secret_after("") == "first"
    assert secret_after("&secret-key=second") == "second"
    assert len(secret_after("&generate-secret=True")) == 40


def test_modifying_refuses_an_unknown_access(admin, customer):
    subusers = create(admin, customer, "subuser=app&access=read")
    admin.refuses(f"POST user?uid={customer.id}&subuser=app&access=all", 400, "InvalidArgument")
    assert admin.user(customer.id)["subusers"] == subusers


@pytest.mark.parametrize("method", ["POST", "DELETE"])
def test_an_unknown_subuser_is_not_found_and_its_user_stays(admin, customer, method):
    admin.refuses(f"{method} user?uid={customer.id}&subuser=app", 404, "NoSuchSubUser")
    assert works(customer)


@pytest.mark.parametrize("purge", ["", "&purge-keys=True", "&purge-keys=False"])
def test_a_subusers_keys_always_go_with_it(admin, customer, purge):
    before, keys = admin.user(customer.id), new_keys()
    create(admin, customer, f"subuser=app&access=full&key-type=s3&{key_parameters(keys)}")
    admin.read(f"PUT user?key&uid={customer.id}&subuser=app&key-type=swift", shapes.SWIFT_KEYS)

    admin.do(f"DELETE user?subuser&uid={customer.id}&subuser=app{purge}")

    assert admin.user(customer.id) == before
    assert not works(customer.with_keys(keys))
