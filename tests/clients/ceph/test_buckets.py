import pytest

from harness import ceph_shapes as shapes
from harness.customers import unique
from harness.waiting import eventually

STORED = {
    "size": 4102,
    "size_actual": 12288,
    "size_utilized": 4102,
    "size_kb": 5,
    "size_kb_actual": 12,
    "size_kb_utilized": 5,
    "num_objects": 2,
}


@pytest.fixture
def filled(customer, bucket):
    customer.upload(bucket, "a", 5)
    customer.upload(bucket, "dir/b%20c", 4097)
    return bucket


def test_a_bucket_shows_its_owner_and_what_it_stores(admin, customer, filled):
    info = admin.bucket(filled)

    assert (info["bucket"], info["owner"], info["tenant"]) == (filled, customer.id, "")
    assert info["usage"] == {"rgw.main": STORED}
    assert info["id"] == info["marker"] != ""


def test_a_new_bucket_shows_no_usage(admin, bucket):
    assert admin.bucket(bucket)["usage"] == {}


def test_buckets_are_listed_by_name_or_with_stats(admin, customer, filled, other):
    names, foreign = sorted([filled, customer.create_bucket()]), other.create_bucket()

    assert admin.buckets_of(customer.id) == names
    with_stats = admin.read(f"GET bucket?uid={customer.id}&stats=True", shapes.BUCKETS)
    assert with_stats == [admin.bucket(name) for name in names]
    assert {*names, foreign} <= set(admin.read("GET bucket", shapes.BUCKET_NAMES))
    assert admin.bucket(foreign) in admin.read("GET bucket?stats=True", shapes.BUCKETS)


def test_an_unknown_user_has_no_buckets(admin):
    assert admin.buckets_of(unique("nobody")) == []


@pytest.mark.parametrize("fix", ["", "&fix=True"])
def test_a_sound_index_matches_its_recount(admin, filled, fix):
    header = {"usage": {"rgw.main": STORED}}

    assert admin.read(f"GET bucket?index&bucket={filled}{fix}", shapes.INDEX_CHECK) == {
        "invalid_multipart_entries": [],
        "check_result": {"existing_header": header, "calculated_header": header},
    }
    assert admin.bucket(filled)["usage"] == header["usage"]


def test_an_empty_bucket_is_removed(admin, customer, bucket):
    admin.do(f"DELETE bucket?bucket={bucket}")
    customer.send("HEAD", f"/{bucket}").expect(404)


def test_a_bucket_with_objects_goes_only_with_purge_objects(admin, customer, filled):
    admin.refuses(f"DELETE bucket?bucket={filled}", 409, "BucketNotEmpty")
    customer.send("GET", f"/{filled}/a").expect(200)

    admin.do(f"DELETE bucket?bucket={filled}&purge-objects=True")

    eventually(lambda: customer.send("HEAD", f"/{filled}").expect(404))
    assert admin.buckets_of(customer.id) == []


def test_linking_moves_a_bucket_to_another_user(admin, customer, filled, other):
    admin.do(f"PUT bucket?bucket={filled}&uid={other.id}&bucket-id={admin.bucket(filled)['id']}")

    info = admin.bucket(filled)
    assert (info["owner"], info["usage"]) == (other.id, {"rgw.main": STORED})
    assert (admin.buckets_of(customer.id), admin.buckets_of(other.id)) == ([], [filled])
    other.send("GET", f"/{filled}").expect(200)
    customer.send("GET", f"/{filled}").expect(403)


def test_linking_can_rename(admin, customer, filled):
    name = unique("renamed")

    admin.do(f"PUT bucket?bucket={filled}&uid={customer.id}&new-bucket-name={name}")

    assert admin.buckets_of(customer.id) == [name]
    customer.send("GET", f"/{name}/a").expect(200)
    customer.send("HEAD", f"/{filled}").expect(404)


