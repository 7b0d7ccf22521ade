from datetime import UTC, datetime

import pytest

from harness.ceph import Admin
from harness.clients import boto3_client
from harness.customers import unique

DAY = 86400
NOTHING = {"entries": [], "summary": []}


def use(admin):
    """A new customer who has made five requests, one of which failed, and that bucket."""
    customer = admin.create_customer()
    bucket = customer.create_bucket()
    customer.upload(bucket, "key", 1000)
    customer.send("GET", f"/{bucket}/key").expect(200)
    customer.send("GET", f"/{bucket}/key", headers={"Range": "bytes=0-9"}).expect(206)
    customer.send("HEAD", f"/{bucket}/missing").expect(404)
    admin.summary_after(customer.id, operations=5)
    return customer, bucket


@pytest.fixture(scope="module")
def used(server):
    return use(Admin(server.root))


def counters(entry):
    return entry["ops"], entry["successful_ops"], entry["bytes_received"], entry["bytes_sent"]


def hours(admin, parameters):
    return [hour for user in admin.usage(parameters)["entries"] for hour in user["buckets"]]


def date(epoch, form="%Y-%m-%d%%20%H:%M:%S"):
    return datetime.fromtimestamp(epoch, UTC).strftime(form)


def test_the_summary_counts_operations_and_bytes_by_category(admin, used):
    customer, _ = used

    [summary] = admin.usage(f"uid={customer.id}")["summary"]

    assert summary["user"] == customer.id
    assert [(entry["category"], counters(entry)) for entry in summary["categories"]] == [
        ("create_bucket", (1, 1, 0, 0)),
        ("get_obj", (3, 2, 0, 1010)),
        ("put_obj", (1, 1, 1000, 0)),
    ]
    assert counters(summary["total"]) == (5, 4, 1000, 1010)


def test_entries_are_by_bucket_and_hour(admin, used):
    customer, bucket = used

    entries = hours(admin, f"uid={customer.id}")

    for hour in entries:
        assert (hour["owner"], hour["epoch"] % 3600) == (customer.id, 0)
        assert hour["time"] == date(hour["epoch"], "%Y-%m-%dT%H:00:00.000000Z")
    categories = [(hour["bucket"], entry) for hour in entries for entry in hour["categories"]]
    assert sum(entry["ops"] for _, entry in categories) == 5
    assert {name for name, entry in categories if entry["successful_ops"]} == {bucket}


def test_without_a_user_everyone_is_reported(admin, used):
    [summary] = admin.usage(f"uid={used[0].id}")["summary"]
    assert summary in admin.usage("show-entries=False")["summary"]


@pytest.mark.parametrize(
    ("parameters", "sections"),
    [
        ("show-entries=True&show-summary=True", ["entries", "summary"]),
        ("show-entries=False", ["summary"]),
        ("show-summary=False", ["entries"]),
        ("show-entries=False&show-summary=False", []),
    ],
)
def test_sections_can_be_left_out(admin, used, parameters, sections):
    assert list(admin.usage(f"uid={used[0].id}&{parameters}")) == sections


def test_categories_and_buckets_filter(admin, used):
    customer, bucket = used

    usage = admin.usage(f"uid={customer.id}&bucket={bucket}&categories=put_obj,create_bucket")

    assert counters(usage["summary"][0]["total"]) == (2, 2, 1000, 0)
    assert admin.usage(f"uid={customer.id}&bucket={unique('missing')}") == NOTHING


def test_an_unknown_user_has_no_usage(admin):
    assert admin.usage(f"uid={unique('nobody')}") == NOTHING


def test_an_hour_counts_from_start_and_not_at_end(admin, used):
    who = f"uid={used[0].id}"
    everything = hours(admin, who)
    epochs = [hour["epoch"] for hour in everything]
    first, last = min(epochs), max(epochs)

    assert hours(admin, f"{who}&start={date(first)}&end={date(last + 1)}") == everything
    assert hours(admin, f"{who}&start={date(last + 1)}") == []
    assert hours(admin, f"{who}&end={date(first)}") == []


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d+%H:%M:%S", "%Y-%m-%dT%H:%M:%SZ"])
def test_a_date_comes_with_or_without_a_time(admin, used, form):
    who = f"uid={used[0].id}"
    everything = hours(admin, who)
    before, after = (date(everything[0]["epoch"] + days * DAY, form) for days in (-2, 2))

    assert hours(admin, f"{who}&start={before}&end={after}") == everything
    assert hours(admin, f"{who}&start={after}") == hours(admin, f"{who}&end={before}") == []


def test_operations_have_cephs_names(root, customer, bucket):
    s3, where = boto3_client(customer), {"Bucket": bucket}
    s3.list_buckets()
    s3.head_bucket(**where)
    s3.get_bucket_location(**where)
    s3.list_objects(**where)
    s3.list_objects_v2(**where)
    s3.list_object_versions(**where)
    upload = where | {"Key": "a"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    etag = s3.upload_part(**upload, PartNumber=1, Body=b"part")["ETag"]
    s3.list_parts(**upload)
    s3.list_multipart_uploads(**where)
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    s3.complete_multipart_upload(**upload, MultipartUpload=parts)
    upload["UploadId"] = s3.create_multipart_upload(**where, Key="a")["UploadId"]
    s3.abort_multipart_upload(**upload)
    s3.copy_object(**where, Key="b", CopySource=f"{bucket}/a")
    s3.head_object(**where, Key="b")
    s3.delete_object(**where, Key="a")
    s3.delete_objects(**where, Delete={"Objects": [{"Key": "b"}]})
    s3.delete_bucket(**where)

    summary = Admin(root).summary_after(customer.id, operations=19)

    assert {entry["category"]: entry["successful_ops"] for entry in summary["categories"]} == {
        "abort_multipart": 1,
        "complete_multipart": 1,
        "copy_obj": 1,
        "create_bucket": 1,
        "delete_bucket": 1,
        "delete_obj": 1,
        "get_bucket_location": 1,
        "get_obj": 1,
        "init_multipart": 2,
        "list_bucket": 3,
        "list_bucket_multiparts": 1,
        "list_buckets": 1,
        "list_multipart": 1,
        "multi_object_delete": 1,
        "put_obj": 1,
        "stat_bucket": 1,
    }


def test_trimming_removes_only_the_named_user_and_dates(admin, used):
    customer, _ = use(admin)
    who = f"uid={customer.id}"
    everything = hours(admin, who)
    epochs = [hour["epoch"] for hour in everything]

    admin.do(f"DELETE usage?{who}&end={date(min(epochs))}")
    admin.do(f"DELETE usage?{who}&start={date(max(epochs) + 1)}")
    assert hours(admin, who) == everything

    admin.do(f"DELETE usage?{who}")
    assert admin.usage(who) == NOTHING
    assert admin.usage(f"uid={used[0].id}") != NOTHING

    customer.create_bucket()
    assert counters(admin.summary_after(customer.id, operations=1)["total"]) == (1, 1, 0, 0)


def test_remove_all_trims_every_user(own_server):
    admin = Admin(own_server.root)
    customers = [use(admin)[0] for _ in range(2)]

    admin.do("DELETE usage?remove-all=True")

    assert [admin.usage(f"uid={customer.id}") for customer in customers] == [NOTHING] * 2
