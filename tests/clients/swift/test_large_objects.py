import hashlib
import json

import pytest

from harness.clients import boto3_client
from harness.refusals import refused as refused_by_s3
from harness.swift import refused

PIECES = [b"first-", b"second-", b"", b"third"]
WHOLE = b"".join(PIECES)


def md5(data):
    return hashlib.md5(data).hexdigest()


ETAG = md5("".join(map(md5, PIECES)).encode())


@pytest.fixture
def segments(app):
    container = app.create_container()
    for number, piece in enumerate(PIECES):
        app.client.put_object(container, f"é/{number}", piece)
    return container


def put_static(subuser, container, name, entries, headers=None):
    target = f"/{container}/{name}?multipart-manifest=put"
    return subuser.send("PUT", target, json.dumps(entries).encode(), headers)


def entries(segments):
    return [
        {"path": f"/{segments}/é/{number}", "etag": md5(piece), "size_bytes": len(piece)}
        for number, piece in enumerate(PIECES)
    ]


def put_large(kind, subuser, container, segments):
    if kind == "static":
        return put_static(subuser, container, "large", entries(segments))
    headers = {"X-Object-Manifest": f"{segments}/%C3%A9/"}
    return subuser.send("PUT", f"/{container}/large", headers=headers)


@pytest.fixture(params=["static", "dynamic"])
def large(request, app, container, segments):
    put_large(request.param, app, container, segments).expect(201)
    return f"/{container}/large"


def test_a_large_object_reads_as_its_segments_in_any_range(app, large):
    head = app.send("HEAD", large).headers

    assert (head["Content-Length"], head["ETag"]) == (str(len(WHOLE)), f'"{ETAG}"')
    assert app.send("GET", large).body == WHOLE
    app.send("GET", large, headers={"If-None-Match": head["ETag"]}).expect(304)
    for first in [0, 5, 6, 12, 13]:
        for last in [13, 15, 99]:
            reply = app.send("GET", large, headers={"Range": f"bytes={first}-{last}"})
            assert reply.expect(206).body == WHOLE[first : last + 1]


@pytest.mark.usefixtures("large")
def test_s3_reads_and_copies_a_large_object(s3, container):
    read = s3.get_object(Bucket=container, Key="large")

    assert (read["Body"].read(), read["ETag"]) == (WHOLE, f'"{ETAG}-4"')
    part = s3.get_object(Bucket=container, Key="large", Range="bytes=4-14")
    assert part["Body"].read() == WHOLE[4:15]
    s3.copy_object(Bucket=container, Key="copy", CopySource=f"{container}/large")
    assert s3.head_object(Bucket=container, Key="copy")["ETag"] == f'"{md5(WHOLE)}"'


def test_a_copy_takes_the_data_unless_it_asks_for_the_manifest(app, container, segments, large):
    for name, query in [("data", ""), ("manifest", "?multipart-manifest=get")]:
        app.send("COPY", large + query, headers={"Destination": f"{container}/{name}"}).expect(201)
    assert app.read(container, "manifest") == WHOLE

    app.client.put_object(segments, "é/0", b"other-")

    assert app.read(container, "data") == WHOLE
    assert app.send("GET", f"/{container}/manifest").body != WHOLE


@pytest.mark.usefixtures("large")
def test_a_reader_needs_the_segments_container_too(app, guest, container, segments):
    readers = {"X-Container-Read": guest.customer.id}
    app.client.post_container(container, readers)

    with refused(403):
        guest.read(container, "large")
    with refused_by_s3("AccessDenied"):
        boto3_client(guest.customer).get_object(Bucket=container, Key="large")
    app.client.post_container(segments, readers)
    assert guest.read(container, "large") == WHOLE


@pytest.mark.parametrize(("kind", "status"), [("static", 400), ("dynamic", 403)])
def test_a_manifest_cannot_name_what_its_writer_may_not_read(
    app, guest, s3, segments, kind, status
):
    # This lets the guest list the segments, and no more.
    s3.put_bucket_acl(Bucket=segments, GrantRead=f"id={guest.customer.id}")
    inbox = app.create_container({"X-Container-Write": guest.customer.id})

    for container in [inbox, guest.create_container()]:
        put_large(kind, guest, container, segments).expect(status)


