from urllib.parse import quote
from xml.etree import ElementTree

import pytest

from harness.customers import unique
from harness.swift import create_account, refused

TREE = ["a", "b/", "b/1", "b/2", "b/c/3", "b/d/", "e/4", "f"]


@pytest.fixture
def tree(app, container):
    for name in TREE:
        app.client.put_object(container, name, b"xy")
    return container


def test_an_account_shows_its_containers_and_totals(app):
    app.send("GET", "").expect(204)
    assert app.send("GET", "?format=json").json() == []
    base = unique("c")
    names = [f"{base}-a-1", f"{base}-a-2", f"{base}-b"]
    for name in names:
        app.client.put_container(name)
    app.client.put_object(names[0], "object", b"12345")

    def listed(**options):
        return [row.get("name") or row["subdir"] for row in app.client.get_account(**options)[1]]

    headers, listing = app.client.get_account()
    assert [(row["count"], row["bytes"]) for row in listing] == [(1, 5), (0, 0), (0, 0)]
    totals = ["container-count", "object-count", "bytes-used"]
    assert [headers[f"x-account-{name}"] for name in totals] == ["3", "1", "5"]
    assert listed(limit=1, full_listing=True) == names
    assert listed(marker=names[0], end_marker=names[2]) == [names[1]]
    assert listed(marker=f"{names[0]}/x") == names[1:]
    assert listed(prefix=f"{base}-", delimiter="-") == [f"{base}-a-", names[2]]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"limit": 3, "full_listing": True}, TREE),
        ({"delimiter": "/", "limit": 1, "full_listing": True}, ["a", "b/", "e/", "f"]),
        ({"prefix": "b/", "delimiter": "/"}, ["b/", "b/1", "b/2", "b/c/", "b/d/"]),
        ({"marker": "b/1", "end_marker": "b/d/"}, ["b/2", "b/c/3"]),
        ({"path": "b"}, ["b/1", "b/2", "b/d/"]),
        ({"path": "b/", "limit": 1, "marker": "b/2"}, ["b/d/"]),
        ({"query_string": "path="}, ["a", "b/", "f"]),
        ({"query_string": "limit=0"}, []),
    ],
)
def test_a_listing_shows_what_its_parameters_select(app, tree, options, expected):
    assert app.names(tree, **options) == expected


def test_a_page_holds_more_than_s3s_thousand(app, container):
    names = [f"{number:04}" for number in range(1005)]
    for name in names:
        app.client.put_object(container, name, b"")

    assert app.names(container) == names
    assert app.names(container, limit=1002) == names[:1002]


def test_names_stay_text_in_every_format(app):
    container, name = unique('<&"é> '), "a<b>&\"c' é+%20"
    app.client.put_container(container)
    for key in [name, f"{name}/inner"]:
        app.client.put_object(container, key, b"")
    target = f"/{quote(container)}?delimiter=/"

    assert app.send("GET", target).body.decode() == f"{name}\n{name}/\n"
    rows = app.send("GET", target, headers={"Accept": "text/xml;q=0.5, application/json"}).json()
    assert (rows[0]["name"], rows[1]) == (name, {"subdir": f"{name}/"})
    root = ElementTree.fromstring(app.send("GET", target, headers={"Accept": "text/xml"}).body)
    assert (root.get("name"), root.findtext("object/name")) == (container, name)
    assert root.find("subdir").get("name") == f"{name}/"


def test_container_names_follow_swifts_rules(app):
    for name in [unique("My Photos_2"), unique("é").ljust(254, "X"), unique("10.1:30"), "Z"]:
        app.client.put_container(name)
        app.client.put_object(name, "object", b"data")
        assert app.read(name, "object") == b"data"
        assert name in app.send("GET", "").body.decode().splitlines()
    for name in ["x" * 256, "tab%09", "%ff", "admin", ":a:b", "/object"]:
        app.send("PUT", f"/{name}").expect(400)


def test_a_container_that_holds_objects_is_not_deleted(app, tree):
    with refused(409):
        app.client.delete_container(tree)
    with refused(404):
        app.client.delete_container(unique("absent"))
    assert app.names(tree) == TREE


@pytest.mark.parametrize("kind", ["Account", "Container"])
def test_metadata_is_merged_and_removed(app, container, kind):
    target, prefix = ("" if kind == "Account" else f"/{container}"), f"X-{kind}-Meta-"

    def after(headers, status=204):
        app.send("POST", target, headers=headers).expect(status)
        shown = app.send("HEAD", target).headers.items()
        return {name[len(prefix) :]: value for name, value in shown if prefix.lower() in name}

    assert after({f"{prefix}A": "1", f"{prefix}B": "2"}) == {"a": "1", "b": "2"}
    assert after({f"{prefix}B": "3", f"{prefix}C": "4"}) == {"a": "1", "b": "3", "c": "4"}
    assert after({f"{prefix}A": "", f"X-Remove-{kind}-Meta-B": "x"}) == {"c": "4"}
    assert after({f"{prefix}{number}": "x" for number in range(90)}, 400) == {"c": "4"}
    assert len(after({f"{prefix}D": "x" * 9000})) == len(after({f"{prefix}E": "x" * 9000}, 400))


