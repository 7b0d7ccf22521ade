"""IAM users, groups, keys and managed policies, as a customer without caps has them."""

import datetime

import pytest

from harness.ceph import Admin
from harness.identity import Account, Clients, allow, deny, policy, trust
from harness.refusals import refused

READ_ONLY = "arn:aws:iam::aws:policy/AmazonS3ReadOnlyAccess"


@pytest.fixture
def account(root):
    return Account.create(root)


@pytest.fixture
def iam(account):
    return account.root.iam


@pytest.fixture
def bucket(account):
    return account.create_bucket()


def create_policy(iam, name, *statements):
    return iam.create_policy(PolicyName=name, PolicyDocument=policy(*statements))["Policy"]["Arn"]


def test_a_new_user_has_no_rights_even_on_what_is_public(account, bucket):
    account.root.write(bucket, "open", ACL="public-read")
    user = account.create_user("new")
    assert user.sts.get_caller_identity()["Arn"] == account.arn("user/new")
    for call in (
        user.s3.list_buckets,
        user.iam.list_users,
        user.iam.create_access_key,
        lambda: user.s3.create_bucket(Bucket=f"{bucket}-2"),
        lambda: user.read(bucket),
        lambda: user.read(bucket, "open"),
    ):
        with refused("AccessDenied"):
            call()


def test_what_a_user_stores_is_the_customers_and_under_their_quota(root, account, bucket):
    user = account.create_user("writer", allow("s3:*"))
    user.s3.create_bucket(Bucket=f"{bucket}-2")
    user.write(f"{bucket}-2")
    assert (
        account.root.s3.get_object_acl(Bucket=f"{bucket}-2", Key="a")["Owner"]["ID"] == account.id
    )

    admin = Admin(root)
    admin.send(
        f"PUT user?quota&uid={account.id}&quota-type=user&max-objects=2&enabled=true"
    ).expect(200)
    with refused("QuotaExceeded"):
        user.write(bucket, "b")
    admin.send(f"POST user?uid={account.id}&suspended=true").expect(200)
    with refused("UserSuspended"):
        user.read(bucket)


def test_a_group_gives_its_policies_through_renames_until_the_user_leaves(account, iam, bucket):
    user = account.create_user("reader")
    iam.create_group(GroupName="readers")
    iam.attach_group_policy(GroupName="readers", PolicyArn=READ_ONLY)
    iam.add_user_to_group(GroupName="readers", UserName="reader")
    iam.update_group(GroupName="readers", NewGroupName="viewers")
    iam.update_user(UserName="reader", NewUserName="viewer")
    assert user.read(bucket) == b"data"
    assert [each["UserName"] for each in iam.get_group(GroupName="VIEWERS")["Users"]] == ["viewer"]
    with refused("AccessDenied"):
        user.write(bucket)
    with refused("DeleteConflict"):
        iam.delete_group(GroupName="viewers")

    iam.remove_user_from_group(GroupName="viewers", UserName="viewer")
    with refused("AccessDenied"):
        user.read(bucket)


def test_the_default_version_of_a_managed_policy_is_in_force(account, iam, bucket):
    user = account.create_user("user")
    arn = create_policy(iam, "rights", allow("s3:GetObject"))
    iam.attach_user_policy(UserName="user", PolicyArn=arn)
    iam.create_policy_version(PolicyArn=arn, PolicyDocument=policy(allow("s3:PutObject")))
    assert user.read(bucket) == b"data"

    iam.set_default_policy_version(PolicyArn=arn, VersionId="v2")
    user.write(bucket)
    with refused("AccessDenied"):
        user.read(bucket)
    described = iam.get_policy(PolicyArn=arn)["Policy"]
    assert (described["DefaultVersionId"], described["AttachmentCount"]) == ("v2", 1)
    version = iam.get_policy_version(PolicyArn=arn, VersionId="v1")["PolicyVersion"]
    assert version["Document"]["Statement"] == [allow("s3:GetObject")]
    assert [
        each["UserName"] for each in iam.list_entities_for_policy(PolicyArn=arn)["PolicyUsers"]
    ] == ["user"]
    assert [each["Arn"] for each in iam.list_policies(OnlyAttached=True)["Policies"]] == [arn]

    for _ in range(3):
        iam.create_policy_version(PolicyArn=arn, PolicyDocument=policy(allow("s3:*")))
    with refused("LimitExceeded"):
        iam.create_policy_version(PolicyArn=arn, PolicyDocument=policy(allow("s3:*")))
    with refused("DeleteConflict"):
        iam.delete_policy_version(PolicyArn=arn, VersionId="v2")
    for version in ("v1", "v3", "v4", "v5"):
        iam.delete_policy_version(PolicyArn=arn, VersionId=version)
    with refused("DeleteConflict"):
        iam.delete_policy(PolicyArn=arn)
    iam.detach_user_policy(UserName="user", PolicyArn=arn)
    iam.delete_policy(PolicyArn=arn)
    assert iam.list_policies(Scope="Local")["Policies"] == []


