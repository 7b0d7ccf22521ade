"""Who may assume a role, and what its session may then do."""

from datetime import UTC, datetime

import pytest
from botocore.handlers import validate_bucket_name

from harness.identity import Tenant, allow, deny, policy, trust
from harness.mfa import Device
from harness.refusals import refused
from harness.swift import create_subuser


def objects(bucket):
    return f"arn:aws:s3:::{bucket}/*"


def share(tenant, bucket, principal, effect=allow):
    granted = effect("s3:GetObject", objects(bucket), Principal={"AWS": principal})
    tenant.admin.s3.put_bucket_policy(Bucket=bucket, Policy=policy(granted))


def test_a_role_has_none_of_its_owners_or_its_users_rights(tenant, bucket):
    tenant.app.s3.create_bucket(Bucket="of-app")
    session = tenant.app.assume(tenant.create_role())

    for attempt in [
        lambda: session.read(bucket),
        lambda: session.write("of-app"),
        lambda: session.s3.list_objects_v2(Bucket=bucket),
        lambda: session.s3.get_bucket_policy(Bucket=bucket),
        lambda: session.s3.create_bucket(Bucket="new"),
        lambda: session.s3.list_buckets(),
        lambda: session.s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "a"}]}),
        lambda: session.iam.list_roles(),
    ]:
        with refused("AccessDenied"):
            attempt()


def test_a_change_to_a_roles_policy_holds_for_sessions_that_have_begun(tenant, bucket):
    session = tenant.app.assume(tenant.create_role(allow("s3:GetObject"), name="reader"))
    assert session.read(bucket) == b"data"
    tenant.admin.iam.delete_role_policy(RoleName="reader", PolicyName="rights")
    with refused("AccessDenied"):
        session.read(bucket)


def test_a_session_is_named_for_its_role(tenant):
    role = tenant.create_role(name="worker", Path="/apps/", MaxSessionDuration=7200)
    reply = tenant.app.sts.assume_role(RoleArn=role, RoleSessionName="night", DurationSeconds=7200)
    identity = tenant.app.session(reply).sts.get_caller_identity()

    assert identity["Arn"] == f"arn:aws:sts::{tenant.name}:assumed-role/worker/night"
    named = {"Arn": identity["Arn"], "AssumedRoleId": identity["UserId"]}
    assert reply["AssumedRoleUser"] == named


def test_only_whom_a_role_trusts_may_assume_it(root, tenant):
    role, stranger = tenant.create_role(name="worker", Path="/apps/"), Tenant(root)
    tenant.give("admin", allow("sts:AssumeRole"))

    for caller, arn in [
        (tenant.admin, role),
        (stranger.app, role),
        (tenant.app, tenant.arn("role/worker")),
        (tenant.app, tenant.arn("role/absent")),
    ]:
        with refused("AccessDenied"):
            caller.assume(arn)
    tenant.app.assume(role)
    tenant.give("app", deny("sts:AssumeRole", tenant.arn("role/apps/*")))
    with refused("AccessDenied"):
        tenant.app.assume(role)


def test_another_tenant_needs_the_right_external_id(root, tenant, bucket):
    partner = Tenant(root)
    condition = {"StringEquals": {"sts:ExternalId": "contract-7"}}
    trusts = trust(partner.arn("root"), Condition=condition)
    role = tenant.create_role(allow("s3:GetObject"), trusts=trusts)

    for wrong in ({}, {"ExternalId": "contract-8"}):
        with refused("AccessDenied"):
            partner.app.assume(role, **wrong)
    assert partner.app.assume(role, ExternalId="contract-7").read(bucket) == b"data"


def test_a_session_policy_narrows_its_role_and_cannot_widen_it(tenant, bucket):
    other = tenant.create_bucket()
    role = tenant.create_role(allow(["s3:GetObject", "s3:DeleteObject"], objects(bucket)))

    wide = tenant.app.assume(role, Policy=policy(allow("*")))
    assert wide.read(bucket) == b"data"
    for attempt in (lambda: wide.write(bucket), lambda: wide.read(other)):
        with refused("AccessDenied"):
            attempt()

    narrow = tenant.app.assume(role, Policy=policy(allow("s3:*", f"arn:aws:s3:::{bucket}/b")))
    with refused("AccessDenied"):
        narrow.read(bucket)
    both = {"Objects": [{"Key": "a"}, {"Key": "b"}]}
    reply = narrow.s3.delete_objects(Bucket=bucket, Delete=both)
    assert (reply["Errors"][0]["Key"], reply["Deleted"]) == ("a", [{"Key": "b"}])


