import hashlib
import socket
import time
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest

from harness.refusals import refused as refused_by_s3
from harness.swift import create_account, refused
from harness.waiting import eventually


def metadata(app, container, name):
    headers, prefix = app.client.head_object(container, name), "x-object-meta-"
    return {key.removeprefix(prefix): value for key, value in headers.items() if prefix in key}


def stored(app, container):
    headers = app.client.head_container(container)
    return int(headers["x-container-object-count"]), int(headers["x-container-bytes-used"])


def test_an_object_comes_back_with_its_headers(app, container):
    headers = {"X-Object-Meta-Place": "Zürich", "Content-Disposition": "inline"}
    etag = app.client.put_object(container, "a/photo.png", b"data", headers=headers)

    headers, body = app.client.get_object(container, "a/photo.png")

    assert (body, headers["etag"]) == (b"data", etag)
    assert etag == hashlib.md5(b"data").hexdigest()
    assert (headers["content-type"], headers["content-disposition"]) == ("image/png", "inline")
    assert headers["x-object-meta-place"] == "Zürich"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"ETag": "0" * 32}, 422),
        ({"If-None-Match": "*"}, 412),
        ({"If-Match": "0" * 32}, 412),
        ({"X-Object-Meta-Long": "x" * 16_001}, 400),
        ({"X-Delete-At": "1000"}, 400),
        ({"X-Delete-After": "soon"}, 400),
        ({"X-Delete-After": "-1"}, 400),
        ({"X-Object-Manifest": "no-prefix"}, 400),
        ({"X-Static-Large-Object": "True"}, 400),
        ({"X-Copy-From": "no-object"}, 412),
    ],
)
def test_a_refused_upload_leaves_the_old_object(app, container, headers, status):
    app.client.put_object(container, "object", b"old")

    app.send("PUT", f"/{container}/object", b"new", headers).expect(status)

    assert app.read(container, "object") == b"old"


@pytest.mark.parametrize(
    ("rest", "status"),
    [
        ("\r\n", b"411"),
        ("Content-Length: 10\r\n\r\nshort", b"400"),
        (f"Content-Length: {6 << 30}\r\n\r\n", b"413"),
    ],
)
def test_an_upload_of_no_usable_length_stores_nothing(app, container, rest, status):
    url = urlsplit(app.customer.endpoint)
    head = f"PUT /swift/v1/{container}/object HTTP/1.1\r\nHost: x\r\nX-Auth-Token: {app.token}\r\n"
    with socket.create_connection((url.hostname, url.port), timeout=30) as connection:
        connection.sendall((head + rest).encode())
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(100).split()[1] == status
    assert app.names(container) == []


def test_a_post_replaces_the_metadata_and_keeps_the_rest(app, container):
    headers = {"X-Object-Meta-A": "1", "X-Delete-After": "1000", "Content-Type": "text/csv"}
    app.client.put_object(container, "object", b"data", headers=headers)

    app.client.post_object(container, "object", {"X-Object-Meta-B": "2"})

    headers, body = app.client.get_object(container, "object")
    assert (body, headers["content-type"], "x-delete-at" in headers) == (b"data", "text/csv", True)
    assert metadata(app, container, "object") == {"b": "2"}
    with refused(404):
        app.client.post_object(container, "absent", {})


def test_a_copy_merges_metadata_unless_it_is_to_be_fresh(app, container):
    app.client.put_object(container, "é source", b"data", headers={"X-Object-Meta-A": "1"})
    more = {"X-Object-Meta-B": "2"}

    app.client.copy_object(container, "é source", f"/{container}/merged é", more)
    app.client.copy_object(container, "é source", f"/{container}/fresh", more, fresh_metadata=True)

    assert metadata(app, container, "merged é") == {"a": "1", "b": "2"}
    assert metadata(app, container, "fresh") == {"b": "2"}
    assert stored(app, container) == (3, 12)


def test_an_expired_object_is_gone_from_both_protocols_and_frees_its_quota(
    admin, app, s3, container
):
    quota = f"PUT user?quota&uid={app.customer.id}&quota-type=user&enabled=true&max-size=100"
    admin.do(quota)
    end = int(time.time()) + 3
    app.client.put_object(container, "brief", bytes(100), headers={"X-Delete-At": str(end)})
    assert app.client.head_object(container, "brief")["x-delete-at"] == str(end)
    app.send("PUT", f"/{container}/next", b"x").expect(413)

    time.sleep(max(0, end - time.time()))

    for method in ["GET", "HEAD", "POST", "DELETE"]:
        app.send(method, f"/{container}/brief").expect(404)
    assert app.names(container) == []
    with refused_by_s3("NoSuchKey"):
        s3.get_object(Bucket=container, Key="brief")
    assert "Contents" not in s3.list_objects_v2(Bucket=container)
    eventually(lambda: app.send("PUT", f"/{container}/next", bytes(100)).expect(201))


def test_an_expiry_belongs_to_one_upload_and_can_be_moved(app, s3, container):
    for name in ["removed", "postponed", "overwritten", "expiring"]:
        app.client.put_object(container, name, b"x", headers={"X-Delete-After": "3"})
    app.client.post_object(container, "removed", {"X-Remove-Delete-At": "1"})
    app.client.post_object(container, "postponed", {"X-Delete-After": "1000"})
    s3.put_object(Bucket=container, Key="overwritten", Body=b"x")

    def one_has_gone():
        assert stored(app, container) == (3, 3)

    eventually(one_has_gone)
    assert app.names(container) == ["overwritten", "postponed", "removed"]


def test_an_expiry_survives_a_crash(own_server):
    app = create_account(own_server.root)
    container = app.create_container()
    app.client.put_object(container, "brief", b"data", headers={"X-Delete-After": "2"})

    own_server.kill()
    own_server.start()

    def is_empty():
        stats = own_server.root.send("GET", f"/admin/user?uid={app.customer.id}&stats=true").json()
        assert stats["stats"]["size"] == 0

    eventually(is_empty)


def test_bulk_delete_reports_on_each_name(app, guest, container):
    full, foreign = app.create_container(), guest.create_container()
    for subuser, name in [(app, container), (app, full), (guest, foreign)]:
        subuser.client.put_object(name, "é b", b"data")
    lines = [container, f"/{container}/%C3%A9%20b", f"{container}/absent", "absent/x", ""]
    lines += [full, f"{foreign}/%C3%A9%20b", "%ff"]

    body, headers = "\r\n".join(lines).encode(), {"Accept": "application/json"}
    report = app.send("POST", "?bulk-delete", body, headers).json()

    assert (report["Number Deleted"], report["Number Not Found"]) == (2, 2)
    assert report["Response Status"] == "400 Bad Request"
    assert dict(report["Errors"]) == {
        f"/{full}": "409 Conflict",
        f"/{foreign}/%C3%A9%20b": "403 Forbidden",
        "%FF": "400 Bad Request",
    }
    app.send("HEAD", f"/{container}").expect(404)
    assert guest.names(foreign) == ["é b"]
    assert b"Number Not Found: 1\n" in app.send("DELETE", "?bulk-delete=1", b"absent").body
    xml = ElementTree.fromstring(app.send("POST", "?bulk-delete&format=xml", full.encode()).body)
    assert xml.findtext("errors/object/status") == "409 Conflict"


def test_a_bulk_delete_of_too_many_names_deletes_none(app, container):
    app.send("POST", "?bulk-delete", f"{container}\n".encode() * 10_001).expect(413)

    app.send("HEAD", f"/{container}").expect(204)
