import base64

import pytest

from harness.caller import Caller
from harness.ceph import Admin
from harness.server import Server
from harness.swift import Subuser, create_account, create_subuser, refused
from harness.waiting import eventually


def account(caller, token):
    return caller.send("HEAD", "/swift/v1", headers={"X-Auth-Token": token})


@pytest.mark.parametrize("path", ["/auth", "/auth/", "/auth/1.0", "/auth/v1.0"])
def test_a_subuser_gets_a_token_and_the_storage_url(app, anyone, path):
    headers = {"X-Auth-User": app.name, "X-Auth-Key": app.key}
    reply = anyone.send("GET", path, headers=headers).expect(204)

    assert reply.headers["X-Storage-Url"] == f"{anyone.endpoint}/swift/v1"
    assert reply.headers["X-Auth-Token-Expires"] == "86400"
    account(anyone, reply.headers["X-Auth-Token"]).expect(204)


def test_a_wrong_name_or_key_gets_no_token(root, app, anyone):
    other = create_subuser(root, app.customer)
    for name, key in [
        (app.name, "wrong"),
        (app.name, ""),
        (app.name, other.key),
        (app.customer.id, app.customer.keys.secret),
        ("nobody:app", app.key),
        ("$:$", app.key),
    ]:
        reply = anyone.send("GET", "/auth", headers={"X-Auth-User": name, "X-Auth-Key": key})
        assert (reply.status, reply.headers["X-Auth-Token"]) == (401, None), name


def test_a_request_without_a_token_is_asked_for_one(anyone, container):
    for target in ["", f"/{container}", f"/{container}/object", "/absent"]:
        reply = anyone.send("GET", f"/swift/v1{target}").expect(401)
        assert reply.headers["WWW-Authenticate"].startswith("Swift")


def test_a_token_with_any_byte_altered_is_refused(app, anyone):
    prefix, encoded = app.token[:7], app.token[7:]
    token = base64.urlsafe_b64decode(encoded + "==")

    def encode(token):
        return prefix + base64.urlsafe_b64encode(token).decode().rstrip("=")

    account(anyone, encode(token)).expect(204)
    for at in range(len(token)):
        account(anyone, encode(token[:at] + bytes([token[at] ^ 1]) + token[at + 1 :])).expect(401)
    for mangled in [app.token[:-4], app.token + "AAAA", prefix, "é", "A" * 20_000]:
        account(anyone, mangled).expect(401)


def test_a_token_expires_and_the_client_gets_another(tmp_path):
    with Server(tmp_path, "--swift-token-life", "2") as server:
        app = create_account(server.root)
        app.send("HEAD", "").expect(204)

        assert b"expired" in eventually(lambda: app.send("GET", "").expect(401)).body
        app.client.retries = 1
        assert app.client.head_account()["x-account-container-count"] == "0"


def test_a_token_outlives_a_restart_and_is_refused_by_another_gateway(app, anyone, own_server):
    admin = Admin(own_server.root)
    twin = admin.create_customer(uid=app.customer.id)
    call = f"PUT user?uid={twin.id}&subuser={app.name}&access=full&secret-key={app.key}"
    admin.send(call).expect(200)
    token = Subuser(twin, app.name, app.key).token

    own_server.restart()

    account(Caller(own_server.endpoint), token).expect(204)
    account(Caller(own_server.endpoint), app.token).expect(401)
    account(anyone, token).expect(401)
    assert token not in own_server.log.read_text()


def test_another_users_token_opens_nothing(app, guest, container):
    app.client.put_object(container, "object", b"data")
    own = guest.create_container()
    foreign = f"/AUTH_{app.customer.id}"

    for method in ["GET", "HEAD", "POST"]:
        guest.send(method, foreign).expect(403)
    for method in ["GET", "HEAD", "POST", "DELETE"]:
        for target in ["", "/object", "/absent"]:
            guest.send(method, f"/{container}{target}").expect(403)
    guest.send("PUT", f"/{container}/object", b"other").expect(403)
    guest.send("PUT", f"{foreign}/planted").expect(403)
    guest.send("PUT", f"/{own}/copy", headers={"X-Copy-From": f"{container}/object"}).expect(403)
    assert app.read(container, "object") == b"data"


