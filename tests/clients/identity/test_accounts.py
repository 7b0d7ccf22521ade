"""Each customer without a tenant is an account of their own."""

import re

import pytest

from harness.ceph import Admin
from harness.customers import unique
from harness.identity import CAPS, Account, Clients, Tenant, allow, deny, policy, trust
from harness.refusals import refused
from harness.server import Server


@pytest.fixture
def accounts(root):
    return [Account.create(root, f"&user-caps={CAPS}") for _ in range(3)]


def test_each_has_a_number_and_keeps_the_arn_with_an_empty_account(accounts):
    identities = [each.root.sts.get_caller_identity() for each in accounts]
    assert all(re.fullmatch(r"[1-9]\d{11}", each["Account"]) for each in identities)
    assert len({each["Account"] for each in identities}) == 3
    assert identities[0]["Arn"] == f"arn:aws:iam:::user/{accounts[0].id}"


def test_the_root_of_an_account_is_that_customer_alone(accounts):
    owner, guest, stranger = accounts
    bucket = owner.create_bucket()
    owner.share(bucket, guest.arn("root"))
    assert guest.root.read(bucket) == b"data"
    with refused("AccessDenied"):
        stranger.root.read(bucket)

    owner.share(bucket, "arn:aws:iam:::root")
    for other in (guest, stranger):
        with refused("AccessDenied"):
            other.root.read(bucket)


def test_a_stored_denial_for_the_empty_account_still_denies_everybody(accounts):
    owner, guest, _ = accounts
    bucket = owner.create_bucket()
    objects = f"arn:aws:s3:::{bucket}/*"
    statements = [
        allow("s3:GetObject", objects, Principal="*"),
        deny("s3:GetObject", objects, Principal={"AWS": "arn:aws:iam:::root"}),
    ]
    owner.root.s3.put_bucket_policy(Bucket=bucket, Policy=policy(*statements))
    with refused("AccessDenied"):
        guest.root.read(bucket)


def test_a_role_made_with_the_cap_reaches_only_its_makers_buckets(accounts):
    maker, victim, _ = accounts
    own, foreign = maker.create_bucket(), victim.create_bucket()
    role = maker.create_role(allow("s3:*"))
    assert role.startswith("arn:aws:iam:::role/")
    name = role.split("/")[-1]
    for arn in (role, maker.arn(f"role/{name}")):
        session = maker.root.assume(arn)
        assert session.read(own) == b"data"
        with refused("AccessDenied"):
            session.read(foreign)


def test_the_cap_shows_and_changes_no_other_customers_role_or_provider(accounts):
    maker, other, _ = accounts
    name = maker.create_role().split("/")[-1]
    url = f"https://{unique('login')}.example.com"
    provider = maker.root.iam.create_open_id_connect_provider(Url=url)["OpenIDConnectProviderArn"]
    iam = other.root.iam
    assert iam.list_roles()["Roles"] == []
    assert {"Arn": provider} not in iam.list_open_id_connect_providers()[
        "OpenIDConnectProviderList"
    ]
    with refused("NoSuchEntity"):
        iam.update_assume_role_policy(RoleName=name, PolicyDocument=policy(trust("*")))
    with refused("NoSuchEntity"):
        iam.delete_open_id_connect_provider(OpenIDConnectProviderArn=provider)

    assert other.create_role(name=name) == other.arn(f"role/{name}")
    second = iam.create_open_id_connect_provider(Url=url)["OpenIDConnectProviderArn"]
    assert second == other.arn(f"oidc-provider/{url.removeprefix('https://')}")


def test_a_later_role_of_the_same_arn_gets_nothing_from_older_policies(accounts):
    maker, squatter, owner = accounts
    bucket = owner.create_bucket()
    role = maker.create_role()
    owner.share(bucket, role)
    assert maker.root.assume(role).read(bucket) == b"data"

    name = role.split("/")[-1]
    maker.root.iam.delete_role(RoleName=name)
    assert squatter.create_role(allow("s3:*"), name=name) == role
    with refused("AccessDenied"):
        squatter.root.assume(role).read(bucket)


