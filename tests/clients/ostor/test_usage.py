from datetime import UTC, datetime

import pytest

from harness.customers import create_customer
from harness.ostor import USAGE_LIST, USAGE_OBJECT, Ostor
from harness.server import Server
from harness.waiting import eventually


@pytest.fixture(scope="module")
def ostor(tmp_path_factory):
    """A gateway of its own keeps the list of usage objects short."""
    with Server(tmp_path_factory.mktemp("server"), "--usage-period", "1") as server:
        yield Ostor(server.root)


@pytest.fixture
def customer(ostor):
    return create_customer(ostor.caller)


@pytest.fixture(scope="module")
def names(ostor):
    """The first three usage objects."""
    customer = create_customer(ostor.caller)
    for operations in (1, 2, 3):
        customer.send("GET", "/").expect(200)
        ostor.totals_after(customer.id, operations)
    return ostor.usage_names()[:3]


def test_objects_count_each_class_and_the_bytes(ostor, customer, bucket):
    before = ostor.totals_after(customer.id, operations=1)
    for key in "abc":
        customer.upload(bucket, key, 1000)
    customer.send("GET", f"/{bucket}/a").expect(200)
    customer.send("GET", f"/{bucket}/b", headers={"Range": "bytes=0-9"}).expect(206)
    customer.send("DELETE", f"/{bucket}/c").expect(204)
    listing = customer.send("GET", f"/{bucket}").expect(200)

    added = ostor.totals_after(customer.id, operations=8) - before

    assert added == {
        "put": 3,
        "get": 2,
        "list": 1,
        "other": 1,
        "uploaded": 3000,
        "downloaded": 1010 + len(listing.body),
    }


def test_an_item_names_its_bucket_and_epoch_or_neither(ostor, customer, bucket):
    customer.upload(bucket, "key", 1)
    customer.send("GET", "/").expect(200)
    ostor.totals_after(customer.id, operations=3)

    keys = [item["key"] for _, item in ostor.usage_items(customer.id)]

    [info] = ostor.buckets(f"&bucket={bucket}")
    assert {(key["bucket"], key["epoch"], key["tag"]) for key in keys} == {
        (bucket, info["epoch"], ""),
        ("", 0, ""),
    }


def test_an_objects_name_gives_its_gateway_start_and_period(ostor, names):
    usage = ostor.read(f"GET usage&obj={names[0]}", USAGE_OBJECT)

    start = datetime.fromtimestamp(usage["start_ts"], UTC)
    assert names[0] == f"s3-usage-{usage['service_id']}-{start:%Y-%m-%dT%H:%M:%S}.000Z-1"
    assert (usage["period"], usage["nr_items"]) == (1, len(usage["items"]))
    assert ostor.read(f"GET usage&obj={names[0]}&limit=1", USAGE_OBJECT) == usage


@pytest.mark.usefixtures("names")
def test_a_full_last_page_is_not_truncated(ostor):
    def read_the_last_page():
        everything = ostor.usage_names()
        assert everything == sorted(everything)
        page = ostor.read(f"GET usage&after={everything[-3]}&limit=2", USAGE_LIST)
        assert page == {"nr_items": 2, "truncated": False, "items": everything[-2:]}

    # A period may end between the two reads.
    eventually(read_the_last_page)


@pytest.mark.usefixtures("names", "bucket")
def test_a_deleted_object_is_gone_and_still_marks_a_place(ostor, customer):
    ostor.totals_after(customer.id, operations=1)
    [(name, _)] = ostor.usage_items(customer.id)

    def a_later_object_exists():
        assert ostor.usage_names()[-1] > name

    eventually(a_later_object_exists)
    others = set(ostor.usage_names()) - {name}

    ostor.do(f"DELETE usage&obj={name}", 204)

    ostor.refuses(f"GET usage&obj={name}", "NoSuchReport")
    ostor.refuses(f"DELETE usage&obj={name}", "NoSuchReport")
    remaining = ostor.usage_names()
    assert others <= set(remaining)
    assert name not in remaining
    assert ostor.usage_items(customer.id) == []
    after = ostor.read(f"GET usage&after={name}", USAGE_LIST)["items"]
    assert all(later > name for later in after)
    assert {later for later in remaining if later > name} <= set(after)


@pytest.mark.usefixtures("bucket")
def test_a_deleted_users_usage_stays(ostor, customer):
    ostor.do(f"DELETE users&id={customer.id}", 204)
    assert ostor.totals_after(customer.id, operations=1).total() == 1


@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        ("GET usage&limit=abc", "InvalidArgument", "limit"),
        ("GET usage&limit=-1", "InvalidArgument", "limit"),
        ("DELETE usage", "InvalidArgument", "obj"),
        ("GET usage&obj=s3-usage-8000000000000003-2016-04-11T13:12:53.000Z-30", "NoSuchReport", ""),
    ],
)
def test_a_wrong_parameter_is_named_and_deletes_nothing(ostor, names, call, code, named):
    ostor.refuses(call, code, named)
    assert ostor.usage_names()[:3] == names
