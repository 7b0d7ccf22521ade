import json

import pytest

from harness.swift import create_account, create_subuser, temp_url

KEY = "the account's secret"


@pytest.fixture
def path(app, container):
    app.client.post_account({"X-Account-Meta-Temp-URL-Key": KEY})
    app.client.put_object(container, "a/é b.txt", b"data")
    return f"/{container}/a/é b.txt"


@pytest.mark.parametrize(
    "options",
    [
        {"digest": "sha1"},
        {"digest": "sha256"},
        {"digest": "sha512"},
        {"iso8601": True},
        {"ip_range": "127.0.0.0/8"},
    ],
)
def test_a_temp_url_downloads_without_a_token(anyone, path, options):
    url = temp_url("GET", path, KEY, **options)

    reply = anyone.send("GET", url).expect(200)

    assert reply.body == b"data"
    assert reply.headers["Content-Disposition"].endswith("filename*=UTF-8''%C3%A9%20b.txt")
    anyone.send("HEAD", url).expect(200)


def test_a_file_name_stays_inside_its_header(anyone, path):
    reply = anyone.send("GET", temp_url("GET", path, KEY) + "&inline&filename=a%22%0D%0AX:1")

    assert reply.headers["Content-Disposition"].startswith('inline; filename="a___X:1"')


def test_an_expired_altered_or_foreign_url_is_refused(app, guest, anyone, container, path):
    guest.client.post_account({"X-Account-Meta-Temp-URL-Key": "foreign"})
    app.client.put_object(container, "a/other", b"private")
    url = temp_url("GET", path, KEY)
    within = temp_url("GET", path, KEY, ip_range="192.0.2.0/24")

    for method, refused in [
        ("GET", temp_url("GET", path, KEY, seconds=-1)),
        ("GET", temp_url("GET", path, "foreign")),
        ("GET", url.replace("temp_url_expires=", "temp_url_expires=1")),
        ("GET", url.replace("temp_url_sig=", "temp_url_sig=00")),
        ("GET", url.replace("%C3%A9%20b.txt", "other")),
        ("GET", url.replace("%C3%A9%20b.txt", "other") + "&temp_url_prefix=a/"),
        ("GET", url.split("&")[0]),
        ("GET", within),
        ("GET", within.split("&temp_url_ip_range")[0]),
        ("PUT", url),
        ("DELETE", url),
    ]:
        assert anyone.send(method, refused).status == 401, refused
    assert anyone.send("GET", url).body == b"data"


def test_a_prefix_url_opens_the_objects_under_it(anyone, container, path):
    query = temp_url("GET", f"/{container}/a/", KEY, prefix=True).partition("?")[2]

    anyone.send("GET", f"/swift/v1/{container}/a/%C3%A9%20b.txt?{query}").expect(200)
    anyone.send("GET", f"/swift/v1/{container}/b?{query}").expect(401)
    anyone.send("GET", f"/swift/v1/{container}?{query}").expect(401)


@pytest.mark.usefixtures("path")
def test_an_upload_url_writes_its_object_and_reaches_no_other(app, anyone, container):
    url, other = temp_url("PUT", f"/{container}/new", KEY), f"{container}/a/%C3%A9%20b.txt"

    anyone.send("PUT", url, b"sent").expect(201)

    for header in ["X-Copy-From", "X-Object-Manifest"]:
        anyone.send("PUT", url, headers={header: other}).expect(400)
    manifest = json.dumps([{"path": f"{container}/a/é b.txt"}]).encode()
    anyone.send("PUT", f"{url}&multipart-manifest=put", manifest).expect(400)
    url = temp_url("DELETE", f"/{container}/new", KEY)
    anyone.send("DELETE", f"{url}&bulk-delete", other.encode()).expect(400)
    assert app.read(container, "new") == b"sent"


def test_a_containers_key_works_in_that_container_alone(app, anyone, container, path):
    own = app.create_container({"X-Container-Meta-Temp-URL-Key": "own"})
    app.client.put_object(own, "plain", b"plain")
    app.client.put_object(own, "large", b"", headers={"X-Object-Manifest": f"{container}/a/"})

    assert anyone.send("GET", temp_url("GET", f"/{own}/plain", "own")).body == b"plain"
    anyone.send("GET", temp_url("GET", path, "own")).expect(401)
    anyone.send("GET", temp_url("GET", f"/{own}/large", "own")).expect(403)
    assert anyone.send("GET", temp_url("GET", f"/{own}/large", KEY)).body == b"data"


def test_a_suspended_users_urls_stop(admin, app, anyone, path):
    admin.send(f"POST user?uid={app.customer.id}&suspended=true").expect(200)

    anyone.send("GET", temp_url("GET", path, KEY)).expect(403)


def test_a_container_that_changes_hands_loses_its_keys(admin, app, guest, anyone, container, path):
    app.client.post_container(container, {"X-Container-Meta-Temp-URL-Key": "own"})

    admin.do(f"PUT bucket?bucket={container}&uid={guest.customer.id}")

    for key in [KEY, "own"]:
        anyone.send("GET", temp_url("GET", path, key)).expect(401)


@pytest.mark.usefixtures("path")
def test_only_full_access_sees_the_keys_and_the_disk_never_does(root, server, app):
    lesser = create_subuser(root, app.customer, "readwrite")

    assert app.client.head_account()["x-account-meta-temp-url-key"] == KEY
    assert "x-account-meta-temp-url-key" not in lesser.client.head_account()
    assert KEY.encode() not in (server.folder / "data/metadata.redb").read_bytes()


def test_a_tenants_url_names_the_tenant(root, anyone, container):
    app = create_account(root, f"acme${container}")
    app.client.put_container(container, {"X-Container-Meta-Temp-URL-Key": KEY})
    app.client.put_object(container, "object", b"data")

    for path in [f"/acme:{container}/object", f"/AUTH_{app.customer.id}/{container}/object"]:
        assert anyone.send("GET", temp_url("GET", path, KEY)).body == b"data"