def test_a_policy_put_on_another_customer_reaches_only_the_attachers_buckets(root, accounts):
    attacher, third, _ = accounts
    holder = Account.create(root)
    shared, private = attacher.create_bucket(), third.create_bucket()
    naming = {"UserName": holder.id, "PolicyName": "all"}
    attacher.root.iam.put_user_policy(**naming, PolicyDocument=policy(allow("s3:*")))
    assert holder.root.read(shared) == b"data"
    with refused("AccessDenied"):
        holder.root.read(private)

    assert third.root.iam.list_user_policies(UserName=holder.id)["PolicyNames"] == []
    with refused("AccessDenied"):
        third.root.iam.delete_user_policy(**naming)
    with refused("AccessDenied"):
        holder.root.iam.delete_user_policy(**naming)


def test_a_customer_with_a_deleted_ones_id_inherits_no_policy_and_no_iam(root, accounts):
    owner = accounts[0]
    first = Account.create(root)
    buckets = [owner.create_bucket() for _ in range(3)]
    owner.share(buckets[0], first.arn("root"))
    owner.share(buckets[1], f"arn:aws:iam:::user/{first.id}")
    owner.share(buckets[2], "*", Condition={"StringEquals": {"aws:userid": first.id}})
    role = owner.create_role(trusts=trust(f"arn:aws:iam:::user/{first.id}"))
    worker = first.create_user("worker", allow("s3:*"))
    assert [first.root.read(bucket) for bucket in buckets] == [b"data"] * 3

    Admin(root).send(f"DELETE user?uid={first.id}").expect(200)
    second = Account.create(root, id=first.id)
    assert second.number != first.number
    assert second.root.iam.list_users()["Users"] == []
    with refused("InvalidAccessKeyId"):
        worker.s3.list_buckets()
    with refused("AccessDenied"):
        second.root.assume(role)
    for bucket in buckets:
        with refused("AccessDenied"):
            second.root.read(bucket)

    owner.share(buckets[1], f"arn:aws:iam:::user/{second.id}")
    assert second.root.read(buckets[1]) == b"data"


def test_in_a_tenant_iam_without_a_cap_reaches_only_the_customers_own(root):
    tenant = Tenant(root)
    foreign = tenant.create_bucket()
    shared_role = tenant.create_role(allow("s3:*")).split("/")[-1]
    app = Account(tenant.id("app"), tenant.app)
    own = app.create_bucket()
    for caller in (
        app.create_user("worker", allow("s3:*")),
        app.root.assume(app.create_role(allow("s3:*"))),
    ):
        assert caller.read(own) == b"data"
        with refused("AccessDenied"):
            caller.read(foreign)
    with refused("AccessDenied"):
        app.root.iam.update_assume_role_policy(
            RoleName=shared_role, PolicyDocument=policy(trust("*"))
        )
    assert tenant.admin.iam.list_users()["Users"] == []

    # An IAM user and a customer of one name would have one ARN.
    with refused("EntityAlreadyExists"):
        app.root.iam.create_user(UserName="admin")
    Admin(root).send(f"PUT user?uid={tenant.id('worker')}&display-name=W").expect(400)


def test_another_customers_allow_does_not_lift_the_operators_denial(root, accounts):
    holder = Account.create(root)
    bucket = holder.create_bucket()
    for author, name, statement in [
        (Clients.of(root), "no", deny("s3:DeleteObject")),
        (accounts[0].root, "all", allow("*")),
    ]:
        author.iam.put_user_policy(
            UserName=holder.id, PolicyName=name, PolicyDocument=policy(statement)
        )
    with refused("AccessDenied"):
        holder.root.iam.delete_user_policy(UserName=holder.id, PolicyName="no")
    with refused("AccessDenied"):
        holder.root.assume(holder.create_role(allow("s3:*"))).s3.delete_object(
            Bucket=bucket, Key="a"
        )
    holder.root.iam.delete_user_policy(UserName=holder.id, PolicyName="all")


@pytest.mark.parametrize("flags", [(), ("--keep-format",)])
def test_no_tenant_gets_a_customers_number(tmp_path, flags):
    with Server(tmp_path, *flags) as server:
        number = Account.create(server.root).number
        Admin(server.root).send(f"PUT user?uid={number}$new&display-name=New").expect(400)
