"""The examples of STS and session tags in Ceph's developer guide, one test for each."""

import json
import textwrap

import pytest
import requests
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from harness.customers import unique
from harness.identity import TAGS, WEB, Clients, Tenant, allow, trust
from harness.oidc import openssl
from harness.refusals import refused

EVERYTHING = allow("s3:*", "arn:aws:s3:::*")


def department(*names):
    return [{"Key": "Department", "Value": name} for name in names]


def equals(key, value):
    return {"StringEquals": {key: value}}


class Federation:
    def __init__(self, tenant, provider):
        self.tenant, self.provider = tenant, provider
        self.arn = tenant.register(provider, ClientIDList=["app-profile-jsp", "app-jee-jsp"])

    def role(self, *rights, condition=None, actions=(WEB, "sts:TagSession"), **more):
        trusts = trust(self.arn, actions, Condition=condition or {})
        return self.tenant.create_role(*rights, trusts=trusts, **more)

    def assume(self, role, subject="test", audience="app-profile-jsp", **tags):
        """With a token in the shape that Keycloak gives it."""
        claims = {"sub": subject, "aud": audience, "azp": audience, "nbf": 0, "typ": "ID"}
        if tags:
            claims[TAGS] = [{"principal_tags": tags}]
        caller = Clients(self.tenant.app.endpoint, "abc", "def")
        return caller.assume_with(self.provider.token(claims), role, DurationSeconds=900)

    def is_refused(self, role, **token):
        with refused("AccessDenied"):
            self.assume(role, **token)


@pytest.fixture
def web(tenant, provider):
    return Federation(tenant, provider)


def creates_and_lists_a_bucket(session):
    name = unique("my-bucket")
    session.s3.create_bucket(Bucket=name)
    assert name in [each["Name"] for each in session.s3.list_buckets()["Buckets"]]
    return name


def tag_bucket(clients, bucket, name):
    reply = clients.s3.put_bucket_tagging(Bucket=bucket, Tagging={"TagSet": department(name)})
    assert reply["ResponseMetadata"]["HTTPStatusCode"] == 200


def test_a_user_with_the_provider_cap_and_a_trust_policy_on_the_app_id(tenant, provider):
    tester = Clients.of(tenant.create_user("TESTER", "&user-caps=oidc-provider=*"))
    created = tester.iam.create_open_id_connect_provider(Url=provider.url)
    condition = equals(f"{provider.name}:app_id", "app")
    trusts = trust(created["OpenIDConnectProviderArn"], [WEB], Condition=condition)
    document = json.dumps({"Version": "2020-01-17", "Statement": [trusts]})
    role = tenant.admin.iam.create_role(RoleName="web", AssumeRolePolicyDocument=document)["Role"]

    tester.assume_with(provider.token(), role["Arn"])
    with refused("AccessDenied"):
        tester.assume_with(provider.token({"aud": "other", "client_id": "other"}), role["Arn"])


def test_a_thumbprint_from_the_published_certificate(tenant, provider):
    configuration = requests.get(f"{provider.url}/.well-known/openid-configuration", timeout=30)
    published = requests.get(configuration.json()["jwks_uri"], timeout=30).json()["keys"][0]
    lines = textwrap.fill(published["x5c"][0], 64)
    pem = f"-----BEGIN CERTIFICATE-----\n{lines}\n-----END CERTIFICATE-----\n"
    fingerprint = openssl("x509", "-fingerprint", "-noout", given=pem).strip().split("=")[1]

    arn = tenant.register(provider, ThumbprintList=[fingerprint.replace(":", "")])
    role = tenant.create_role(EVERYTHING, trusts=trust(arn, WEB))
    creates_and_lists_a_bucket(tenant.app.assume_with(provider.token(), role))


def test_a_session_token_for_twelve_hours(tenant):
    reply = tenant.app.sts.get_session_token(DurationSeconds=43200)
    creates_and_lists_a_bucket(tenant.app.session(reply))


def test_a_session_token_for_a_client_that_signs_as_for_s3(tenant):
    kind = {"Content-Type": "application/x-www-form-urlencoded"}
    request = AWSRequest("POST", f"{tenant.app.endpoint}/", kind, b"Action=GetSessionToken")
    S3SigV4Auth(Credentials(tenant.app.access, tenant.app.secret), "s3", "").add_auth(request)
    reply = requests.post(request.url, request.body, headers=dict(request.headers), timeout=30)
    assert "<SessionToken>" in reply.text


def test_a_role_under_a_path_for_one_bucket(root):
    tenant = Tenant(root, "")
    tenant.admin.s3.create_bucket(Bucket="example-bucket")
    rights = allow(["s3:*"], "arn:aws:s3:::example-bucket")
    tenant.create_role(rights, name="S3Access", Path="/application_abc/component_xyz/")

    arn = "arn:aws:iam:::role/application_abc/component_xyz/S3Access"
    session = tenant.app.assume(arn, DurationSeconds=3600)
    assert session.s3.list_objects_v2(Bucket="example-bucket")["KeyCount"] == 0
    with refused("AccessDenied"):
        session.write("example-bucket")


def test_assume_role(tenant):
    session = tenant.app.assume(tenant.create_role(EVERYTHING, Path="/"), DurationSeconds=3600)
    bucket = creates_and_lists_a_bucket(session)
    assert tenant.admin.s3.get_bucket_acl(Bucket=bucket)["Owner"]["ID"] == tenant.id("admin")


