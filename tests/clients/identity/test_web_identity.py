"""Tokens of a real OpenID Connect provider, and what becomes of bad ones."""

import base64
import hmac
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from botocore.exceptions import ClientError

from harness.clients import run
from harness.daemon import pause
from harness.identity import TAGS, WEB, Tenant, allow, trust
from harness.oidc import Provider, certificate, make_key, openssl, thumbprint
from harness.refusals import refused
from harness.waiting import eventually


def web_role(tenant, provider, *rights, condition=None, **terms):
    trusts = trust(tenant.register(provider, **terms), [WEB, "sts:TagSession"])
    trusts["Condition"] = condition or {}
    return tenant.create_role(*rights or [allow("s3:*")], trusts=trusts)


def encode(part):
    raw = part if isinstance(part, bytes) else json.dumps(part).encode()
    return base64.urlsafe_b64encode(raw).decode().rstrip("=")


def is_refused(tenant, role, token, why):
    with pytest.raises(ClientError, match=f"InvalidIdentityToken.*{why}"):
        tenant.app.assume_with(token, role)


def is_unavailable(tenant, role, token):
    with pytest.raises(ClientError, match="IDPCommunicationError") as raised:
        tenant.app.assume_with(token, role)
    assert raised.value.response["ResponseMetadata"]["HTTPStatusCode"] == 503
    return str(raised.value)


def test_a_customer_who_has_signed_in_reaches_only_their_own_folder(tenant, bucket, provider):
    own_folder = allow("s3:*", f"arn:aws:s3:::{bucket}/${{{provider.name}:sub}}/*")
    role = web_role(tenant, provider, own_folder)
    reply = tenant.app.sts.assume_role_with_web_identity(
        RoleArn=role, RoleSessionName="browser", WebIdentityToken=provider.sign_in("customer")
    )
    assert (reply["SubjectFromWebIdentityToken"], reply["Audience"]) == ("customer", "app")

    session = tenant.app.session(reply)
    session.write(bucket, "customer/a")
    with refused("AccessDenied"):
        session.write(bucket, "bot/a")


def test_the_aws_cli_trades_a_token_file_by_itself(server, tenant, bucket, provider, tmp_path):
    (tmp_path / "token").write_text(provider.token() + "\n")
    without_keys = ["env", "-u", "AWS_ACCESS_KEY_ID", "-u", "AWS_SECRET_ACCESS_KEY"]
    variables = {
        "AWS_ROLE_ARN": web_role(tenant, provider),
        "AWS_WEB_IDENTITY_TOKEN_FILE": str(tmp_path / "token"),
        "AWS_ENDPOINT_URL_STS": server.endpoint,
    }
    copy = ["aws", "--endpoint-url", server.endpoint, "s3", "cp", f"s3://{bucket}/a", "-"]
    assert run(server.root, *without_keys, *copy, **variables) == "data"


def test_every_algorithm_and_kind_of_certificate_is_verified(tenant, bucket, provider):
    pins = [thumbprint(key).lower() for key in provider.keys[:4]]
    role = web_role(tenant, provider, ThumbprintList=pins)
    kinds = {f"{family}{bits}": "RSA" for family in ("RS", "PS") for bits in (256, 384, 512)}

    for alg, kid in (kinds | {"ES256": "P-256", "ES384": "P-384", "EdDSA": "Ed25519"}).items():
        session = tenant.app.assume_with(provider.token(alg=alg, kid=kid), role)
        assert session.read(bucket) == b"data"


def test_an_unsigned_altered_or_symmetric_token_is_refused(tenant, provider):
    role = web_role(tenant, provider)
    header, claims, signature = provider.token().split(".")
    others = provider.token({"sub": "bot"}).split(".")[1]
    symmetric = f"{encode({'alg': 'HS256', 'kid': 'RSA'})}.{claims}"
    public_key = openssl("pkey", "-pubout", "-in", provider.keys[0]).encode()
    mac = hmac.digest(public_key, symmetric.encode(), "sha256")

    is_refused(tenant, role, f"{encode({'alg': 'none'})}.{claims}.", "must be signed with")
    is_refused(tenant, role, f"{symmetric}.{encode(mac)}", "must be signed with")
    is_refused(tenant, role, f"{header}.{others}.{signature}", "not signed with a key")
    is_refused(tenant, role, f"{header}.{claims}", "not a signed")
    is_refused(tenant, role, "<opaque>", "not a signed")


def test_a_token_must_be_in_date_and_for_a_listed_audience(tenant, provider):
    role, now = web_role(tenant, provider), int(time.time())

    with refused("ExpiredTokenException"):
        tenant.app.assume_with(provider.token({"exp": now - 1}), role)
    is_refused(tenant, role, provider.token({"exp": None}), "no expiry")
    is_refused(tenant, role, provider.token({"nbf": now + 3600}), "not valid yet")
    is_refused(tenant, role, provider.token({"sub": None}), "subject")
    foreign = {"aud": "other", "azp": "other", "client_id": "other"}
    is_refused(tenant, role, provider.token(foreign), "audience")
    for ours in [{"aud": ["other", "app"]}, {"azp": "app"}, {"client_id": "app"}]:
        tenant.app.assume_with(provider.token(foreign | ours), role)


def test_a_provider_without_client_ids_needs_a_condition_in_the_trust_policy(tenant, provider):
    trusts = trust(tenant.register(provider, ClientIDList=[]), WEB)
    with pytest.raises(ClientError, match=r"AccessDenied.*any application"):
        tenant.app.assume_with(provider.token(), tenant.create_role(trusts=trusts))

    ours = {"StringEquals": {f"{provider.name}:aud": "app"}}
    role = tenant.create_role(trusts=trusts | {"Condition": ours})
    tenant.app.assume_with(provider.token({"aud": "account", "azp": "app"}), role)
    with refused("AccessDenied"):
        tenant.app.assume_with(provider.token({"aud": "other", "client_id": "other"}), role)


