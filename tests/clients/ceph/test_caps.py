import pytest

from harness import ceph_shapes as shapes
from harness.ceph import Admin
from harness.customers import unique

EVERY_CAP = "users=*;buckets=*;usage=*;metadata=*"
CALLS = [
    ("users=read", "GET user?uid={uid}"),
    ("users=read", "GET user?list"),
    ("users=read", "GET user?quota&uid={uid}&quota-type=user"),
    ("users=write", "PUT user?uid={uid}-2&display-name=x"),
    ("users=write", "POST user?uid={uid}&display-name=x"),
    ("users=write", "DELETE user?uid={uid}&purge-data=true"),
    ("users=write", "PUT user?uid={uid}&subuser=new"),
    ("users=write", "POST user?uid={uid}&subuser=app&access=read"),
    ("users=write", "DELETE user?uid={uid}&subuser=app"),
    ("users=write", "PUT user?key&uid={uid}"),
    ("users=write", "DELETE user?key&uid={uid}&access-key={key}"),
    ("users=write", "PUT user?caps&uid={uid}&user-caps=users=write"),
    ("users=write", "DELETE user?caps&uid={uid}&user-caps=users=write"),
    ("users=write", "PUT user?quota&uid={uid}&quota-type=user&max-objects=1"),
    ("buckets=read", "GET bucket?bucket={bucket}"),
    ("buckets=read", "GET bucket?uid={uid}&stats=true"),
    ("buckets=read", "GET bucket?policy&bucket={bucket}"),
    ("buckets=write", "GET bucket?index&bucket={bucket}"),
    ("buckets=write", "PUT bucket?bucket={bucket}&uid={uid}"),
    ("buckets=write", "POST bucket?bucket={bucket}&uid={uid}"),
    ("buckets=write", "PUT bucket?quota&bucket={bucket}&uid={uid}&max-objects=1"),
    ("buckets=write", "DELETE bucket?bucket={bucket}&object=key"),
    ("buckets=write", "DELETE bucket?bucket={bucket}&purge-objects=true"),
    ("usage=read", "GET usage?uid={uid}"),
    ("usage=write", "DELETE usage?uid={uid}"),
    ("metadata=read", "GET metadata/user"),
    ("metadata=write", "DELETE metadata/user?key={bare}"),
    ("metadata=read", "GET metadata/bucket?key={bucket}"),
]


def change(admin, method, customer, caps):
    reply = admin.read(f"{method} user?caps&uid={customer.id}&user-caps={caps}", shapes.CAPS)
    return [(cap["type"], cap["perm"]) for cap in reply]


def test_added_caps_merge_and_come_sorted(admin, customer):
    assert change(admin, "PUT", customer, "usage=read") == [("usage", "read")]

    caps = change(admin, "PUT", customer, "usage=write;buckets=write")

    assert caps == [("buckets", "write"), ("usage", "*")]


def test_removing_takes_away_only_the_named_right(admin, customer):
    change(admin, "PUT", customer, "usage=read,%20write")

    assert change(admin, "DELETE", customer, "usage=write") == [("usage", "read")]
    assert change(admin, "DELETE", customer, "users=write") == [("usage", "read")]
    assert change(admin, "DELETE", customer, "usage=*") == []


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
@pytest.mark.parametrize("caps", ["", "nonsense=read", "usage"])
def test_an_invalid_cap_is_refused(admin, customer, method, caps):
    call = f"{method} user?caps&uid={customer.id}&user-caps={caps}"
    admin.refuses(call, 400, "InvalidCapability")
    assert admin.user(customer.id)["caps"] == []


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_caps_need_their_user(admin, method):
    call = f"{method} user?caps&uid={unique('nobody')}&user-caps=usage=read"
    admin.refuses(call, 404, "NoSuchUser")


@pytest.mark.parametrize(("cap", "call"), CALLS)
def test_a_call_needs_its_cap_and_no_other(root, customer, bucket, cap, call):
    admin = Admin(root)
    customer.upload(bucket, "key", 1)
    admin.read(f"PUT user?uid={customer.id}&subuser=app", shapes.SUBUSERS)
    bare = admin.create_customer().id
    call = call.format(uid=customer.id, bare=bare, bucket=bucket, key=customer.keys.access)
    operator = admin.create_customer(f"&user-caps={EVERY_CAP}")

    change(admin, "DELETE", operator, cap)
    Admin(operator).refuses(call, 403, "AccessDenied")

    change(admin, "DELETE", operator, EVERY_CAP)
    change(admin, "PUT", operator, cap)
    assert Admin(operator).send(call).status == 200


def test_a_user_without_caps_cannot_even_read_itself(admin, customer):
    for caller in (customer, customer.with_keys(None)):
        Admin(caller, admin.format).refuses(f"GET user?uid={customer.id}", 403, "AccessDenied")


def test_only_a_system_user_makes_another(admin):
    operator, uid = admin.create_customer(f"&user-caps={EVERY_CAP}"), unique("system")
    call = f"PUT user?uid={uid}&display-name=System&system=true"

    Admin(operator, admin.format).refuses(call, 403, "AccessDenied")

    assert admin.read(call, shapes.USER)["system"] == "true"