def test_nobody_changes_aws_policies_or_uses_another_accounts(root, account, iam):
    with refused("AccessDenied"):
        iam.create_policy_version(PolicyArn=READ_ONLY, PolicyDocument=policy(allow("*")))
    foreign = create_policy(Account.create(root).root.iam, "theirs", allow("s3:*"))
    account.create_user("user")
    with refused("NoSuchEntity"):
        iam.attach_user_policy(UserName="user", PolicyArn=foreign)


def test_a_boundary_caps_users_and_roles_and_can_be_required_of_new_users(account, iam, bucket):
    bounded = {"StringEquals": {"iam:PermissionsBoundary": READ_ONLY}}
    manager = account.create_user(
        "manager", allow(["iam:CreateUser", "iam:PutUserPolicy"], Condition=bounded)
    )
    with refused("AccessDenied"):
        manager.iam.create_user(UserName="staff")
    manager.iam.create_user(UserName="staff", PermissionsBoundary=READ_ONLY)
    everything = {"PolicyName": "all", "PolicyDocument": policy(allow("*"))}
    manager.iam.put_user_policy(UserName="staff", **everything)
    with refused("AccessDenied"):
        manager.iam.put_user_policy(UserName="manager", **everything)

    staff = account.key_of("staff")
    session = account.root.assume(account.create_role(allow("*"), PermissionsBoundary=READ_ONLY))
    for caller in (staff, session):
        assert caller.read(bucket) == b"data"
        with refused("AccessDenied"):
            caller.write(bucket)
        with refused("AccessDenied"):
            caller.iam.delete_user_permissions_boundary(UserName="staff")
    iam.delete_user_permissions_boundary(UserName="staff")
    staff.write(bucket)


def test_a_key_shows_its_last_use_and_an_inactive_one_ends_its_sessions(account, iam, bucket):
    user = account.create_user("user", allow("s3:*"))

    def last_use():
        return iam.get_access_key_last_used(AccessKeyId=user.access)["AccessKeyLastUsed"]

    with refused("SignatureDoesNotMatch"):
        Clients(user.endpoint, user.access, "wrong").read(bucket)
    assert last_use() == {"ServiceName": "N/A", "Region": "N/A"}
    before = datetime.datetime.now(datetime.UTC) - datetime.timedelta(seconds=1)
    session = user.session(user.sts.get_session_token())
    assert session.read(bucket) == b"data"
    assert last_use()["ServiceName"] == "sts"
    assert last_use()["LastUsedDate"] >= before

    iam.update_access_key(UserName="user", AccessKeyId=user.access, Status="Inactive")
    with refused("InvalidAccessKeyId"):
        user.read(bucket)
    with refused("InvalidToken"):
        session.read(bucket)
    iam.update_access_key(UserName="user", AccessKeyId=user.access, Status="Active")
    assert user.read(bucket) == b"data"


def test_an_administrator_cannot_reach_the_customers_own_keys(account):
    admin = account.create_user("admin", allow("*"))
    assert admin.iam.create_access_key()["AccessKey"]["UserName"] == "admin"
    with refused("NoSuchEntity"):
        admin.iam.create_access_key(UserName=account.id)
    with refused("NoSuchEntity"):
        admin.iam.delete_access_key(AccessKeyId=account.root.access)


def test_a_denial_on_the_customer_binds_their_users_and_roles(root, account, bucket):
    callers = [
        account.create_user("user", allow("s3:*")),
        account.root.assume(account.create_role(allow("s3:*"))),
    ]
    document = policy(deny(["s3:PutObject", "iam:*"]))
    Clients.of(root).iam.put_user_policy(
        UserName=account.id, PolicyName="no", PolicyDocument=document
    )
    for caller in callers:
        assert caller.read(bucket) == b"data"
        with refused("AccessDenied"):
            caller.write(bucket)
    with refused("AccessDenied"):
        account.root.iam.create_user(UserName="another")


def test_another_accounts_bucket_needs_both_sides(root, account, iam):
    owner = Account.create(root)
    by_policy, by_acl = owner.create_bucket(), owner.create_bucket()
    user, other = account.create_user("user"), account.create_user("other", allow("s3:*"))
    owner.share(by_policy, account.arn("user/user"))
    user_id = iam.get_user(UserName="user")["User"]["UserId"]
    owner.root.s3.put_object_acl(Bucket=by_acl, Key="a", GrantRead=f"id={user_id}")
    for bucket in (by_policy, by_acl):
        for caller in (user, other, account.root):
            with refused("AccessDenied"):
                caller.read(bucket)
    iam.attach_user_policy(UserName="user", PolicyArn=READ_ONLY)
    assert [user.read(by_policy), user.read(by_acl)] == [b"data"] * 2


