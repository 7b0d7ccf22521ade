"""The rgwadmin client makes every call that it offers."""

import json
from urllib.parse import urlsplit

import pytest
from rgwadmin import RGWAdmin, RGWUser, exceptions

from harness import ceph_shapes as shapes
from harness.ceph import Admin, ceph_keys, new_keys
from harness.customers import unique, unique_email
from harness.s3 import works
from harness.shapes import check
from harness.waiting import eventually


def connect(caller):
    host = urlsplit(caller.endpoint).netloc
    return RGWAdmin(caller.keys.access, caller.keys.secret, host, secure=False, timeout=120)


@pytest.fixture
def rgw(root):
    return connect(root)


def test_users(rgw):
    uid, email, keys = unique("customer"), unique_email(), new_keys()

    user = rgw.create_user(
        uid,
        "New Customer",
        email=email,
        access_key=keys.access,
        secret_key=keys.secret,
        user_caps="usage=read, write; users=read",
        max_buckets=5,
        default_placement="default-placement",
    )

    assert check(user, shapes.USER)["display_name"] == "New Customer"
    assert [cap["perm"] for cap in user["caps"]] == ["*", "read"]
    assert rgw.get_user(uid) == rgw.get_user(access_key=keys.access) == user
    assert rgw.get_user(uid, stats=True, sync=True)["stats"]["num_objects"] == 0
    assert uid in rgw.get_users()
    changed = rgw.modify_user(uid, display_name="Renamed", max_buckets=6, suspended=True)
    assert changed == user | {"display_name": "Renamed", "max_buckets": 6, "suspended": 1}
    with pytest.raises(exceptions.UserAlreadyExists):
        rgw.create_user(uid, "Again")
    with pytest.raises(exceptions.EmailExists):
        rgw.create_user(unique("customer"), "Again", email=email)
    assert rgw.remove_user(uid) is None
    with pytest.raises(exceptions.NoSuchUser):
        rgw.get_user(uid)


def test_subusers(rgw, customer):
    name = f"{customer.id}:app"

    created = rgw.create_subuser(
        customer.id, "app", key_type="swift", access="read", generate_secret=True
    )
    assert created == [{"id": name, "permissions": "read"}]
    [first] = rgw.get_user(customer.id)["swift_keys"]

    modified = rgw.modify_subuser(customer.id, name, access="readwrite", generate_secret=True)
    assert modified == [{"id": name, "permissions": "read-write"}]
    [second] = rgw.get_user(customer.id)["swift_keys"]
    assert first != second

    assert rgw.remove_subuser(customer.id, name) is None
    assert rgw.get_user(customer.id)["subusers"] == []


def test_keys(rgw, customer, other):
    keys = new_keys()

    keyring = rgw.create_key(customer.id, access_key=keys.access, secret_key=keys.secret)

    assert set(map(ceph_keys, keyring)) == {customer.keys, keys}
    with pytest.raises(exceptions.KeyExists):
        rgw.create_key(other.id, access_key=keys.access, secret_key=keys.secret)
    assert rgw.remove_key(keys.access, key_type="s3", uid=customer.id) is None
    assert not works(customer.with_keys(keys))


def test_caps(rgw, customer):
    with pytest.raises(exceptions.AccessDenied):
        connect(customer).get_user(customer.id)

    assert len(rgw.add_capability(customer.id, "users=read;usage=*")) == 2

    assert connect(customer).get_user(customer.id)["user_id"] == customer.id
    assert rgw.remove_capability(customer.id, "usage=*") == [{"type": "users", "perm": "read"}]


def test_quotas(rgw, customer, bucket):
    rgw.set_user_quota(customer.id, "user", max_size_kb=1, max_objects=2, enabled=True)
    rgw.set_user_quota(customer.id, "bucket", max_size_kb=3, max_objects=4, enabled=False)
    rgw.set_bucket_quota(customer.id, bucket, max_size_kb=5, max_objects=6, enabled=True)

    quotas = [
        rgw.get_user_quota(customer.id),
        rgw.get_user_bucket_quota(customer.id),
        rgw.get_bucket(bucket)["bucket_quota"],
    ]

    assert [(quota["max_size_kb"], quota["max_objects"], quota["enabled"]) for quota in quotas] == [
        (1, 2, True),
        (3, 4, False),
        (5, 6, True),
    ]
    assert rgw.get_quota(customer.id, "user") == quotas[0]