def test_a_suspended_users_tokens_stop_until_it_is_lifted(admin, app, guest, anyone):
    container = app.create_container({"X-Container-Read": "*"})
    app.send("GET", f"/{container}").expect(204)

    admin.send(f"POST user?uid={app.customer.id}&suspended=true").expect(200)

    for subuser in [app, guest]:
        assert b"UserSuspended" in subuser.send("GET", f"/{container}").expect(403).body
    anyone.send("GET", f"/swift/v1/{container}").expect(403)
    with refused(403):
        app.client.get_auth()
    admin.send(f"POST user?uid={app.customer.id}&suspended=false").expect(200)
    app.send("GET", f"/{container}").expect(204)


@pytest.mark.parametrize(
    "call",
    [
        "POST user?uid={uid}&subuser={name}&generate-secret=true",
        "DELETE user?key&uid={uid}&subuser={name}&key-type=swift",
        "DELETE user?uid={uid}&subuser={name}",
        "DELETE user?uid={uid}",
    ],
)
def test_a_token_ends_with_its_secret(admin, app, call):
    app.send("HEAD", "").expect(204)

    admin.send(call.format(uid=app.customer.id, name=app.name)).expect(200)

    app.send("HEAD", "").expect(401)


@pytest.mark.parametrize(
    ("access", "may"),
    [
        ("read", {"read"}),
        ("write", {"write"}),
        ("readwrite", {"read", "write"}),
        ("full", {"read", "write", "control"}),
    ],
)
def test_a_subuser_has_what_its_access_gives(root, app, container, access, may):
    subuser, path = create_subuser(root, app.customer, access), f"/{container}/object"
    app.client.put_object(container, "object", b"data")
    new_or_old = f"/{container}-new" if "write" in may else f"/{container}"
    requests = {
        "read": [
            ("GET", "", {}, 200),
            ("HEAD", "", {}, 204),
            ("GET", path, {}, 200),
            ("HEAD", path, {}, 200),
            ("GET", f"/{container}", {}, 200),
        ],
        "control": [
            ("POST", f"/{container}", {"X-Container-Read": "*"}, 204),
            ("PUT", f"/{container}-public", {"X-Container-Read": "*"}, 201),
            ("POST", f"/{container}", {"X-Container-Meta-Temp-URL-Key": "key"}, 204),
            ("POST", "", {"X-Account-Meta-Temp-URL-Key": "key"}, 204),
        ],
        "write": [
            ("PUT", f"/{container}-new", {}, 201),
            ("DELETE", new_or_old, {}, 204),
            ("POST", "", {"X-Account-Meta-Color": "red"}, 204),
            ("POST", f"/{container}", {"X-Container-Meta-Color": "red"}, 204),
            ("POST", path, {"X-Object-Meta-Color": "red"}, 202),
            ("PUT", path, {}, 201),
            ("DELETE", path, {}, 204),
        ],
    }
    for kind, listed in requests.items():
        for method, target, headers, success in listed:
            status = subuser.send(method, target, headers=headers).status
            assert status == (success if kind in may else 403), (method, target)
    if "write" not in may:
        subuser.send("POST", "?bulk-delete", path.encode()).expect(403)
        subuser.send("COPY", path, headers={"Destination": f"{container}/copy"}).expect(403)
        assert (app.names(container), app.read(container, "object")) == (["object"], b"data")


def test_lowering_a_subusers_access_binds_its_tokens(admin, app, container):
    app.send("PUT", f"/{container}/object").expect(201)

    admin.send(f"POST user?uid={app.customer.id}&subuser={app.name}&access=read").expect(200)

    app.send("PUT", f"/{container}/object").expect(403)