def test_a_foreign_providers_token_is_refused(root, tenant, provider, tmp_path):
    role = web_role(tenant, provider)
    with Provider(make_key(tmp_path / "RSA")) as foreign:
        Tenant(root).register(foreign)
        is_refused(tenant, role, foreign.token(), "has not registered")
        is_refused(tenant, role, foreign.token({"iss": provider.url}), "not signed with a key")

        tenant.register(foreign)
        with refused("AccessDenied"):
            tenant.app.assume_with(foreign.token(), role)
    with pytest.raises(ClientError, match="ProviderId"):
        tenant.app.assume_with(provider.token(), role, ProviderId="login.example.com")
    with refused("AccessDenied"):
        tenant.app.assume_with(provider.token(), tenant.create_role(trusts=trust("*", "sts:*")))


def test_a_wrong_thumbprint_is_refused_until_the_list_is_emptied(tenant, provider):
    role = web_role(tenant, provider, ThumbprintList=["F" * 40])
    tokens = provider.token(kid="RSA"), provider.token(kid="bare")
    for token in tokens:
        is_refused(tenant, role, token, "thumbprints")

    tenant.admin.iam.update_open_id_connect_provider_thumbprint(
        OpenIDConnectProviderArn=tenant.arn(f"oidc-provider/{provider.name}"), ThumbprintList=[]
    )
    for token in tokens:
        tenant.app.assume_with(token, role)


def test_a_listed_certificate_beside_another_key_is_refused(tenant, provider, tmp_path):
    key = make_key(tmp_path / "key", certified=False)
    key.write_text(key.read_text() + certificate(provider.keys[0]))
    with Provider(key) as forged:
        is_refused(tenant, web_role(tenant, forged), forged.token(), "thumbprints")


def test_a_trust_policy_asks_about_any_claim(tenant, provider):
    wanted = {f"{provider.name}:groups": "staff", f"{provider.name}:azp": "app"}
    role = web_role(tenant, provider, condition={"StringEquals": wanted})

    tenant.app.assume_with(provider.token({"groups": ["all", "staff"], "azp": "app"}), role)
    with refused("AccessDenied"):
        tenant.app.assume_with(provider.token({"groups": ["all"], "azp": "app"}), role)


def test_session_tags_are_held_to_their_limits(tenant, bucket, provider):
    role = web_role(tenant, provider)

    def tagged(tags):
        return provider.token({TAGS: {"principal_tags": tags}})

    most = {f"{number:0128}": ["v" * 256] for number in range(50)}
    assert tenant.app.assume_with(tagged(most), role).read(bucket) == b"data"
    is_refused(tenant, role, tagged(most | {"more": ["v"]}), "at most 50")
    is_refused(tenant, role, tagged({"k" * 129: ["v"]}), "128")
    is_refused(tenant, role, tagged({"k": ["v" * 257]}), "256")
    is_refused(tenant, role, tagged({"aws:k": ["v"]}), "aws:")
    is_refused(tenant, role, tagged({"k": ["aws:v"]}), "aws:")
    is_refused(tenant, role, tagged({"k": [1]}), "not text")
    is_refused(tenant, role, provider.token({f"{TAGS}/principal_tags/aws:k": "v"}), "aws:")


def test_a_rotated_key_is_taken_up_and_the_withdrawn_one_dropped(tenant, tmp_path):
    with Provider(make_key(tmp_path / "old")) as provider:
        role, old = web_role(tenant, provider, ThumbprintList=[]), provider.token()
        tenant.app.assume_with(old, role)

        provider.stop()
        provider.start(make_key(tmp_path / "new"))
        tenant.app.assume_with(provider.token(), role)
        is_refused(tenant, role, old, "not signed with a key")


def test_a_provider_that_is_down_gives_503_until_it_is_back(tenant, tmp_path):
    with Provider(make_key(tmp_path / "key")) as provider:
        role, token = web_role(tenant, provider), provider.token()
        provider.stop()
        assert "cannot be reached" in is_unavailable(tenant, role, token)

        provider.start(*provider.keys)

        def is_back():
            try:
                tenant.app.assume_with(token, role)
            except ClientError as error:
                raise AssertionError from error

        eventually(is_back)


def test_a_provider_that_hangs_gives_503_and_holds_up_nothing_else(
    tenant, bucket, provider, tmp_path
):
    healthy = web_role(tenant, provider)
    old, new = make_key(tmp_path / "old"), make_key(tmp_path / "new")
    with Provider(old) as slow, ThreadPoolExecutor(8) as pool:
        role, known = web_role(tenant, slow, ThumbprintList=[]), slow.token()
        session = tenant.app.assume_with(known, role)
        slow.stop()
        slow.start(new, old)
        unknown = slow.token(kid="new")
        pause(slow.process)

        waiting = [pool.submit(is_unavailable, tenant, role, unknown) for _ in range(8)]
        assert session.read(bucket) == b"data"
        tenant.app.assume_with(known, role)
        tenant.app.assume_with(provider.token(), healthy)
        for each in waiting:
            assert "in time" in each.result(timeout=20)


def test_an_internal_provider_needs_the_operators_leave(own_server, provider):
    tenant = Tenant(own_server.root)
    assert "--allow-egress" in is_unavailable(tenant, web_role(tenant, provider), provider.token())
