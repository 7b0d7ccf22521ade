"""The IAM API, as boto3 uses it."""

import json
from dataclasses import replace
from urllib.parse import urlencode

import pytest
from botocore.exceptions import ClientError

from harness.caller import Caller, Keys
from harness.identity import Account, Clients, Tenant, allow, deny, policy, trust
from harness.refusals import refused
from harness.server import REPOSITORY

TRUST = policy(trust("acme"))


def pages(iam, operation, field, **parameters):
    paginator = iam.get_paginator(operation)
    found = paginator.paginate(**parameters, PaginationConfig={"PageSize": 2})
    return [page[field] for page in found]


def test_a_role_reads_back_as_it_was_written(tenant):
    iam, text = tenant.admin.iam, 'a+b %41 <é> & "c"\nd'
    document = policy(trust("acme", Condition={"StringEquals": {"sts:ExternalId": text}}))
    tags = [{"Key": "<team>", "Value": "a & b"}, {"Key": "empty", "Value": ""}]
    terms = {"Path": "/apps/", "Description": text, "MaxSessionDuration": 7200, "Tags": tags}
    created = iam.create_role(RoleName="Worker+1", AssumeRolePolicyDocument=document, **terms)

    role = iam.get_role(RoleName="worker+1")["Role"]
    assert role == created["Role"]
    assert role.items() >= terms.items()
    assert role["AssumeRolePolicyDocument"] == json.loads(document)
    assert role["Arn"] == tenant.arn("role/apps/Worker+1")

    iam.update_role(RoleName="Worker+1", MaxSessionDuration=43200)
    iam.update_assume_role_policy(RoleName="Worker+1", PolicyDocument=TRUST)
    changes = {"MaxSessionDuration": 43200, "AssumeRolePolicyDocument": json.loads(TRUST)}
    assert iam.get_role(RoleName="Worker+1")["Role"] == role | changes
    with refused("EntityAlreadyExists"):
        iam.create_role(RoleName="WORKER+1", AssumeRolePolicyDocument=TRUST)


def test_roles_are_listed_in_pages_by_path(tenant):
    assert tenant.admin.iam.list_roles()["Roles"] == []
    for name, path in [("d", "/x/"), ("C", "/x/y/"), ("b", "/z/"), ("a", "/x/")]:
        tenant.create_role(name=name, Path=path)
    listed = pages(tenant.admin.iam, "list_roles", "Roles", PathPrefix="/x/")
    assert [[role["RoleName"] for role in page] for page in listed] == [["a", "C"], ["d"]]


def test_a_role_with_policies_cannot_be_deleted(tenant):
    iam = tenant.admin.iam
    tenant.create_role(allow("s3:*"), name="worker")
    with refused("DeleteConflict"):
        iam.delete_role(RoleName="worker")
    iam.delete_role_policy(RoleName="worker", PolicyName="rights")
    iam.delete_role(RoleName="worker")
    with refused("NoSuchEntity"):
        iam.get_role(RoleName="worker")


def test_role_tags_are_set_replaced_and_removed(tenant):
    iam = tenant.admin.iam
    tenant.create_role(name="worker")

    def tags(*pairs):
        return [{"Key": key, "Value": value} for key, value in pairs]

    iam.tag_role(RoleName="worker", Tags=tags("a1", "b1", "c1"))
    iam.tag_role(RoleName="worker", Tags=tags("b2", "b3"))
    iam.untag_role(RoleName="worker", TagKeys=["a", "absent"])
    listed = pages(iam, "list_role_tags", "Tags", RoleName="worker")
    assert listed == [tags("b2", "b3"), tags("c1")]
    with refused("ValidationError"):
        iam.tag_role(RoleName="worker", Tags=tags(*((str(each), "") for each in range(49))))


@pytest.mark.parametrize("kind", ["role", "user"])
def test_inline_policies_are_put_read_listed_and_deleted(tenant, kind):
    iam, holder = tenant.admin.iam, {f"{kind.title()}Name": "app"}
    tenant.create_role(name="app")
    put, get, delete = (getattr(iam, f"{verb}_{kind}_policy") for verb in ("put", "get", "delete"))
    document = policy(allow("s3:GetObject", "arn:aws:s3:::b/a+b %20é"))

    for name in ("c", "a", "b", "a"):
        put(**holder, PolicyName=name, PolicyDocument=document)
    assert pages(iam, f"list_{kind}_policies", "PolicyNames", **holder) == [["a", "b"], ["c"]]
    assert get(**holder, PolicyName="a")["PolicyDocument"] == json.loads(document)
    delete(**holder, PolicyName="a")
    for call in (get, delete):
        with refused("NoSuchEntity"):
            call(**holder, PolicyName="a")
    with refused("NoSuchEntity"):
        put(**{f"{kind.title()}Name": "absent"}, PolicyName="a", PolicyDocument=document)

    large = policy(allow("s3:*", Sid="a" * 20_000))
    for name in "xyz":
        put(**holder, PolicyName=name, PolicyDocument=large)
    with refused("LimitExceeded"):
        put(**holder, PolicyName="one-more", PolicyDocument=large)


