"""A user who gets a deleted one's id has neither their grants nor their bill."""

import json
from dataclasses import replace

import pytest

from harness import riak, swift
from harness.ceph import Admin, ceph_keys, key_parameters
from harness.clients import boto3_client
from harness.commands import Operator, pair
from harness.customers import Customer, unique
from harness.identity import Clients
from harness.ostor import Ostor
from harness.refusals import refused


@pytest.fixture
def weirgate(root):
    return Operator.of(root)


def by_command(root, uid):
    return Operator.of(root).create_customer(id=uid)


def by_ceph(root, uid):
    return Admin(root).create_customer(uid=uid)


def by_import(root, uid):
    foreign = {"origin": "elsewhere", "name": "New", "system": False, "suspended": False}
    foreign |= {"forbidden": [], "caps": {}, "accounts": [], "subusers": [], "keys": []}
    foreign |= {"quota": {"enabled": False}}
    body = json.dumps(foreign).encode()
    replace(root, signature="v4").send("PUT", f"/_weirgate/users/{uid}", body).expect(200)
    return Customer(root.endpoint, pair(Operator.of(root).json("key create", uid)), id=uid)


def succeed(root, old, create=by_ceph):
    Admin(root).do(f"DELETE user?uid={old.id}&purge-data=true")
    return create(root, old.id)


def bills(weirgate, uid):
    rows = weirgate.json("usage")["items"]
    return {row["user"]: row for row in rows if row["user"].split(":")[0] == uid}


@pytest.mark.parametrize("create", [by_command, by_ceph, by_import])
def test_the_old_bill_keeps_its_name_and_the_new_user_has_none_of_it(root, weirgate, create):
    old = by_ceph(root, unique("anna"))
    old.upload(old.create_bucket(), "key", 1000)
    new = succeed(root, old, create)
    new.create_bucket()

    former = f"{old.id}:deleted-1"
    both = bills(weirgate, old.id)
    shown = ("name", "email", "deleted", "requests", "bytes_in")
    assert [both[former][name] for name in shown] == ["Customer", old.email, True, 2, 1000]
    assert [both[old.id][name] for name in shown[2:]] == [False, 1, 0]
    for name in both:
        assert weirgate.json("usage", name)["items"] == [both[name]]
    for name, requests in [(old.id, 1), (former, 2)]:
        assert Admin(root).summary_after(name, requests)["user"] == name
        Ostor(root).totals_after(name, requests)
    assert riak.totals_after(root, new.keys.access, 1).keys() == {"BucketCreate"}
    history = weirgate("request GET", f"/_weirgate/users/{old.id}/history")
    assert sum(step["bytes_in"] for step in json.loads(history)["traffic"]) == 0


def test_each_holder_of_an_id_is_listed_once_however_short_the_pages(root, weirgate):
    user = by_ceph(root, unique("anna"))
    neighbour = by_ceph(root, user.id + "2")
    for _ in range(3):
        user.create_bucket()
        user = succeed(root, user)
    span = "start=2020-01-01T00:00:00Z&end=2200-01-01T00:00:00Z"
    names, after = [], user.id[:-1]
    while after and after < neighbour.id:
        page = json.loads(weirgate("request GET", f"/_weirgate/usage?{span}&limit=1&after={after}"))
        names += [row["user"] for row in page["items"]]
        after = page["next"]
    formers = [f"{user.id}:deleted-{place}" for place in (1, 2, 3)]
    assert names == [*formers, user.id, neighbour.id]


def test_a_request_in_flight_goes_to_the_old_bill(root, weirgate):
    old = by_ceph(root, unique("anna"))
    bucket = old.create_bucket()
    old.upload(bucket, "large", 30_000_000)
    download = boto3_client(old).get_object(Bucket=bucket, Key="large")["Body"]
    new = succeed(root, old)
    assert len(download.read()) == 30_000_000
    both = bills(weirgate, new.id)
    assert (both[new.id]["bytes_out"], both[f"{new.id}:deleted-1"]["bytes_out"]) == (0, 30_000_000)


def test_a_reseller_sees_only_the_holders_who_were_their_customers(root, weirgate):
    first, second = (Operator.of(weirgate.create_customer("--reseller")) for _ in range(2))
    uid = unique("anna")
    for reseller, buckets in [(first, 1), (second, 2)]:
        user = reseller.create_customer(id=uid)
        for _ in range(buckets):
            user.create_bucket()
        reseller("user delete --purge --yes", uid)
    direct = by_ceph(root, uid)
    direct.create_bucket()
    for reseller, name, requests in [(first, "1", 1), (second, "2", 2)]:
        seen = {name: row["requests"] for name, row in bills(reseller, uid).items()}
        assert seen == {f"{uid}:deleted-{name}": requests}
    assert "No user has" in second.fails("usage", f"{uid}:deleted-1")


