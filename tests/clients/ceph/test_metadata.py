from urllib.parse import quote

import pytest

from harness import ceph_shapes as shapes
from harness.customers import unique


def test_the_sections_are_listed(admin):
    assert {"bucket", "bucket.instance", "user"} <= set(admin.read("GET metadata", shapes.NAMES))


def test_each_section_lists_its_keys(admin, customer, bucket):
    instance = f"{bucket}:{admin.bucket(bucket)['id']}"

    assert customer.id in admin.read("GET metadata/user", shapes.NAMES)
    assert bucket in admin.read("GET metadata/bucket", shapes.NAMES)
    assert instance in admin.read("GET metadata/bucket.instance", shapes.NAMES)


@pytest.mark.usefixtures("customer", "other")
def test_pages_add_up_to_the_whole_list(admin):
    everyone = admin.read("GET metadata/user", shapes.NAMES)
    size = min(len(everyone) - 1, 100)
    seen, marker = [], ""

    for _ in everyone:
        page = admin.read(f"GET metadata/user?max-entries={size}{marker}", shapes.METADATA_PAGE)
        assert page["count"] == len(page["keys"]) <= size
        seen += page["keys"]
        if page["truncated"] == "false":
            break
        marker = f"&marker={quote(page['marker'], safe='')}"

    assert seen == everyone


def test_a_users_record_matches_the_user(admin, customer):
    admin.read(f"PUT user?uid={customer.id}&subuser=app", shapes.SUBUSERS)
    record = admin.read(f"GET metadata/user?key={customer.id}", shapes.USER_METADATA)

    assert record["key"] == f"user:{customer.id}"
    del record["data"]["attrs"]
    assert record["data"].items() <= admin.user(customer.id).items()


def test_a_buckets_record_names_its_owner_and_id(admin, customer, bucket):
    record = admin.read(f"GET metadata/bucket?key={bucket}", shapes.BUCKET_METADATA)

    data = record["data"]
    assert (record["key"], data["owner"]) == (f"bucket:{bucket}", customer.id)
    assert (data["bucket"]["bucket_id"], data["linked"]) == (admin.bucket(bucket)["id"], "true")


@pytest.mark.parametrize(
    ("call", "status", "code"),
    [
        ("GET metadata/user?key={missing}", 404, "NoSuchKey"),
        ("GET metadata/bucket?key={missing}", 404, "NoSuchKey"),
        ("DELETE metadata/user?key={missing}", 404, "NoSuchKey"),
        ("GET metadata/nonsense", 404, "NoSuchKey"),
        ("GET metadata/user?max-entries=abc", 400, "InvalidArgument"),
    ],
)
def test_what_is_not_there_is_refused(admin, call, status, code):
    admin.refuses(call.format(missing=unique("missing")), status, code)
