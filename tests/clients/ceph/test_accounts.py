"""Ceph's accounts, and the users who are members of one."""

import secrets

import pytest

from harness.caller import Caller, Keys
from harness.ceph import Admin
from harness.commands import Operator
from harness.customers import unique
from harness.identity import Account, Clients, allow, policy
from harness.refusals import refused


@pytest.fixture
def operator(root):
    return Admin(root)


@pytest.fixture
def account_id(operator):
    return operator.send(f"POST account?name={unique('firm')}").json()["id"]


def member(operator, account_id, parameters=""):
    id = unique("member")
    return id, Clients.of(operator.create_customer(f"&account-id={account_id}{parameters}", id))


def test_the_accounts_cap_runs_accounts_and_reaches_no_user(operator):
    admin = Admin(operator.create_customer("&user-caps=accounts=*"))
    id, name = f"RGW{secrets.randbelow(10**17):017}", unique("firm")
    created = admin.send(
        f"POST account?id={id}&name={name}&email={name}@example.com&max-users=7"
    ).json()
    assert (created["id"], created["max_users"], created["max_access_keys"]) == (id, 7, 4)
    for query in (f"id={id}", f"name={name}", f"email={name}@example.com"):
        assert admin.send(f"GET account?{query}").json() == created
        assert admin.send(f"POST account?{query}").json(409)["Code"] == "AccountAlreadyExists"
    assert admin.send(f"PUT account?id={id}&name={name}-2").json() == created | {
        "name": f"{name}-2"
    }
    admin.send("POST account?id=plain").expect(400)
    admin.send("GET user?uid=root").expect(403)

    admin.send(f"DELETE account?id={id}").expect(200)
    assert admin.send(f"GET account?id={id}").json(404)["Code"] == "NoSuchKey"


def test_members_share_the_accounts_buckets_and_quota(operator, account_id):
    root_id, root = member(operator, account_id, "&account-root=true")
    _, staff = member(operator, account_id)
    described = operator.send(f"GET user?uid={root_id}").json()
    assert (described["account_id"], described["type"]) == (account_id, "root")
    assert root.iam.get_user()["User"]["Arn"] == f"arn:aws:iam::{account_id}:root"
    bucket = Account(account_id, root).create_bucket()
    with refused("AccessDenied"):
        staff.read(bucket)

    (user,) = root.iam.list_users()["Users"]
    root.iam.put_user_policy(
        UserName=user["UserName"], PolicyName="s3", PolicyDocument=policy(allow("s3:*"))
    )
    assert staff.s3.get_bucket_acl(Bucket=bucket)["Owner"]["ID"] == account_id
    keys = root.iam.list_access_keys(UserName=user["UserName"])["AccessKeyMetadata"]
    assert [key["AccessKeyId"] for key in keys] == [staff.access]

    quota = f"PUT account?quota&id={account_id}&quota-type=account&max-objects=1&enabled=true"
    assert operator.send(quota).json()["quota"]["max_objects"] == 1
    with refused("QuotaExceeded"):
        staff.write(bucket, "b")
    operator.send(f"DELETE account?id={account_id}").expect(409)


def test_suspending_or_deleting_a_member_stops_their_keys_and_sessions_alone(operator, account_id):
    id, leaver = member(operator, account_id, "&account-root=true")
    _, stayer = member(operator, account_id, "&account-root=true")
    bucket = Account(account_id, leaver).create_bucket()
    session = leaver.session(leaver.sts.get_session_token())
    operator.send(f"POST user?uid={id}&suspended=true").expect(200)
    for caller in (leaver, session):
        with refused("UserSuspended"):
            caller.read(bucket)
    operator.send(f"DELETE user?uid={id}").expect(200)
    with refused("InvalidToken"):
        session.read(bucket)
    assert stayer.read(bucket) == b"data"


def test_a_user_who_joins_brings_their_buckets_and_cannot_leave(root, operator, account_id):
    user = Account.create(root)
    bucket = user.create_bucket()
    operator.send(f"POST user?uid={user.id}&account-id={account_id}&account-root=true").expect(200)
    assert user.root.s3.get_bucket_acl(Bucket=bucket)["Owner"]["ID"] == account_id
    assert user.root.read(bucket) == b"data"

    other = operator.send("POST account").json()["id"]
    operator.send(f"POST user?uid={user.id}&account-id={other}").expect(400)
    operator.send(f"PUT user?caps&uid={user.id}&user-caps=users=*").expect(400)


def test_the_accounts_limits_bind_its_iam(operator, account_id):
    operator.send(f"PUT account?id={account_id}&max-users=1&max-access-keys=1").expect(200)
    _, root = member(operator, account_id, "&account-root=true")
    Account(account_id, root).create_user("first")
    with refused("LimitExceeded"):
        root.iam.create_user(UserName="second")
    with refused("LimitExceeded"):
        root.iam.create_access_key(UserName="first")


def test_a_deleted_accounts_id_is_not_for_another_tenant(operator, account_id):
    operator.send(f"DELETE account?id={account_id}").expect(200)
    operator.send(f"POST account?id={account_id}&tenant=other").expect(409)
    operator.send(f"PUT user?uid={account_id}$user&display-name=User").expect(400)
    operator.send(f"POST account?id={account_id}").expect(200)


def test_a_root_member_runs_the_accounts_keys_and_their_own_end_with_them(operator, account_id):
    id, root = member(operator, account_id, "&account-root=true")
    _, staff = member(operator, account_id)
    own = Operator.of(Caller(root.endpoint, Keys(root.access, root.secret)))
    new = own.json("key create", account_id)
    listed = {key["access_key"] for key in own.json("key list", account_id)}
    assert listed == {root.access, staff.access, new["access_key"]}
    own("key revoke --yes", staff.access)

    operator.send(f"POST user?uid={id}&op-mask=read").expect(200)
    with refused("AccessDenied"):
        root.iam.create_user(UserName="unmasked")
    operator.send(f"DELETE user?uid={id}").expect(200)
    for gone in (staff, Clients(root.endpoint, new["access_key"], new["secret_key"])):
        with refused("InvalidAccessKeyId"):
            gone.s3.list_buckets()


def test_metadata_brings_a_member_back_into_their_account(operator, account_id):
    id, _ = member(operator, account_id, "&account-root=true")
    record = operator.send(f"GET metadata/user?key={id}").body
    operator.send(f"DELETE user?uid={id}").expect(200)
    operator.send(f"PUT metadata/user?key={id}", record).expect(204)
    restored = operator.send(f"GET user?uid={id}").json()
    assert (restored["account_id"], restored["type"]) == (account_id, "root")


def test_the_admin_api_revokes_an_iam_users_key(root, operator):
    user = Account.create(root).create_user("user", allow("s3:*"))
    operator.send(f"DELETE user?key&access-key={user.access}").expect(200)
    with refused("InvalidAccessKeyId"):
        user.s3.list_buckets()