def test_buckets(rgw, customer, bucket, other):
    customer.upload(bucket, "a", 1)
    customer.upload(bucket, "b", 1)

    info = check(rgw.get_bucket(bucket), shapes.BUCKET)
    assert rgw.parse_rados_datestring(info["mtime"]).tm_year >= 2025
    assert rgw.get_bucket(uid=customer.id, stats=True) == [info]
    assert bucket in rgw.get_buckets()
    assert f"{bucket}:{info['id']}" in rgw.get_bucket_instances()
    check(rgw.check_bucket_index(bucket, fix=True), shapes.INDEX_CHECK)
    assert rgw.get_policy(bucket) == check(rgw.get_policy(bucket, "a"), shapes.POLICY)

    rgw.remove_object(bucket, "a")
    with pytest.raises(exceptions.NoSuchKey):
        rgw.remove_object(bucket, "a")

    rgw.unlink_bucket(bucket, customer.id)
    rgw.link_bucket(bucket, other.id, bucket_id=info["id"])
    assert rgw.get_bucket(uid=other.id) == [bucket]

    with pytest.raises(exceptions.BucketAlreadyExists):
        rgw.remove_user(other.id)
    with pytest.raises(exceptions.BucketNotEmpty):
        rgw.remove_bucket(bucket)
    rgw.remove_bucket(bucket, purge_objects=True)
    eventually(lambda: other.send("HEAD", f"/{bucket}").expect(404))
    with pytest.raises(exceptions.NoSuchBucket):
        rgw.get_bucket(bucket)


@pytest.mark.usefixtures("bucket")
def test_usage(rgw, root, customer):
    summary = Admin(root).summary_after(customer.id, operations=1)
    span = {"start": "2020-01-01 00:00:00", "end": "2100-01-01"}

    usage = rgw.get_usage(customer.id, **span, show_entries=True, show_summary=True)

    assert (len(check(usage, shapes.USAGE)["entries"]), usage["summary"]) == (1, [summary])
    rgw.trim_usage(customer.id, **span)
    assert rgw.get_usage(customer.id, show_summary=True) == {"summary": []}


@pytest.mark.usefixtures("other")
def test_metadata_is_read(rgw, customer, bucket):
    first = rgw.get_metadata("user", max_entries=1)
    second = rgw.get_metadata("user", max_entries=1, marker=first["marker"])
    assert first["keys"] + second["keys"] == rgw.get_users()[:2]

    key = f"{bucket}:{rgw.get_bucket(bucket)['id']}"
    instance = check(rgw.get_metadata("bucket.instance", key), shapes.INSTANCE_METADATA)
    assert instance["data"]["bucket_info"]["owner"] == customer.id


def test_a_users_metadata_is_changed_deleted_and_restored(rgw, customer):
    record = rgw.get_metadata("user", customer.id)
    record["data"]["display_name"] = "Renamed"

    rgw.put_metadata("user", customer.id, json.dumps(record))
    user = rgw.get_user(customer.id)
    assert user["display_name"] == "Renamed"

    rgw.delete_metadata("user", customer.id)
    assert not works(customer)

    rgw.set_metadata("user", customer.id, json.dumps(record))
    assert rgw.get_user(customer.id) == user
    assert works(customer)


def test_metadata_has_no_locks(rgw, customer):
    for call in (
        lambda: rgw.lock_metadata("user", customer.id, "lock", 5),
        lambda: rgw.unlock_metadata("user", customer.id, "lock"),
    ):
        with pytest.raises(exceptions.RGWAdminException) as refusal:
            call()
        assert refusal.value.code == "MethodNotAllowed"


def test_the_user_class(rgw):
    RGWAdmin.set_connection(rgw)
    user = RGWUser.create(unique("customer"), "Customer", email=unique_email())
    user.display_name = "Renamed"
    user.user_quota.enabled, user.user_quota.max_size_kb = True, 7

    assert "display_name" in user.diff()
    user.save()

    [saved] = [found for found in RGWUser.list() if found.user_id == user.user_id]
    assert saved.to_dict() == user.to_dict()
    user.delete()
    assert not user.exists()
    assert RGWUser.fetch(user.user_id) is None