def test_assume_role_with_web_identity(web):
    condition = equals(f"{web.provider.name}:app_id", "app-profile-jsp")
    role = web.role(EVERYTHING, condition=condition, actions=[WEB])
    creates_and_lists_a_bucket(web.assume(role))
    web.is_refused(role, audience="app-jee-jsp")


def test_tag_session_in_the_trust_policy(web):
    condition = equals(f"{web.provider.name}:sub", "test")
    role = web.role(condition=condition)
    web.assume(role, Department=["Engineering"])
    web.is_refused(role, subject="other", Department=["Engineering"])
    web.is_refused(web.role(condition=condition, actions=[WEB]), Department=["Engineering"])


def test_a_token_with_a_tag_of_several_values(web, bucket):
    folders = f"arn:aws:s3:::{bucket}/${{aws:PrincipalTag/Department}}/*"
    role = web.role(allow("s3:PutObject", folders))
    session = web.assume(role, Department=["Engineering", "Marketing"])
    session.write(bucket, "Engineering/a")
    session.write(bucket, "Marketing/a")
    with refused("AccessDenied"):
        session.write(bucket, "Sales/a")


def test_request_tag(web):
    role = web.role(condition=equals("aws:RequestTag/Department", "Engineering"))
    web.assume(role, Department=["Engineering", "Marketing"])
    web.is_refused(role, Department=["Marketing"])
    web.is_refused(role)


def test_principal_tag(web, tenant, bucket):
    resources = [f"arn:aws:s3::{tenant.name}:{bucket}{rest}" for rest in ("", "/*")]
    condition = equals("aws:PrincipalTag/Department", "Engineering")
    role = web.role(allow(["s3:*"], resources, Condition=condition))
    assert web.assume(role, Department=["Engineering"]).read(bucket) == b"data"
    with refused("AccessDenied"):
        web.assume(role, Department=["Marketing"]).read(bucket)


def test_the_roles_resource_tag(web, tenant):
    role = web.role(condition=equals("iam:ResourceTag/Department", "Engineering"), name="tagged")
    web.is_refused(role)
    tenant.admin.iam.tag_role(RoleName="tagged", Tags=department("Engineering"))
    web.assume(role)


def test_tag_keys(web, bucket):
    subset = {"ForAllValues:StringEquals": {"aws:TagKeys": ["Marketing", "Engineering"]}}
    role = web.role(allow("s3:*", Condition=equals("aws:TagKeys", "Marketing")), condition=subset)
    assert web.assume(role, Marketing=["a"]).read(bucket) == b"data"
    with refused("AccessDenied"):
        web.assume(role, Engineering=["a"]).read(bucket)
    web.is_refused(role, Marketing=["a"], Sales=["b"])


@pytest.mark.parametrize("wanted", ["Engineering", "${aws:PrincipalTag/Department}"])
def test_s3_resource_tag_alone_and_with_a_principal_tag(web, tenant, bucket, wanted):
    resources = [f"arn:aws:s3::{tenant.name}:{bucket}{rest}" for rest in ("", "/*")]
    by_tag = allow(["s3:*"], ["*"], Condition=equals("s3:ResourceTag/Department", wanted))
    role = web.role(allow(["s3:PutBucketTagging"], resources), by_tag)
    session = web.assume(role, Department=["Engineering"])

    with refused("AccessDenied"):
        session.write(bucket)
    tag_bucket(session, bucket, "Engineering")
    session.write(bucket)


def test_request_tag_with_the_roles_resource_tag(web):
    condition = equals("aws:RequestTag/Department", "${iam:ResourceTag/Department}")
    role = web.role(condition=condition, Tags=department("Engineering"))
    web.assume(role, Department=["Engineering"])
    web.is_refused(role, Department=["Marketing"])


def test_the_sample_that_tags_a_role_a_bucket_and_an_object(web, tenant, bucket):
    tag_bucket(tenant.admin, bucket, "Engineering")
    with refused("NoSuchEntity"):
        tenant.admin.iam.get_role(RoleName="S3Access")
    same = equals("s3:ResourceTag/Department", ["${aws:PrincipalTag/Department}"])
    role = web.role(
        EVERYTHING | {"Condition": same},
        condition=equals("aws:RequestTag/Department", "${iam:ResourceTag/Department}"),
        name="S3Access",
        Tags=department("Engineering"),
    )
    session = web.assume(role, Department=["Engineering"])

    session.write(bucket, "test-1.txt", Tagging="Department=Engineering")
    assert session.read(bucket, "test-1.txt") == b"data"


def test_which_operations_go_by_the_objects_tags_and_which_by_the_buckets(web, tenant, bucket):
    by_tag = allow("s3:*", Condition=equals("s3:ResourceTag/Department", "Engineering"))
    session = web.assume(web.role(by_tag))
    s3, target = session.s3, {"Bucket": bucket, "Key": "a"}
    tag_bucket(tenant.admin, bucket, "Engineering")
    by_object = [
        lambda: session.read(bucket),
        lambda: s3.get_object_tagging(**target),
        lambda: s3.get_object_acl(**target),
        lambda: s3.copy_object(Bucket=bucket, Key="copy", CopySource=target),
        lambda: s3.delete_object(**target),
    ]

    for attempt in by_object:
        with refused("AccessDenied"):
            attempt()
    s3.list_objects_v2(Bucket=bucket)
    s3.get_bucket_acl(Bucket=bucket)
    s3.put_object_tagging(**target, Tagging={"TagSet": department("Engineering")})
    for attempt in by_object:
        attempt()
