"""A test for each example in chapter 3 of Red Hat Ceph Storage 4's Developer Guide."""

import hashlib
import hmac
import time
from datetime import datetime
from email.utils import formatdate

import pytest

from harness.customers import unique
from harness.swift import Subuser, create_account, temp_url

PAST, FUTURE = formatdate(1e9, usegmt=True), formatdate(4e9, usegmt=True)
MD5 = hashlib.md5(b"0123456789").hexdigest()


@pytest.fixture
def app(root):
    return create_account(root, f"tenant${unique('customer')}")


@pytest.fixture(params=["/swift/v1", "/v1"])
def send(request, app, anyone):
    """Sends to /VERSION/ACCOUNT, as the guide writes its requests."""

    def send(method, target="", body=b"", headers=None):
        target = f"{request.param}/AUTH_{app.customer.id}{target}"
        return anyone.send(method, target, body, {"X-Auth-Token": app.token} | (headers or {}))

    return send


@pytest.fixture
def place(container):
    return f"/tenant:{container}"


@pytest.fixture
def stored(app, container, place):
    app.client.put_object(container, "object", b"0123456789", content_type="text/plain")
    return f"{place}/object"


def test_3_3_create_a_subuser_and_then_its_key(admin):
    customer = admin.create_customer()
    name = f"{customer.id}:swift"

    subusers = admin.send(f"PUT user?uid={customer.id}&subuser={name}&access=full").json()
    call = f"PUT user?key&uid={customer.id}&subuser={name}&key-type=swift&generate-key=true"
    [key] = admin.send(call).json()

    assert subusers == [{"id": name, "permissions": "full-control"}]
    Subuser(customer, key["user"], key["secret_key"]).send("GET", "").expect(204)


def test_3_4_authenticate(app, anyone):
    headers = {"Host": "swift.example.com", "X-Auth-User": app.customer.id, "X-Auth-Key": app.key}

    reply = anyone.send("GET", "/auth", headers=headers).expect(204)

    assert reply.headers["X-Storage-Url"] == "http://swift.example.com/swift/v1"
    assert reply.headers.get_content_type() == "text/plain"
    app.send("GET", "", headers={"X-Auth-Token": reply.headers["X-Storage-Token"]}).expect(204)


def test_3_5_3_update_a_containers_acl(send, guest, anyone, place, stored):
    writers = f"app, {guest.customer.id}, bot"

    send("POST", place, headers={"X-Container-Read": "*", "X-Container-Write": writers}).expect(204)

    assert anyone.send("GET", f"/swift/v1{place}").body == b"object\n"
    assert anyone.send("GET", f"/swift/v1{stored}").body == b"0123456789"
    anyone.send("PUT", f"/swift/v1{stored}").expect(401)
    guest.send("PUT", stored).expect(201)


@pytest.mark.usefixtures("stored")
def test_3_5_4_list_containers(send, container):
    send("PUT", f"/{container}-2").expect(201)

    assert send("GET", "?limit=1").body.decode() == f"{container}\n"
    assert [row["name"] for row in send("GET", f"?format=json&marker={container}").json()] == [
        f"{container}-2"
    ]
    account = send("GET", "?format=xml").xml()
    assert account.tag == "account"
    assert [account.findtext(f"container/{name}") for name in ["name", "bytes"]] == [
        container,
        "10",
    ]
    send("GET", f"?marker={container}-2").expect(204)


@pytest.mark.usefixtures("stored")
def test_3_5_5_list_a_containers_objects(app, send, place):
    for name in ["photos/buildings/tower.jpg", "photos/cat.jpg"]:
        send("PUT", f"{place}/{name}").expect(201)

    assert app.send("GET", f"{place}?limit=1").body == b"object\n"
    assert send("GET", f"{place}?marker=object&delimiter=/").body == b"photos/\n"
    assert send("GET", f"{place}?path=photos").body == b"photos/cat.jpg\n"
    [row] = send("GET", f"{place}?format=json&prefix=o").json()
    assert (row["name"], row["hash"], row["content_type"]) == ("object", MD5, "text/plain")
    assert abs(datetime.fromisoformat(row["last_modified"] + "Z").timestamp() - time.time()) < 60
    listing = send("GET", f"{place}?format=xml").xml()
    assert listing.tag == "container"
    assert {field.tag: field.text for field in listing.find("object")} == row | {"bytes": "10"}


def test_3_5_6_create_a_container(root, send, guest):
    name, neighbour = unique("container"), create_account(root, f"tenant${unique('customer')}")
    headers = {
        "X-Container-Read": f"app,{guest.customer.id}",
        "X-Container-Write": "app,bot",
        "X-Container-Meta-Key": "value",
        "X-Storage-Policy": "ssd",
    }

    send("PUT", f"/tenant:{name}", headers=headers).expect(201)

    send("PUT", f"/tenant:{name}").expect(202)
    shown = send("HEAD", f"/tenant:{name}").headers
    assert {header: shown[header] for header in headers} == headers
    assert b"BucketAlreadyExists" in neighbour.send("PUT", f"/{name}").expect(409).body