def test_a_storage_policy_is_recorded_and_stays(app, container):
    labelled = app.create_container({"X-Storage-Policy": "ssd"})

    assert app.client.head_container(container)["x-storage-policy"] == "default-placement"
    assert app.client.head_container(labelled)["x-storage-policy"] == "ssd"
    app.send("PUT", f"/{labelled}", headers={"X-Storage-Policy": "ssd"}).expect(202)
    app.send("PUT", f"/{labelled}", headers={"X-Storage-Policy": "hdd"}).expect(409)


def test_tenants_have_their_own_names(root, anyone):
    name, uid = unique("shared"), unique("customer")
    first, second = (create_account(root, f"{tenant}${uid}") for tenant in ["first", "second"])
    for subuser, data in [(first, b"1"), (second, b"2")]:
        subuser.client.put_container(name)
        subuser.client.put_object(name, "object", data)

    assert [subuser.read(name, "object") for subuser in [first, second]] == [b"1", b"2"]
    second.send("GET", f"/first:{name}/object").expect(403)
    second.send("PUT", f"/first:{name}-planted").expect(403)
    first.client.post_container(name, {"X-Container-Read": ".r:*"})
    assert second.read(f"first:{name}", "object") == b"1"
    assert anyone.send("GET", f"/swift/v1/AUTH_first${uid}/{name}/object").body == b"1"
    headers = {"X-Copy-From": f"{name}/object", "X-Copy-From-Account": f"AUTH_first${uid}"}
    second.send("PUT", f"/{name}/copy", headers=headers).expect(201)
    assert second.read(name, "copy") == b"1"


@pytest.mark.parametrize(
    ("method", "target", "headers", "status"),
    [
        ("POST", "", {"X-Versions-Location": "old"}, 501),
        ("POST", "", {"X-Container-Sync-To": "//realm/cluster/a/c"}, 501),
        ("PUT", "/link", {"X-Symlink-Target": "c/o"}, 501),
        ("PUT", "?extract-archive=tar", {}, 501),
        ("GET", "?reverse=true", {}, 501),
        ("GET", "?limit=10001", {}, 412),
        ("GET", "?limit=-1", {}, 400),
        ("GET", "?format=yaml", {}, 400),
        ("PATCH", "", {}, 405),
        ("COPY", "", {}, 405),
    ],
)
def test_what_cannot_be_done_is_refused_in_words(app, container, method, target, headers, status):
    reply = app.send(method, f"/{container}{target}", headers=headers).expect(status)

    assert reply.headers.get_content_type() == "text/plain"
    assert len(reply.body.split()) > 3
    assert reply.headers["X-Trans-Id"]


def test_data_sent_to_a_container_is_not_taken_for_stored(app, container):
    app.send("PUT", f"/{container}/", b"data").expect(400)


def test_info_tells_the_limits_without_a_token(app, anyone):
    info = app.client.get_capabilities()

    assert info["swift"]["max_container_name_length"] == 255
    assert {"slo", "tempurl", "bulk_delete"} <= info.keys()
    assert anyone.send("GET", "/info").json() == info


def test_buckets_named_like_swifts_paths_stay_s3s(own_server):
    app = create_account(own_server.root)
    for name in ["info", "v1"]:
        app.client.put_container(name, {"X-Container-Read": "*"})
        app.client.put_object(name, "object", b"data")
        unsigned = app.customer.with_keys(None)

        assert unsigned.send("GET", f"/{name}").xml().tag.endswith("ListBucketResult")
        assert unsigned.send("GET", f"/{name}/object").body == b"data"


def test_quotas_in_metadata_bind_in_both_protocols(app, customer, container):
    quotas = {"X-Container-Meta-Quota-Bytes": "10", "X-Container-Meta-Quota-Count": "2"}
    app.client.post_container(container, quotas)
    app.send("POST", f"/{container}", headers={"X-Container-Meta-Quota-Bytes": "1GB"}).expect(400)

    app.client.put_object(container, "first", b"0123456789")
    app.send("PUT", f"/{container}/more", b"1").expect(413)
    customer.send("PUT", f"/{container}/more", b"1").expect(403)
    app.client.put_object(container, "second", b"")
    customer.send("PUT", f"/{container}/third").expect(403)

    app.client.post_container(container, dict.fromkeys(quotas, ""))
    app.client.put_object(container, "third", b"1")
    app.client.post_account({"X-Account-Meta-Quota-Bytes": "11"})
    app.send("PUT", f"/{container}/more", b"1").expect(413)