@pytest.mark.parametrize(
    ("resource", "alone", "despite_the_session_policy"),
    [
        ("role/worker", True, False),
        ("assumed-role/worker/job", True, True),
        ("assumed-role/worker/other", False, False),
        ("role/other", False, False),
        ("user/app", False, False),
        ("root", False, False),
    ],
)
def test_a_bucket_policy_names_a_role_or_one_session(
    tenant, bucket, resource, alone, despite_the_session_policy
):
    role = tenant.create_role(name="worker")
    share(tenant, bucket, tenant.arn(resource))

    for session, reads in [
        (tenant.app.assume(role), alone),
        (tenant.app.assume(role, Policy=policy(allow("s3:PutObject"))), despite_the_session_policy),
    ]:
        if reads:
            assert session.read(bucket) == b"data"
        else:
            with refused("AccessDenied"):
                session.read(bucket)


def test_a_buckets_denial_wins_over_a_role(tenant, bucket):
    role = tenant.create_role(allow("s3:*"))
    share(tenant, bucket, role, deny)
    with refused("AccessDenied"):
        tenant.app.assume(role).read(bucket)


def test_policies_reach_another_tenant_only_with_its_consent(root, tenant):
    foreign = Tenant(root)
    bucket = foreign.create_bucket()
    tenant.give("app", allow("*"))
    session = tenant.app.assume(tenant.create_role(allow("*")))

    def read(clients):
        s3 = clients.client("s3", s3={"addressing_style": "path"})
        s3.meta.events.unregister("before-parameter-build.s3", validate_bucket_name)
        return s3.get_object(Bucket=f"{foreign.name}:{bucket}", Key="a")["Body"].read()

    for clients in (tenant.app, session):
        with refused("AccessDenied"):
            read(clients)
    share(foreign, bucket, tenant.arn("root"))
    assert read(session) == b"data"
    with refused("AccessDenied"):
        read(tenant.app.assume(tenant.create_role()))


def test_a_role_can_assume_another_for_an_hour_at_most(tenant, bucket):
    first = tenant.create_role()
    second = tenant.create_role(allow("s3:*"), trusts=trust(first), MaxSessionDuration=7200)
    chained = tenant.app.assume(first).assume(second)

    assert chained.read(bucket) == b"data"
    with refused("ValidationError"):
        tenant.app.assume(first).assume(second, DurationSeconds=3601)
    with refused("AccessDenied"):
        tenant.app.assume(first, Policy=policy(allow("s3:*"))).assume(second)
    tenant.suspend("app")
    with refused("UserSuspended"):
        chained.read(bucket)


def test_a_role_uploads_in_parts_and_copies_only_what_it_may_read(tenant, bucket):
    session = tenant.app.assume(tenant.create_role(allow("s3:PutObject")))
    target = {"Bucket": bucket, "Key": "parts"}
    target["UploadId"] = session.s3.create_multipart_upload(**target)["UploadId"]
    etag = session.s3.upload_part(**target, PartNumber=1, Body=b"part")["ETag"]
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    session.s3.complete_multipart_upload(**target, MultipartUpload=parts)

    assert tenant.admin.read(bucket, "parts") == b"part"
    with refused("AccessDenied"):
        session.s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/a")