def test_a_chosen_name_does_not_pass_for_a_customers(root, account):
    owner, friend = Account.create(root), Account.create(root)
    bucket = owner.create_bucket()
    owner.share(bucket, "*", Condition={"StringEquals": {"aws:username": friend.id}})
    assert friend.root.read(bucket) == b"data"
    with refused("AccessDenied"):
        account.create_user(friend.id, allow("s3:*")).read(bucket)


def test_sharing_an_upload_takes_the_right_to_set_acls(root, account, bucket):
    user = account.create_user("user", allow("s3:PutObject"))
    user.write(bucket, ACL="private")
    with refused("AccessDenied"):
        user.write(bucket, GrantRead=f"id={Account.create(root).id}")


def test_tags_decide_and_a_trusted_account_leaves_roles_to_its_policies(account, iam, bucket):
    in_team = {"StringEquals": {"aws:PrincipalTag/team": "blue"}}
    user = account.create_user("user", allow("sts:AssumeRole", Condition=in_team))
    role = account.create_role(allow("s3:GetObject"), trusts=trust(account.arn("root")))
    with refused("AccessDenied"):
        user.assume(role)
    iam.tag_user(UserName="user", Tags=[{"Key": "team", "Value": "blue"}])
    assert user.assume(role).read(bucket) == b"data"


def test_topics_go_by_sns_policies(account):
    sns = account.create_user("user", allow(["sns:CreateTopic", "sns:ListTopics"])).client("sns")
    arn = sns.create_topic(Name="uploads")["TopicArn"]
    assert [each["TopicArn"] for each in account.root.client("sns").list_topics()["Topics"]] == [
        arn
    ]
    with refused("AuthorizationError"):
        sns.delete_topic(TopicArn=arn)


@pytest.mark.parametrize("operator", ["StringEquals", "StringNotEquals"])
def test_an_iam_user_is_no_way_round_another_customers_denial(root, account, operator):
    owner = Account.create(root)
    bucket = owner.create_bucket()
    owner.root.s3.put_object_acl(Bucket=bucket, Key="a", ACL="authenticated-read")
    user = account.create_user(owner.id, allow("s3:*"))
    assert user.read(bucket) == b"data"

    named = account.id if operator == "StringEquals" else owner.id
    denial = deny(
        "s3:GetObject",
        f"arn:aws:s3:::{bucket}/*",
        Principal="*",
        Condition={operator: {"aws:username": named}},
    )
    owner.root.s3.put_bucket_policy(Bucket=bucket, Policy=policy(denial))
    assert owner.root.read(bucket) == b"data"
    for caller in (account.root, user):
        with refused("AccessDenied"):
            caller.read(bucket)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_bucket_can_be_kept_to_the_customers_own_key(account, bucket, numbered):
    own = f"arn:aws:iam::{account.number if numbered else ''}:user/{account.id}"
    denial = deny("s3:GetObject", f"arn:aws:s3:::{bucket}/*", NotPrincipal={"AWS": own})
    account.root.s3.put_bucket_policy(Bucket=bucket, Policy=policy(denial))
    assert account.root.read(bucket) == b"data"
    with refused("AccessDenied"):
        account.create_user("user", allow("s3:*")).read(bucket)


def test_notifications_and_object_lock_take_their_own_actions(account, bucket):
    topic = account.root.client("sns").create_topic(Name="events")["TopicArn"]
    rule = {
        "TopicConfigurations": [{"Id": "all", "TopicArn": topic, "Events": ["s3:ObjectCreated:*"]}]
    }
    narrow = account.create_user("narrow", allow(["s3:PutBucketNotification", "s3:CreateBucket"]))
    with refused("AccessDenied"):
        narrow.s3.put_bucket_notification_configuration(
            Bucket=bucket, NotificationConfiguration=rule
        )
    with refused("AccessDenied"):
        narrow.s3.create_bucket(Bucket=f"{bucket}-2", ObjectLockEnabledForBucket=True)
    wide = account.create_user("wide", allow("s3:*"), allow("sns:Publish", topic))
    wide.s3.put_bucket_notification_configuration(Bucket=bucket, NotificationConfiguration=rule)
    wide.s3.create_bucket(Bucket=f"{bucket}-2", ObjectLockEnabledForBucket=True)
