import pytest

from harness.riak import around_now, without_times, xml_sample
from harness.shapes import check


@pytest.fixture
def stored(customer, bucket):
    customer.upload(bucket, "a", 1000)
    customer.upload(bucket, "b", 234)
    return {
        bucket: {"Objects": 2, "Bytes": 1234},
        customer.create_bucket(): {"Objects": 0, "Bytes": 0},
    }


def test_the_latest_sample_has_each_buckets_objects_and_bytes(
    root, customer, stored, prefix, shape
):
    report = root.send("GET", f"{prefix}/{customer.keys.access}?b&{around_now()}").json()

    storage = report["Storage"]
    if shape == "array":
        samples, errors = check(storage, [dict])
        storage = samples | errors
    check(storage, {"Samples": [dict], "Errors": [None]})
    assert without_times(storage["Samples"][-1]) == stored
    assert report["Access"] == "not_requested"


def test_xml_has_the_same_sample(root, customer, stored):
    usage = root.send("GET", f"/riak-cs/usage/{customer.keys.access}/bx?{around_now()}").xml()

    samples, errors = usage.find("Storage")

    assert (samples.tag, errors.tag, len(errors)) == ("Samples", "Errors", 0)
    assert without_times(xml_sample(samples[-1], "Bucket", "name")) == stored


def test_both_reports_come_in_one_reply(root, active):
    report = root.send("GET", f"/riak-cs/usage/{active.keys.access}/abj?{around_now()}").json()
    assert (len(report["Access"]["Nodes"]), report["Storage"]["Errors"]) == (1, [])
