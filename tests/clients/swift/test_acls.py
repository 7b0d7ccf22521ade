import json

import pytest

from harness.clients import boto3_client
from harness.swift import refused


@pytest.fixture
def container(app):
    container = app.create_container()
    app.client.put_object(container, "object", b"data")
    return container


def statuses(send, container):
    """Of listing, reading, reading what is absent, and writing."""
    requests = [("GET", ""), ("GET", "/object"), ("GET", "/absent"), ("PUT", "/new")]
    return [send(method, f"/{container}{target}").status for method, target in requests]


@pytest.mark.parametrize(
    ("header", "value", "of_guest", "of_anyone"),
    [
        ("Read", "{guest}", [200, 200, 404, 403], [401, 401, 401, 401]),
        ("Read", "{guest}:*", [200, 200, 404, 403], [401, 401, 401, 401]),
        ("Read", "*", [200, 200, 404, 403], [200, 200, 404, 401]),
        ("Read", "*:*", [200, 200, 404, 403], [401, 401, 401, 401]),
        ("Read", ".r:*", [403, 200, 404, 403], [401, 200, 404, 401]),
        ("Read", ".r:*,.rlistings", [200, 200, 404, 403], [200, 200, 404, 401]),
        ("Write", "{guest}", [403, 403, 403, 201], [401, 401, 401, 401]),
        ("Write", "*", [403, 403, 403, 201], [401, 401, 401, 201]),
    ],
)
def test_an_acl_gives_what_it_names_until_it_is_removed(
    app, guest, anyone, container, header, value, of_guest, of_anyone
):
    def unsigned(method, target):
        return anyone.send(method, f"/swift/v1{target}")

    value = value.format(guest=guest.customer.id)
    app.client.post_container(container, {f"X-Container-{header}": value})

    assert app.client.head_container(container)[f"x-container-{header.lower()}"] == value
    assert statuses(guest.send, container) == of_guest
    assert statuses(unsigned, container) == of_anyone
    app.client.post_container(container, {f"X-Remove-Container-{header}": "x"})
    assert statuses(guest.send, container) == [403] * 4


def test_a_guest_neither_sees_nor_changes_who_has_access(app, guest, container):
    uid = guest.customer.id
    app.client.post_container(container, {"X-Container-Read": uid})
    app.client.post_container(container, {"X-Container-Write": uid})
    app.client.post_container(container, {"X-Container-Meta-Temp-URL-Key": "secret"})

    guest.client.post_container(container, {"X-Container-Meta-Color": "red"})
    guest.client.put_object(container, "gift", b"data")

    shown = guest.client.head_container(container)
    assert shown["x-container-meta-color"] == "red"
    assert not {"x-container-read", "x-container-meta-temp-url-key"} & shown.keys()
    for header in ["X-Container-Read", "X-Container-Meta-Temp-URL-Key"]:
        with refused(403):
            guest.client.post_container(container, {header: "*"})
    assert app.read(container, "gift") == b"data"


@pytest.mark.parametrize(
    "headers",
    [
        {"X-Container-Read": ".r:example.com"},
        {"X-Container-Read": ".r:*,.r:-example.com"},
        {"X-Container-Read": ".rlistings"},
        {"X-Container-Read": "customer:app"},
        {"X-Container-Write": ".r:*"},
        {"X-Container-Write": "bot," * 4001},
        {"X-Container-Write": ",".join(f"user{number}" for number in range(100))},
    ],
)
def test_an_acl_that_cannot_be_kept_to_is_refused(app, anyone, container, headers):
    with refused(400):
        app.client.post_container(container, headers)
    anyone.send("GET", f"/swift/v1/{container}/object").expect(401)


def test_both_protocols_share_one_acl(app, guest, s3, container):
    app.client.post_container(container, {"X-Container-Read": guest.customer.id})
    read = boto3_client(guest.customer).get_object(Bucket=container, Key="object")
    assert read["Body"].read() == b"data"
    grants = s3.get_bucket_acl(Bucket=container)["Grants"]
    assert [grant["Permission"] for grant in grants] == ["FULL_CONTROL", "READ"]

    s3.put_bucket_acl(Bucket=container, GrantFullControl=f"id={guest.customer.id}")

    # As in S3, rights on a bucket are not rights on its objects.
    assert statuses(guest.send, container) == [200, 403, 404, 201]
    assert "x-container-read" not in guest.client.head_container(container)


def test_blocking_public_access_binds_swift(app, anyone, s3, container):
    app.client.post_container(container, {"X-Container-Read": ".r:*"})

    blocks = {"BlockPublicAcls": True, "IgnorePublicAcls": True}
    s3.put_public_access_block(Bucket=container, PublicAccessBlockConfiguration=blocks)

    anyone.send("GET", f"/swift/v1/{container}/object").expect(401)
    with refused(403):
        app.client.post_container(container, {"X-Container-Write": "*"})


def test_a_bucket_policy_binds_swift(app, guest, s3, container):
    def statement(effect, action, resource, **more):
        resource = f"arn:aws:s3:::{container}{resource}"
        return {"Effect": effect, "Principal": "*", "Action": action, "Resource": resource} | more

    in_folder = {"StringEquals": {"s3:prefix": "open/"}}
    statements = [
        statement("Allow", "s3:ListBucket", "", Condition=in_folder),
        statement("Deny", "s3:DeleteObject", "/*"),
    ]
    s3.put_bucket_policy(Bucket=container, Policy=json.dumps({"Statement": statements}))

    guest.send("GET", f"/{container}?prefix=open/").expect(204)
    guest.send("GET", f"/{container}?prefix=open/&path=").expect(403)
    app.send("DELETE", f"/{container}/object").expect(403)
    app.send("POST", f"/{container}/object", headers={"X-Delete-After": "1"}).expect(403)
    report = app.send("POST", "?bulk-delete&format=json", f"{container}/object".encode()).json()
    assert report["Errors"] == [[f"/{container}/object", "403 Forbidden"]]