@pytest.mark.parametrize("protocol", ["s3", "swift"])
def test_a_static_object_is_replaced_on_the_etag_that_it_showed(app, container, segments, protocol):
    put_large("static", app, container, segments).expect(201)
    send, path = (app.customer if protocol == "s3" else app).send, f"/{container}/large"
    seen = {"If-Match": send("HEAD", path).headers["ETag"]}

    send("PUT", path, b"new", seen).expect(200 if protocol == "s3" else 201)

    send("PUT", path, b"newer", seen).expect(412)


def test_a_dynamic_object_follows_its_prefix(app, container, segments):
    put_large("dynamic", app, container, segments).expect(201)

    app.client.put_object(segments, "é/4", b"-more")
    app.client.post_object(container, "large", {"X-Object-Meta-A": "1"})

    headers, body = app.client.get_object(container, "large")
    assert (body, headers["x-object-manifest"]) == (WHOLE + b"-more", f"{segments}/é/")
    assert app.read(container, "large", query_string="multipart-manifest=get") == b""


def test_a_static_manifest_is_listed_whole_and_reads_back(app, s3, container, segments):
    reply = put_static(app, container, "large", entries(segments), {"ETag": ETAG}).expect(201)

    assert reply.headers["ETag"] == f'"{ETAG}"'
    assert app.client.get_container(container)[1][0]["bytes"] == len(WHOLE)
    assert s3.list_objects_v2(Bucket=container)["Contents"][0]["Size"] == len(WHOLE)
    target = f"/{container}/large?multipart-manifest=get"
    assert [entry["hash"] for entry in app.send("GET", target).json()] == list(map(md5, PIECES))
    assert app.send("GET", f"{target}&format=raw").json() == entries(segments)


def test_static_manifests_nest_take_ranges_and_are_deleted_with_their_segments(
    app, container, segments
):
    put_static(app, container, "inner", entries(segments)).expect(201)
    outer = [
        {"path": f"{segments}/é/3", "range": "-2"},
        {"path": f"{container}/inner", "range": "3-14", "etag": ETAG},
        {"path": f"{segments}/é/0", "etag": None, "size_bytes": None},
    ]
    put_static(app, container, "outer", outer).expect(201)
    expected = b"rd" + WHOLE[3:15] + PIECES[0]

    assert app.read(container, "outer") == expected
    assert app.read(container, "outer", headers={"Range": "bytes=6-15"}) == expected[6:16]
    report = app.send("DELETE", f"/{container}/outer?multipart-manifest=delete&format=json").json()
    assert (report["Number Deleted"], report["Errors"]) == (6, [])
    assert app.names(container) == app.names(segments) == []


def test_a_manifest_stays_if_its_segments_cannot_be_deleted(app, guest, container, segments):
    put_large("static", app, container, segments).expect(201)
    uid = guest.customer.id
    app.client.post_container(container, {"X-Container-Read": uid, "X-Container-Write": uid})

    guest.send("DELETE", f"/{container}/large?multipart-manifest=delete").expect(403)

    assert app.read(container, "large") == WHOLE


@pytest.mark.parametrize(
    "change",
    [{"etag": "0" * 32}, {"size_bytes": 7}, {"path": "absent/x"}, {"range": "6-"}, {"data": "eA"}],
)
def test_a_manifest_that_does_not_fit_its_segments_is_refused(app, container, segments, change):
    put_static(app, container, "large", [entries(segments)[0] | change]).expect(400)

    assert app.names(container) == []


def test_what_is_no_usable_manifest_is_refused(app, container, segments):
    first = entries(segments)[0]
    for manifest in [[], {}, "text", [[[]]]]:
        put_static(app, container, "large", manifest).expect(400)
    put_static(app, container, "large", [first] * 1001).expect(413)
    put_static(app, container, "large", [first], {"ETag": ETAG}).expect(422)
    put_static(app, segments, "%C3%A9/0", [first]).expect(400)
    put_static(app, container, "wide", [first] * 1000).expect(201)
    put_static(app, container, "large", [{"path": f"{container}/wide"}] * 100).expect(413)
    assert app.names(container) == ["wide"]


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_a_changed_or_missing_segment_is_an_error_before_any_data(app, container, segments, method):
    put_large("static", app, container, segments).expect(201)

    app.send(method, f"/{segments}/%C3%A9/3")

    assert f"/{segments}/é/3" in app.send("GET", f"/{container}/large").expect(409).body.decode()
    app.command("delete", container, "large")
    assert app.names(container) == app.names(segments) == []
