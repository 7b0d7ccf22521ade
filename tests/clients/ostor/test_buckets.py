import json
import time
from datetime import datetime

import pytest

from harness.clients import boto3_client
from harness.customers import create_customer
from harness.ostor import SPACE, SUMMARY


def this_hour():
    return int(time.time()) // 3600


def names(buckets):
    return sorted(bucket["name"] for bucket in buckets)


def space(ostor, user_id):
    users = ostor.read("GET users&space", {"Users": [SUMMARY | {"SpaceStat": SPACE}]})["Users"]
    return next(user["SpaceStat"] for user in users if user["UserId"] == user_id)


def test_buckets_are_listed_for_everyone_or_for_one_user(ostor, root, customer, who):
    own = sorted(customer.create_bucket() for _ in range(2))
    foreign = create_customer(root).create_bucket()

    assert {*own, foreign} <= set(names(ostor.buckets()))
    assert names(ostor.buckets(f"&{who}")) == own


def test_multi_reads_names_from_the_body(ostor, customer):
    wanted = sorted(customer.create_bucket() for _ in range(3))[1:]
    assert names(ostor.buckets("&multi", json.dumps(wanted).encode())) == wanted


def test_a_bucket_shows_its_owner_age_and_size(ostor, customer):
    started = time.time()
    bucket = customer.create_bucket()
    customer.upload(bucket, "key", 12288)

    [info] = ostor.buckets(f"&bucket={bucket}")

    size = info["size"]
    assert (info["name"], info["owner_id"]) == (bucket, customer.id)
    assert started - 1 <= datetime.fromisoformat(info["creation_date"]).timestamp() <= time.time()
    assert (size["current"], size["hmax"]) == (12288, 12288)
    assert started // 3600 <= size["last_ts"] <= this_hour()
    assert size["h_integral"] in (0, 12288, 2 * 12288)


def test_hmax_keeps_the_peak_of_the_hour(ostor, customer, bucket):
    started = this_hour()
    customer.upload(bucket, "key", 1000)
    customer.upload(bucket, "key", 10)

    [info] = ostor.buckets(f"&bucket={bucket}")

    assert info["size"]["current"] == 10
    assert info["size"]["hmax"] in ([1000] if this_hour() == started else [10, 1000])


def test_an_unfinished_upload_counts_until_it_is_aborted(ostor, customer, bucket):
    s3, upload = boto3_client(customer), {"Bucket": bucket, "Key": "key"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    s3.upload_part(**upload, PartNumber=1, Body=bytes(777))
    assert ostor.buckets(f"&bucket={bucket}")[0]["size"]["current"] == 777

    s3.abort_multipart_upload(**upload)

    assert ostor.buckets(f"&bucket={bucket}")[0]["size"]["current"] == 0


def test_a_reused_name_has_a_new_epoch(ostor, customer, bucket):
    [first] = ostor.buckets(f"&bucket={bucket}")
    customer.send("DELETE", f"/{bucket}").expect(204)
    customer.send("PUT", f"/{bucket}").expect(200)

    [second] = ostor.buckets(f"&bucket={bucket}")

    assert first["epoch"] != second["epoch"]


def test_space_adds_up_a_users_buckets(ostor, customer):
    started = this_hour()
    assert space(ostor, customer.id) == {"LastTs": 0, "SizeCurr": 0, "SizeHMax": 0, "SizeHInt": 0}
    customer.upload(customer.create_bucket(), "key", 100)
    customer.upload(customer.create_bucket(), "key", 23)

    used = space(ostor, customer.id)

    assert (used["SizeCurr"], used["SizeHMax"]) == (123, 123)
    assert started <= used["LastTs"] <= this_hour()


@pytest.mark.parametrize(
    ("parameters", "body", "code", "named"),
    [
        ("emailAddress={email}&id={id}", b"", "InvalidArgument", "emailAddress"),
        ("id={id}&bucket={bucket}", b"", "InvalidArgument", "bucket"),
        ("bucket={bucket}&multi", b"[]", "InvalidArgument", "multi"),
        ("multi", b"[1, ", "InvalidArgument", "multi"),
        ("emailAddress=no-{email}", b"", "NoSuchUser", ""),
        ("bucket=no-{bucket}", b"", "NoSuchBucket", ""),
    ],
)
def test_a_wrong_parameter_is_named(ostor, customer, bucket, parameters, body, code, named):
    parameters = parameters.format(email=customer.email, id=customer.id, bucket=bucket)
    ostor.refuses(f"GET buckets&{parameters}", code, named, body)