def test_tags_in_the_request_hide_the_roles_own(tenant, bucket):
    own_folder = allow("s3:PutObject", f"arn:aws:s3:::{bucket}/${{aws:PrincipalTag/team}}/*")
    red, blue = ([{"Key": "team", "Value": team}] for team in ("red", "blue"))
    trusts = trust(tenant.arn("user/app"), ["sts:AssumeRole", "sts:TagSession"])
    role = tenant.create_role(own_folder, trusts=trusts, Tags=red)

    tenant.app.assume(role).write(bucket, "red/a")
    session = tenant.app.assume(role, Tags=blue)
    session.write(bucket, "blue/a")
    with refused("AccessDenied"):
        session.write(bucket, "red/a")
    with refused("AccessDenied"):
        tenant.app.assume(tenant.create_role(own_folder), Tags=blue)
    with refused("PackedPolicyTooLarge"):
        tenant.app.assume(
            role, Tags=[{"Key": str(each), "Value": "語" * 256} for each in range(40)]
        )


def test_a_users_policy_allows_in_their_tenant_and_denies_even_an_owner(tenant, bucket):
    tenant.give("app", allow("s3:GetObject", objects(bucket)))
    assert tenant.app.read(bucket) == b"data"
    with refused("AccessDenied"):
        tenant.app.write(bucket)

    tenant.give("admin", deny("s3:GetObject"), deny("s3:CreateBucket", "arn:aws:s3:::temp-*"))
    with refused("AccessDenied"):
        tenant.admin.read(bucket)
    with refused("AccessDenied"):
        tenant.admin.s3.create_bucket(Bucket="temp-1")
    tenant.admin.s3.create_bucket(Bucket="kept-1")


def test_a_users_policy_binds_them_in_swift_too(root, tenant):
    swift = create_subuser(root, tenant.create_user("bot"))
    container = swift.create_container()
    swift.client.put_object(container, "a", b"data")
    guarded = deny(["s3:GetObject", "s3:DeleteObject"], objects(container))
    tenant.give("bot", guarded, deny("s3:CreateBucket", "arn:aws:s3:::temp-*"))

    for method, target in [
        ("GET", f"{container}/a"),
        ("DELETE", f"{container}/a"),
        ("PUT", "temp-1"),
    ]:
        swift.send(method, f"/{target}").expect(403)
    swift.send("PUT", "/kept-1").expect(201)


def test_a_role_that_asks_for_mfa_takes_each_right_code_once(root, tenant):
    device = Device("device-0001").enrol(root, tenant.id("app"))
    condition = {"Bool": {"aws:MultiFactorAuthPresent": "true"}}
    role = tenant.create_role(trusts=trust(tenant.arn("user/app"), Condition=condition))

    def shown(value):
        return dict(zip(("SerialNumber", "TokenCode"), value.split(), strict=True))

    right = shown(device.next())
    tenant.app.assume(role, **right)
    for proof in ({}, right, shown(device.wrong()), right | {"SerialNumber": "device-0002"}):
        with refused("AccessDenied"):
            tenant.app.assume(role, **proof)

    tenant.app.session(tenant.app.sts.get_session_token(**shown(device.next()))).assume(role)
    with refused("AccessDenied"):
        tenant.app.session(tenant.app.sts.get_session_token()).assume(role)


def test_a_denial_by_time_of_issue_ends_only_earlier_sessions(tenant, bucket):
    role = tenant.create_role(allow("s3:*"), name="worker")
    earlier = tenant.app.assume(role)
    before_now = {"DateLessThan": {"aws:TokenIssueTime": datetime.now(UTC).isoformat()}}
    ending = policy(deny("*", Condition=before_now))
    tenant.admin.iam.put_role_policy(RoleName="worker", PolicyName="end", PolicyDocument=ending)

    with refused("AccessDenied"):
        earlier.read(bucket)
    assert tenant.app.assume(role).read(bucket) == b"data"


def test_a_new_bucket_is_judged_by_its_location_and_is_not_public_without_the_right(tenant):
    here = {"StringEquals": {"s3:LocationConstraint": "eu-west-1"}}
    s3 = tenant.app.assume(tenant.create_role(allow("s3:CreateBucket", Condition=here))).s3

    def create(location, **more):
        where = {"LocationConstraint": location}
        s3.create_bucket(Bucket="new", CreateBucketConfiguration=where, **more)

    with refused("AccessDenied"):
        create("us-west-2")
    with refused("AccessDenied"):
        create("eu-west-1", ACL="public-read")
    create("eu-west-1")