def test_a_provider_is_registered_changed_and_deleted(tenant):
    iam, url = tenant.admin.iam, "https://login.example.com/realms/a"
    created = iam.create_open_id_connect_provider(Url=url, ClientIDList=["a"])
    arn = tenant.arn("oidc-provider/login.example.com/realms/a")
    provider = {"OpenIDConnectProviderArn": arn}
    assert created.items() >= provider.items()
    with refused("EntityAlreadyExists"):
        iam.create_open_id_connect_provider(Url=f"{url}/")

    with refused("ValidationError"):
        iam.remove_client_id_from_open_id_connect_provider(**provider, ClientID="a")
    iam.add_client_id_to_open_id_connect_provider(**provider, ClientID="b")
    iam.remove_client_id_from_open_id_connect_provider(**provider, ClientID="a")
    iam.update_open_id_connect_provider_thumbprint(**provider, ThumbprintList=["A" * 40])
    expected = {"Url": url, "ClientIDList": ["b"], "ThumbprintList": ["A" * 40]}
    assert iam.get_open_id_connect_provider(**provider).items() >= expected.items()
    assert iam.list_open_id_connect_providers()["OpenIDConnectProviderList"] == [{"Arn": arn}]

    iam.delete_open_id_connect_provider(**provider)
    assert iam.list_open_id_connect_providers()["OpenIDConnectProviderList"] == []


def test_bad_input_is_refused_by_name_and_leaves_nothing(tenant):
    iam = tenant.admin.iam
    misspelt = trust("acme", Condition={"StringEquals": {"sts:ExternalIds": "a"}})
    for code, named, changes in [
        ("ValidationError", "name", {"RoleName": "a/b"}),
        ("ValidationError", "path", {"Path": "apps"}),
        ("ValidationError", "description", {"Description": "a\x01"}),
        ("ValidationError", "43200", {"MaxSessionDuration": 43201}),
        ("ValidationError", "aws:", {"Tags": [{"Key": "a", "Value": "aws:b"}]}),
        ("ValidationError", "not an ARN", {"PermissionsBoundary": "a"}),
        ("MalformedPolicyDocument", "Principal", {"AssumeRolePolicyDocument": policy(allow("*"))}),
        ("MalformedPolicyDocument", "ExternalIds", {"AssumeRolePolicyDocument": policy(misspelt)}),
        (
            "MalformedPolicyDocument",
            "STS",
            {"AssumeRolePolicyDocument": TRUST.replace("sts", "s3")},
        ),
    ]:
        with pytest.raises(ClientError, match=f"{code}.*{named}"):
            iam.create_role(**{"RoleName": "a", "AssumeRolePolicyDocument": TRUST} | changes)
    assert iam.list_roles()["Roles"] == []

    for statements in [
        [allow("s3:*", Principal={"AWS": "acme"})],
        [allow("s3:*", Sid="same"), deny("s3:*", Sid="same")],
        [deny("iam:PutUserPolicies")],
    ]:
        with refused("MalformedPolicyDocument"):
            tenant.give("app", *statements)
    for terms in [
        {"Url": "ftp://login.example.com"},
        {"Url": "https://app@login.example.com"},
        {"Url": "https://login.example.com", "ThumbprintList": ["AB:CD"]},
    ]:
        with refused("ValidationError"):
            iam.create_open_id_connect_provider(**terms)
    with refused("InvalidAction"):
        iam.create_login_profile(UserName="a", Password="b")