def test_grants_do_not_pass_on_even_if_they_are_read_and_put_back(root, customer, s3, bucket):
    old = by_ceph(root, unique("anna"))
    both = f"id={customer.id},id={old.id}"
    s3.put_bucket_acl(Bucket=bucket, GrantFullControl=both)
    s3.put_object(Bucket=bucket, Key="a", Body=b"data", GrantFullControl=both)
    new = Clients.of(succeed(root, old))

    for get, put, where in [
        (s3.get_bucket_acl, s3.put_bucket_acl, {"Bucket": bucket}),
        (s3.get_object_acl, s3.put_object_acl, {"Bucket": bucket, "Key": "a"}),
    ]:
        acl = get(**where)
        ids = [grant["Grantee"]["ID"] for grant in acl["Grants"]]
        assert ids == [customer.id, f"{old.id}:deleted-1"]
        put(**where, AccessControlPolicy={name: acl[name] for name in ("Owner", "Grants")})
    for attempt in (new.read, new.write, lambda name: new.s3.list_objects(Bucket=name)):
        with refused("AccessDenied"):
            attempt(bucket)

    s3.put_object_acl(Bucket=bucket, Key="a", GrantFullControl=both)
    assert new.read(bucket) == b"data"


def test_objects_and_uploads_in_another_bucket_stay_the_old_users(root, s3, bucket):
    s3.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    old = by_ceph(root, unique("anna"))
    Clients.of(old).write(bucket)
    new = Clients.of(succeed(root, old))
    with refused("AccessDenied"):
        new.read(bucket)
    with refused("AccessDenied"):
        new.s3.put_object_acl(Bucket=bucket, Key="a", ACL="private")
    new.write(bucket, "b")
    assert new.read(bucket, "b") == b"data"
    owners = [f"{old.id}:deleted-1", old.id]
    assert [each["Owner"]["ID"] for each in s3.list_objects(Bucket=bucket)["Contents"]] == owners
    versions = s3.list_object_versions(Bucket=bucket)["Versions"]
    assert [each["Owner"]["ID"] for each in versions] == owners


def test_the_new_user_shares_their_own_bucket_as_anybody_does(root, customer):
    new = succeed(root, by_ceph(root, unique("anna")))
    bucket, own = new.create_bucket(), Clients.of(new)
    own.s3.put_bucket_acl(Bucket=bucket, ACL="public-read-write")
    own.write(bucket)
    Clients.of(customer).write(bucket, "given", ACL="bucket-owner-full-control")
    assert own.read(bucket) == own.read(bucket, "given") == b"data"
    acl = own.s3.get_bucket_acl(Bucket=bucket)
    assert acl["Owner"] == {"ID": new.id, "DisplayName": "Customer"}
    assert acl["Grants"][-1]["Grantee"]["ID"] == new.id


def test_swift_grants_tokens_and_temporary_urls_end_with_their_user(root):
    host, old = swift.create_account(root), swift.create_account(root)
    uid = old.customer.id
    shared = host.create_container({"X-Container-Read": uid})
    host.client.put_object(shared, "a", b"data")
    old.send("GET", f"/{shared}/a").expect(200)
    old.client.post_account({"X-Account-Meta-Temp-URL-Key": "key"})
    own = old.create_container()
    link = swift.temp_url("GET", f"/swift/v1/{own}/a", "key")

    successor = succeed(root, old.customer)
    Admin(root).send(f"PUT user?uid={uid}&subuser={old.name}&access=full&secret-key={old.key}")
    new = swift.Subuser(successor, old.name, old.key)
    new.client.put_container(own)
    new.client.put_object(own, "a", b"new")
    old.send("GET", f"/{own}/a").expect(401)
    successor.with_keys(None).send("GET", link).expect(401)

    readers = host.client.head_container(shared)["x-container-read"]
    assert readers == f"{uid}:deleted-1"
    host.client.post_container(shared, {"X-Container-Read": readers})
    with swift.refused(403):
        new.read(shared, "a")
    host.client.post_container(shared, {"X-Container-Read": uid})
    assert host.client.head_container(shared)["x-container-read"] == uid
    assert new.read(shared, "a") == b"data"


def test_topics_sessions_and_spent_limits_end_with_their_user(root, weirgate):
    old = by_ceph(root, unique("anna"))
    Clients.of(old).client("sns").create_topic(Name="news")
    session = Clients.of(old).session(Clients.of(old).sts.get_session_token())
    weirgate("limit set", old.id, "--list", "1/min")
    old.send("GET", "/").expect(200)

    Admin(root).do(f"DELETE user?uid={old.id}")
    call = f"PUT user?uid={old.id}&display-name=New&{key_parameters(old.keys)}"
    new = replace(old, keys=ceph_keys(Admin(root).send(call).json()["keys"][0]))
    weirgate("limit set", old.id, "--list", "1/min")
    new.send("GET", "/").expect(200)
    assert Clients.of(new).client("sns").list_topics()["Topics"] == []
    with refused("InvalidToken"):
        session.s3.list_buckets()