def test_an_unlinked_bucket_leaves_its_users_list_until_it_is_linked(admin, customer, filled):
    admin.do(f"POST bucket?bucket={filled}&uid={customer.id}")

    assert admin.buckets_of(customer.id) == []
    assert filled.encode() not in customer.send("GET", "/").expect(200).body
    assert admin.bucket(filled)["usage"] == {"rgw.main": STORED}

    admin.do(f"PUT bucket?bucket={filled}&uid={customer.id}")
    assert admin.buckets_of(customer.id) == [filled]


@pytest.mark.parametrize("target", ["", "&object=a"])
def test_the_policy_is_the_owners_full_control(admin, customer, filled, target):
    grant = {
        "type": {"type": 0},
        "id": customer.id,
        "email": "",
        "permission": {"flags": 15},
        "name": "Customer",
        "group": 0,
        "url_spec": "",
    }

    assert admin.read(f"GET bucket?policy&bucket={filled}{target}", shapes.POLICY) == {
        "acl": {
            "acl_user_map": [{"user": customer.id, "acl": 15}],
            "acl_group_map": [],
            "grant_map": [{"id": customer.id, "grant": grant}],
        },
        "owner": {"id": customer.id, "display_name": "Customer"},
    }


@pytest.mark.parametrize("marker", ["object&", ""])
def test_an_object_is_removed_even_while_its_owner_is_suspended(admin, customer, filled, marker):
    admin.read(f"POST user?uid={customer.id}&suspended=true", shapes.USER)

    admin.do(f"DELETE bucket?{marker}bucket={filled}&object=dir/b%20c")

    stored = admin.bucket(filled)["usage"]["rgw.main"]
    assert (stored["size"], stored["num_objects"]) == (5, 1)


@pytest.mark.parametrize(
    ("call", "status", "code"),
    [
        ("GET bucket?bucket={missing}", 404, "NoSuchBucket"),
        ("DELETE bucket?bucket={missing}", 404, "NoSuchBucket"),
        ("DELETE bucket", 400, "InvalidArgument"),
        ("GET bucket?index&bucket={missing}", 404, "NoSuchKey"),
        ("GET bucket?index", 400, "InvalidArgument"),
        ("GET bucket?policy&bucket={missing}", 404, "NoSuchKey"),
        ("GET bucket?policy&bucket={bucket}&object={missing}", 404, "NoSuchKey"),
        ("GET bucket?policy", 400, "InvalidArgument"),
        ("GET bucket?policy&object=a", 400, "InvalidArgument"),
        ("PUT bucket?bucket={missing}&uid={other}", 404, "NoSuchKey"),
        ("PUT bucket?bucket={bucket}&uid={missing}", 404, "NoSuchKey"),
        ("PUT bucket?bucket={bucket}&uid={other}&bucket-id={missing}", 400, "InvalidArgument"),
        ("PUT bucket?bucket={bucket}", 400, "InvalidArgument"),
        ("PUT bucket?uid={other}", 400, "InvalidArgument"),
        ("POST bucket?bucket={missing}&uid={other}", 404, "NoSuchKey"),
        ("POST bucket?bucket={bucket}&uid={missing}", 404, "NoSuchKey"),
        ("POST bucket?bucket={bucket}&uid={other}", 400, "InvalidArgument"),
        ("POST bucket?bucket={bucket}", 400, "InvalidArgument"),
        ("DELETE bucket?bucket={bucket}&object={missing}", 404, "NoSuchKey"),
        ("DELETE bucket?bucket={missing}&object=a", 404, "NoSuchKey"),
        ("DELETE bucket?object&bucket={bucket}", 400, "InvalidArgument"),
    ],
)
def test_a_refused_call_leaves_the_bucket_alone(admin, customer, bucket, other, call, status, code):
    call = call.format(bucket=bucket, other=other.id, missing=unique("missing"))

    admin.refuses(call, status, code)

    assert admin.buckets_of(customer.id) == [bucket]