def test_each_cap_opens_its_own_calls_for_reading_or_writing(tenant):
    reader = Clients.of(tenant.create_user("reader", "&user-caps=roles=read")).iam
    tenant.create_role(name="worker")
    created = tenant.admin.iam.create_open_id_connect_provider(Url="https://login.example.com")
    provider = created["OpenIDConnectProviderArn"]

    assert tenant.app.iam.list_roles()["Roles"] == []
    assert reader.get_role(RoleName="worker")["Role"]["RoleName"] == "worker"
    for attempt in [
        lambda: reader.delete_role(RoleName="worker"),
        lambda: reader.list_user_policies(UserName="app"),
        lambda: reader.get_open_id_connect_provider(OpenIDConnectProviderArn=provider),
        lambda: tenant.app.iam.get_role(RoleName="worker"),
        lambda: tenant.app.iam.put_user_policy(
            UserName="app", PolicyName="all", PolicyDocument=policy(allow("*"))
        ),
    ]:
        with refused("AccessDenied"):
            attempt()


def test_every_action_refuses_an_iam_user_without_its_right(tenant):
    manifest = json.loads((REPOSITORY / "plugins/iam/plugin.json").read_text())
    tenant.create_role(allow("s3:*"), name="worker")
    provider = tenant.admin.iam.create_open_id_connect_provider(Url="https://login.example.com")
    values = {"RoleName": "worker", "UserName": "app", "PolicyName": "rights", "ClientID": "a"}
    values |= {"PolicyDocument": TRUST, "AssumeRolePolicyDocument": TRUST, "ThumbprintList": ""}
    values |= provider | {"Url": "https://other.example.com"}
    values |= {"GroupName": "staff", "AccessKeyId": "KEY", "Status": "Active", "VersionId": "v1"}
    values |= dict.fromkeys(["PolicyArn", "PermissionsBoundary"], tenant.arn("policy/rights"))
    user = Account(tenant.id("admin"), tenant.admin).create_user("idle")
    caller = Caller(user.endpoint, Keys(user.access, user.secret), "v4")

    assert len(manifest["routes"]) == 80
    for route in manifest["routes"]:
        own = {"Description": "new"} if route["action"] == "UpdateRoleDescription" else {}
        form = urlencode(values | own | {"Action": route["action"]}).encode()
        error = caller.send("POST", "/", form).xml(403)
        action = route["action"].removesuffix("Description")
        assert f"iam:{action} needs" in error.findtext("Error/Message")


def test_a_policy_stands_in_for_a_cap_and_its_denial_wins_over_one(tenant):
    tenant.create_role(name="own", Path="/app/")
    tenant.create_role(name="other")
    tenant.give("app", allow("iam:GetRole", tenant.arn("role/app/*")))

    assert tenant.app.iam.get_role(RoleName="own")["Role"]["Path"] == "/app/"
    with refused("AccessDenied"):
        tenant.app.iam.get_role(RoleName="other")
    nearby = {"IpAddress": {"aws:SourceIp": "127.0.0.0/8"}}
    tenant.give("admin", deny("iam:DeleteRole", Condition=nearby))
    with refused("AccessDenied"):
        tenant.admin.iam.delete_role(RoleName="other")


def test_only_a_system_user_reaches_into_another_tenant(root, tenant):
    stranger = Tenant(root).admin.iam
    tenant.create_role(name="worker")
    provider = tenant.admin.iam.create_open_id_connect_provider(Url="https://login.example.com")
    arn = provider["OpenIDConnectProviderArn"]

    for attempt in [
        lambda: stranger.get_role(RoleName="worker"),
        lambda: stranger.delete_open_id_connect_provider(OpenIDConnectProviderArn=arn),
        lambda: stranger.list_user_policies(UserName=tenant.id("app")),
    ]:
        with refused("NoSuchEntity"):
            attempt()
    tenant.give("app", allow("s3:*"))
    listed = Clients.of(root).iam.list_user_policies(UserName=tenant.id("app"))
    assert listed["PolicyNames"] == ["rights"]


def test_changes_are_audited_and_outlive_a_restart(own_server):
    tenant = Tenant(own_server.root, "acme")
    bucket, role = tenant.create_bucket(), tenant.create_role(allow("s3:*"), name="worker")
    tenant.give("app", deny("s3:CreateBucket"))
    tenant.admin.iam.create_open_id_connect_provider(Url="https://login.example.com")
    own_server.restart()

    app = replace(tenant.app, endpoint=own_server.endpoint)
    assert app.assume(role).read(bucket) == b"data"
    log = replace(own_server.root, signature="v4").send("GET", "/_weirgate/audit").json()["entries"]
    changes = [entry["changes"][0] for entry in log if entry["plugin"]["name"] == "iam"]
    assert [change.split(" = ")[0] for change in changes] == [
        f"role {role} created: description",
        f"role {role} changed: policy rights",
        "user acme$app changed: policy rights",
        "provider arn:aws:iam::acme:oidc-provider/login.example.com created: client ids",
    ]