def test_3_5_7_delete_a_container(send, place):
    assert send("HEAD", place).headers["X-Container-Object-Count"] == "0"

    send("DELETE", place).expect(204)

    send("PUT", place).expect(201)


def test_3_5_8_update_a_containers_metadata(send, place):
    headers = {"X-Container-Meta-Color": "red", "X-Container-Meta-Taste": "salty"}

    send("POST", place, headers=headers).expect(204)

    assert {name: send("HEAD", place).headers[name] for name in headers} == headers


CONDITIONS = [
    ({"If-Modified-Since": PAST}, None),
    ({"If-Modified-Since": FUTURE}, 304),
    ({"If-Unmodified-Since": FUTURE}, None),
    ({"If-Unmodified-Since": PAST}, 412),
    ({"Copy-If-Match": MD5}, None),
    ({"Copy-If-Match": "0" * 32}, 412),
    ({"Copy-If-None-Match": "0" * 32}, None),
    ({"Copy-If-None-Match": MD5}, 304),
]


def test_3_6_3_get_an_object(send, stored):
    part = send("GET", stored, headers={"Range": "bytes=2-4"}).expect(206)

    assert (part.body, part.headers["Content-Range"]) == (b"234", "bytes 2-4/10")
    assert "Content-Range" not in send("GET", stored).headers
    send("GET", stored, headers={"Range": "bytes=10-"}).expect(416)
    for headers, refusal in CONDITIONS:
        send("GET", stored, headers=headers).expect(refusal or 200)


def test_3_6_4_create_or_update_an_object(send, stored):
    headers = {"ETag": hashlib.md5(b"chunks").hexdigest(), "Content-Type": "text/csv"}

    send("PUT", stored, iter([b"chu", b"nks"]), headers).expect(201)

    reply = send("GET", stored)
    assert (reply.body, {name: reply.headers[name] for name in headers}) == (b"chunks", headers)


def test_3_6_5_delete_an_object(send, stored):
    send("DELETE", stored).expect(204)

    send("GET", stored).expect(404)
    send("DELETE", stored).expect(404)


@pytest.mark.parametrize("method", ["PUT", "COPY"])
def test_3_6_6_copy_an_object(send, place, stored, method):
    for number, (headers, refusal) in enumerate([({}, None), *CONDITIONS]):
        copy = f"{place}/copy{number}"
        if method == "PUT":
            reply = send("PUT", copy, headers=headers | {"X-Copy-From": stored[1:]})
        else:
            reply = send("COPY", stored, headers=headers | {"Destination": copy[1:]})

        reply.expect(refusal or 201)
        assert send("HEAD", copy).headers["ETag"] == (None if refusal else MD5)


def test_3_6_7_get_an_objects_metadata(send, stored):
    head, get = send("HEAD", stored).expect(200), send("GET", stored)

    for name in ["Content-Length", "Content-Type", "ETag", "Last-Modified"]:
        assert head.headers[name] == get.headers[name] is not None


def test_3_6_8_update_an_objects_metadata(send, stored):
    send("POST", stored, headers={"X-Object-Meta-Key": "value"}).expect(202)

    assert send("HEAD", stored).headers["X-Object-Meta-Key"] == "value"


@pytest.mark.parametrize("root_path", ["/swift", ""])
@pytest.mark.parametrize("rounds", [1, 2], ids=["as the text says", "as the script does"])
def test_3_7_1_get_an_object_by_a_temporary_url(guest, anyone, root_path, rounds):
    container, expires = guest.create_container(), int(time.time() + 300)
    guest.client.put_object(container, "your-object", b"data")
    guest.client.post_account({"X-Account-Meta-Temp-URL-Key": "secret"})
    path = f"/v1/{container}/your-object"
    signature = f"GET\n{expires}\n{path}"
    for _ in range(rounds):
        signature = hmac.new(b"secret", signature.encode(), "sha1").hexdigest()

    url = f"{root_path}{path}?temp_url_sig={signature}&temp_url_expires={expires}"

    assert anyone.send("GET", url).expect(200).body == b"data"


def test_3_7_2_post_two_keys_and_rotate_one(send, anyone, stored):
    def opens():
        urls = [temp_url("GET", stored, key) for key in ["old", "second", "new"]]
        return [anyone.send("GET", url).status for url in urls]

    keys = {"X-Account-Meta-Temp-URL-Key": "old", "X-Account-Meta-Temp-URL-Key-2": "second"}
    send("POST", headers=keys).expect(204)
    assert opens() == [200, 200, 401]
    send("POST", headers={"X-Account-Meta-Temp-URL-Key": "new"}).expect(204)
    assert opens() == [401, 200, 200]


def test_3_8_name_a_container_with_its_tenant(app, anyone):
    name = unique("container")

    app.client.put_container(f"tenant:{name}", {"X-Container-Read": "*"})

    assert app.send("GET", "").body.decode() == f"{name}\n"
    anyone.send("GET", f"/tenant:{name}").expect(200)
    anyone.send("GET", f"/swift/v1/tenant:{name}").expect(204)
