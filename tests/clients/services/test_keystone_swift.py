"""Swift with the tokens of a real Keystone."""

import time

import pytest
from swiftclient import Connection

from harness.caller import Caller
from harness.ceph import Admin
from harness.customers import unique
from harness.openstack import PASSWORD, send
from harness.pasting import blocks, paste, serving
from harness.swift import create_account, refused, temp_url
from harness.waiting import eventually


@pytest.fixture(scope="module", params=[[], ["--keystone-tenants"]], ids=["shared", "tenants"])
def server(gateway, request):
    with gateway("--service-timeout=20", *request.param) as server:
        yield server


def connect(server, keystone, member, account=None):
    """python-swiftclient, with the member's token, at their own account or at another's."""
    url = f"{server.endpoint}/swift/v1/AUTH_{(account or member).project_id}"
    return Connection(preauthurl=url, preauthtoken=keystone.token(member), retries=0)


def user_id(server, member):
    has_tenants = "--keystone-tenants" in server.flags
    return f"{member.project_id}${member.project_id}" if has_tenants else member.project_id


def head(server, token):
    return Caller(server.endpoint).send("HEAD", "/swift/v1", headers={"X-Auth-Token": token})


def status(server, token):
    return head(server, token).status


def test_the_documented_set_up_works(keystone, member, tmp_path):
    account, catalogue, serve, *use = blocks("identity.md", "Set up Keystone")
    as_admin = keystone.variables() | {"PASSWORD": PASSWORD}
    paste(account, tmp_path, **as_admin)
    with serving(serve, tmp_path, **as_admin) as server:
        paste(catalogue, tmp_path, server.root, **as_admin)
        as_member = keystone.variables(member.name, member.project)
        # Debian's command, unlike the one from PyPI, has Keystone's client beside it.
        script = 'swift() { /usr/bin/swift "$@"; }\n' + "".join(use)
        assert paste(script, tmp_path, server.root, **as_member).endswith("hello\nhello\n")
        assert Admin(server.root).buckets_of(member.project_id) == ["reports"]


def test_a_project_has_one_account_in_both_protocols(server, keystone, member):
    swift, container = connect(server, keystone, member), unique("container")
    swift.put_container(container)
    swift.put_object(container, "object", b"data")
    colleague = keystone.member(beside=member)
    assert connect(server, keystone, colleague).get_object(container, "object")[1] == b"data"
    by_s3 = Caller(server.endpoint, keystone.ec2_keys(colleague))
    assert by_s3.send("GET", f"/{container}/object").expect(200).body == b"data"

    swift.post_account({"X-Account-Meta-Temp-URL-Key": "secret"})
    url = temp_url("GET", f"/AUTH_{member.project_id}/{container}/object", "secret")
    assert Caller(server.endpoint).send("GET", url).expect(200).body == b"data"


def test_another_project_gets_in_only_by_an_acl(server, keystone, member):
    swift, container = connect(server, keystone, member), unique("container")
    swift.put_container(container)
    swift.put_object(container, "object", b"data")
    stranger = keystone.member("admin")
    foreign = connect(server, keystone, stranger, account=member)
    with refused(403):
        foreign.get_account()
    with refused(403):
        foreign.get_object(container, "object")
    swift.post_container(container, {"X-Container-Read": f"{user_id(server, stranger)}:*"})
    assert foreign.get_object(container, "object")[1] == b"data"
    with refused(403):
        foreign.put_object(container, "object", b"other")


def test_an_altered_revoked_unscoped_or_roleless_token_is_refused(server, keystone, member):
    token, revoked = keystone.token(member), keystone.token(member)
    keystone.revoke(revoked)
    altered = token[:40] + ("A" if token[40] != "A" else "B") + token[41:]
    unscoped, readers = (
        keystone.sign_in(member.name, None),
        keystone.token(keystone.member("reader")),
    )
    for each in (altered, revoked, unscoped, readers, "no token", "gAAAA" * 500, "\xe9"):
        assert status(server, each) == 401, each
    assert status(server, token) == 204
    assert token not in server.log.read_text()


def test_a_remembered_token_still_ends_when_it_expires(server, keystone, member):
    """A token of an application credential lasts no longer than that."""
    end = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(time.time() + 8))
    path = f"/v3/users/{member.id}/application_credentials"
    parameters = {"application_credential": {"name": "brief", "expires_at": end}}
    made = send(keystone.url, "POST", path, keystone.token(member), parameters).json(201)
    proof = {name: made["application_credential"][name] for name in ("id", "secret")}
    identity = {"methods": ["application_credential"], "application_credential": proof}
    reply = send(keystone.url, "POST", "/v3/auth/tokens", None, {"auth": {"identity": identity}})
    token = reply.expect(201).headers["X-Subject-Token"]
    assert status(server, token) == 204
    with keystone.paused():
        eventually(lambda: head(server, token).expect(401))


def test_a_suspension_refuses_an_outstanding_token(server, keystone, member):
    token = keystone.token(member)
    assert status(server, token) == 204
    Admin(server.root).send(f"POST user?uid={user_id(server, member)}&suspended=true").expect(200)
    assert status(server, token) == 403


def test_a_paused_keystone_gives_503_only_to_tokens_that_are_not_yet_known(
    gateway, keystone, member
):
    known, new = keystone.token(member), keystone.token(member)
    with gateway("--service-timeout=3") as server:
        eventually(lambda: head(server, known).expect(204))
        with keystone.paused():
            tokens = (new, known, create_account(server.root).token)
            assert [status(server, token) for token in tokens] == [503, 204, 204]
        eventually(lambda: head(server, new).expect(204))
