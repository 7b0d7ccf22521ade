"""Temporary credentials: how they sign, and what ends them."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import pytest
import requests

from harness.caller import Caller, Keys
from harness.ceph import key_parameters, new_keys
from harness.identity import Clients, Tenant, allow, deny, policy
from harness.refusals import refused
from harness.waiting import eventually


def own_session(clients, **more):
    return clients.session(clients.sts.get_session_token(**more))


def test_a_session_acts_as_its_user(tenant, bucket):
    reply = tenant.admin.sts.get_session_token()
    left = reply["Credentials"]["Expiration"] - datetime.now(UTC)
    assert 3500 < left.total_seconds() <= 3600
    session = tenant.admin.session(reply)

    assert session.read(bucket) == b"data"
    identity = session.sts.get_caller_identity()
    assert (identity["Arn"], identity["Account"]) == (tenant.arn("user/admin"), tenant.name)
    with refused("AccessDenied"):
        own_session(tenant.app).read(bucket)


@pytest.mark.parametrize("version", ["s3", "s3v4"])
def test_a_session_signs_headers_urls_and_forms(tenant, bucket, version):
    session = tenant.app.assume(tenant.create_role(allow("s3:*")))
    s3 = session.client("s3", signature_version=version)

    form = s3.generate_presigned_post(bucket, "posted")
    posted = requests.post(form["url"], form["fields"], files={"file": b"form"}, timeout=30)
    assert posted.status_code == 204, posted.text
    assert s3.get_object(Bucket=bucket, Key="posted")["Body"].read() == b"form"
    parameters = {"Bucket": bucket, "Key": "posted", "ResponseContentType": "text/csv"}
    got = requests.get(s3.generate_presigned_url("get_object", parameters), timeout=30)
    assert (got.content, got.headers["Content-Type"]) == (b"form", "text/csv")


def test_an_expired_token_is_refused_and_so_is_a_url_that_it_signed(tenant, bucket):
    session = own_session(tenant.admin, DurationSeconds=1)
    url = session.s3.generate_presigned_url("get_object", {"Bucket": bucket, "Key": "a"}, 3600)

    def has_expired():
        reply = requests.get(url, timeout=30)
        assert (reply.status_code, "ExpiredToken" in reply.text) == (400, True)

    eventually(has_expired)
    with refused("ExpiredToken"):
        session.read(bucket)


def test_an_altered_missing_or_borrowed_token_is_refused(tenant, bucket):
    session, other = own_session(tenant.admin), own_session(tenant.app)
    token = session.token
    flipped = token[:60] + ("A" if token[60] != "A" else "B") + token[61:]

    for code, changed in [
        ("InvalidToken", replace(session, token=flipped)),
        ("InvalidToken", replace(session, token=token[:-4])),
        ("InvalidToken", replace(session, token="<not a token>")),
        ("InvalidToken", replace(other, token=token)),
        ("InvalidToken", replace(tenant.app, token=token)),
        ("InvalidAccessKeyId", replace(session, token=None)),
        ("SignatureDoesNotMatch", replace(session, secret=other.secret)),
    ]:
        with refused(code):
            changed.read(bucket)
    assert session.read(bucket) == b"data"


def test_a_token_outlives_a_restart_and_is_foreign_to_another_gateway(own_server, server):
    session = own_session(Clients.of(own_server.root))
    with refused("InvalidToken"):
        replace(session, endpoint=server.endpoint).s3.list_buckets()

    own_server.restart()
    assert replace(session, endpoint=own_server.endpoint).s3.list_buckets()["Buckets"] == []
    assert session.secret not in own_server.log.read_text()
    with refused("ValidationError"):
        own_session(Clients.of(own_server.root), DurationSeconds=899)


def test_a_suspended_users_outstanding_tokens_are_refused(tenant, bucket):
    role = tenant.create_role(allow("s3:*"))
    own, assumed = own_session(tenant.app), tenant.app.assume(role)

    tenant.suspend("app")
    for session in (own, assumed):
        with refused("UserSuspended"):
            session.s3.list_buckets()
    tenant.suspend("app", False)
    assert assumed.read(bucket) == b"data"

    tenant.suspend("admin")
    with refused("UserSuspended"):
        assumed.s3.list_buckets()
    with refused("AccessDenied"):
        tenant.app.assume(role)


def test_sessions_end_with_the_key_that_asked_for_them(tenant):
    sessions = own_session(tenant.app), tenant.app.assume(tenant.create_role(allow("s3:*")))
    revoke = f"DELETE user?key&uid={tenant.id('app')}&access-key={tenant.app.access}"
    tenant.operator.send(revoke).expect(200)

    for session in sessions:
        with refused("InvalidToken"):
            session.s3.list_buckets()


def test_a_new_user_or_role_of_the_same_name_inherits_no_session(tenant):
    assumed = tenant.app.assume(tenant.create_role(name="worker"))
    tenant.admin.iam.delete_role(RoleName="worker")
    tenant.create_role(allow("s3:*"), name="worker")
    with refused("InvalidToken"):
        assumed.s3.list_buckets()

    own = own_session(tenant.app)
    tenant.operator.send(f"DELETE user?uid={tenant.id('app')}").expect(200)
    tenant.create_user("app", f"&{key_parameters(Keys(tenant.app.access, tenant.app.secret))}")
    with refused("InvalidToken"):
        own.s3.list_buckets()


def test_a_session_has_no_admin_rights_and_cannot_renew_itself(root):
    session = own_session(Clients.of(root))
    caller = Caller(root.endpoint, Keys(session.access, session.secret), "v4")

    for target in ("/admin/user?uid=app", "/?ostor-users", "/_weirgate/audit"):
        caller.send("GET", target, headers={"x-amz-security-token": session.token}).expect(403)
    with refused("AccessDenied"):
        session.iam.list_roles()
    with refused("AccessDenied"):
        session.sts.get_session_token()


def test_a_read_only_subuser_gains_nothing_by_a_session(tenant, bucket):
    keys = new_keys()
    create = f"PUT user?subuser=viewer&uid={tenant.id('admin')}&access=read&key-type=s3"
    tenant.operator.send(f"{create}&{key_parameters(keys)}").expect(200)
    viewer = Clients(tenant.admin.endpoint, keys.access, keys.secret)
    session = own_session(viewer)

    assert session.read(bucket) == b"data"
    with refused("AccessDenied"):
        session.write(bucket)
    anyone = {"Effect": "Allow", "Principal": "*", "Action": "sts:AssumeRole"}
    role = tenant.create_role(allow("s3:*"), trusts=anyone)
    for caller in (viewer, session):
        with refused("AccessDenied"):
            caller.assume(role)


def test_a_policy_can_demand_a_session_or_forbid_one(tenant, bucket):
    tenant.give("admin", deny("s3:*", Condition={"Bool": {"sts:authentication": "false"}}))
    with refused("AccessDenied"):
        tenant.admin.read(bucket)
    assert own_session(tenant.admin).read(bucket) == b"data"

    tenant.give("admin", deny("sts:GetSessionToken"))
    with refused("AccessDenied"):
        own_session(tenant.admin)


def test_a_url_that_lists_buckets_cannot_be_turned_into_credentials(tenant):
    for version, status in [("s3", 403), ("s3v4", 200)]:
        url = tenant.app.client("s3", signature_version=version).generate_presigned_url(
            "list_buckets"
        )
        assert requests.get(url, timeout=30).status_code == status
        reply = requests.get(f"{url}&Action=GetSessionToken", timeout=30)
        assert (reply.status_code, "SecretAccessKey" in reply.text) == (403, False)


def test_an_unsigned_or_altered_request_gets_no_credentials(tenant):
    form = b"Action=GetSessionToken&DurationSeconds=900"
    kind = {"Content-Type": "application/x-www-form-urlencoded"}
    caller = Caller(tenant.app.endpoint, Keys(tenant.app.access, tenant.app.secret), "v4")
    signed, unsigned = caller.sign("POST", "/", form, kind), caller.with_keys(None)

    assert re.search(b"<SessionToken>", unsigned.send("POST", "/", form, signed).expect(200).body)
    error = unsigned.send("POST", "/", form.replace(b"900", b"999"), signed).xml(400)
    assert error.findtext("Error/Code") == "XAmzContentSHA256Mismatch"
    assert unsigned.send("POST", "/", form, kind).xml(403).findtext("Error/Code") == "AccessDenied"


def test_bad_parameters_are_refused_by_name(tenant):
    role = tenant.create_role()
    for code, named, changes in [
        ("ValidationError", "RoleSessionName", {"RoleSessionName": "a b"}),
        ("ValidationError", "RoleSessionName", {"RoleSessionName": "a" * 65}),
        ("ValidationError", "43200", {"DurationSeconds": 43201}),
        ("ValidationError", "3600", {"DurationSeconds": 3601}),
        ("ValidationError", "ExternalId", {"ExternalId": "a" * 1225}),
        ("ValidationError", "PolicyArns", {"PolicyArns": [{"arn": role}]}),
        ("ValidationError", "2048", {"Policy": policy(allow("s3:*", Sid="a" * 2048))}),
        ("ValidationError", "aws:", {"Tags": [{"Key": "aws:a", "Value": "b"}]}),
        ("MalformedPolicyDocument", "JSON", {"Policy": "{"}),
        ("MalformedPolicyDocument", "s3:Fly", {"Policy": policy(allow("s3:Fly"))}),
        ("AccessDenied", "TokenCode", {"SerialNumber": "device-0001"}),
    ]:
        with pytest.raises(tenant.app.sts.exceptions.ClientError, match=f"{code}.*{named}"):
            tenant.app.assume(role, **changes)
    with refused("ValidationError"):
        tenant.app.assume("arn:aws:s3:::<bucket>")


def test_requests_of_a_role_are_billed_to_the_buckets_owner(root):
    tenant = Tenant(root)
    tenant.app.s3.create_bucket(Bucket="of-app")
    session = tenant.app.assume(tenant.create_role(allow("s3:PutObject")))
    session.write("of-app")

    def uploaded(user):
        summary = tenant.operator.usage(f"uid={tenant.id(user)}&categories=put_obj")["summary"]
        return sum(each["total"]["bytes_received"] for each in summary)

    def is_billed():
        assert (uploaded("app"), uploaded("admin")) == (4, 0)

    eventually(is_billed)
