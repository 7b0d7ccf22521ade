"""What one dialect sets, the others see."""

from harness import ceph_shapes as shapes
from harness.ceph import Admin, ceph_keys
from harness.customers import ostor_keys, unique, unique_email
from harness.ostor import CREDENTIALS, USER, Ostor
from harness.riak import around_now, totals_after, without_times

GB = 2**30


def test_a_user_made_over_ostor_is_a_ceph_user(ceph, customer):
    user = ceph.user(customer.id)

    assert (user["email"], user["system"]) == (customer.email, "false")
    assert list(map(ceph_keys, user["keys"])) == [customer.keys]
    assert customer.id in ceph.read("GET metadata/user", shapes.NAMES)


def test_a_user_made_over_ceph_is_an_ostor_user(ceph, ostor):
    customer = ceph.create_customer()

    user = ostor.read(f"GET users&emailAddress={customer.email}", USER)

    assert user["UserId"] == customer.id
    assert list(map(ostor_keys, user["AWSAccessKeys"])) == [customer.keys]


def test_a_ceph_user_without_an_email_is_found_by_id(ceph, ostor):
    uid = unique("customer")
    ceph.read(f"PUT user?uid={uid}&display-name=Customer", shapes.USER)
    assert ostor.user(uid)["UserEmail"] == ""


def test_an_email_is_unique_across_dialects(ceph, ostor, customer):
    call = f"PUT user?uid={unique('customer')}&display-name=x&email={customer.email}"
    ceph.refuses(call, 409, "EmailExists")
    ostor.refuses(f"PUT users&emailAddress={ceph.create_customer().email}", "EmailExists")


def test_a_system_user_of_either_dialect_may_use_the_other(ceph, ostor, root):
    from_ceph = ceph.create_customer("&system=true")
    made = ostor.read(f"PUT users&emailAddress={unique_email()}&system", CREDENTIALS)
    from_ostor = root.with_keys(ostor_keys(made["AWSAccessKeys"][0]))

    assert Ostor(from_ceph).user(from_ceph.id)["Flags"] == ["system"]
    assert Admin(from_ostor).user(made["UserId"])["system"] == "true"


def test_caps_do_not_open_the_other_dialects(ceph, customer):
    operator = ceph.create_customer("&user-caps=users=*;buckets=*")

    Ostor(operator).send(f"GET users&id={customer.id}").expect(403)
    operator.send("GET", f"/usage/{customer.keys.access}").expect(403)


def test_disabled_is_suspended(ceph, ostor, customer):
    ostor.send(f"POST users&id={customer.id}&disable").expect(200)
    assert ceph.user(customer.id)["suspended"] == 1

    ceph.read(f"POST user?uid={customer.id}&suspended=false", shapes.USER)
    assert ostor.user(customer.id)["State"] == "enabled"


def test_a_user_deleted_in_one_is_gone_from_all(ceph, ostor, root, customer):
    ceph.do(f"DELETE user?uid={customer.id}")

    ostor.refuses(f"GET users&id={customer.id}", "NoSuchUser")
    root.send("GET", f"/usage/{customer.keys.access}").expect(404)


def test_the_cap_of_two_keys_binds_only_genkey(ceph, ostor, root, customer, bucket):
    ceph.read(f"PUT user?key&uid={customer.id}", shapes.KEYS)
    keys = set(map(ceph_keys, ceph.read(f"PUT user?key&uid={customer.id}", shapes.KEYS)))

    assert set(map(ostor_keys, ostor.user(customer.id)["AWSAccessKeys"])) == keys
    ostor.refuses(f"POST users&id={customer.id}&genKey", "TooManyAccessKeys")
    reports = [totals_after(root, key.access, requests=1) for key in keys]
    assert reports == [{"BucketCreate": {"Count": 1}}] * 3


def test_an_ostor_quota_is_bytes_to_ceph_and_zero_is_minus_one(ceph, ostor, customer, bucket):
    for size, expected in [(3, 3 * GB), (0, -1)]:
        ostor.do(f"PUT quotas&id={customer.id}&quota-size={size}")
        ostor.do(f"PUT quotas&bucket={bucket}&quota-size={size}")

        for quota in (ceph.user(customer.id)["user_quota"], ceph.bucket(bucket)["bucket_quota"]):
            assert (quota["enabled"], quota["max_size"]) == (True, expected)


def test_a_ceph_quota_is_a_fraction_to_ostor_and_keeps_its_count(ceph, ostor, customer):
    call = f"PUT user?quota&uid={customer.id}&quota-type=user"
    ceph.do(f"{call}&enabled=true&max-size={GB // 2}&max-objects=9")
    assert ostor.quota(f"id={customer.id}") == "0.5"

    ostor.do(f"PUT quotas&id={customer.id}&quota-size=2")

    assert ceph.user(customer.id)["user_quota"]["max_objects"] == 9


def test_a_disabled_ceph_quota_gives_way_to_the_default(ceph, ostor, customer):
    ostor.do(f"PUT quotas&id={customer.id}&quota-size=2")
    ostor.do("PUT quotas&default=user&quota-size=7")
    try:
        ceph.do(f"PUT user?quota&uid={customer.id}&quota-type=user&enabled=false")
        assert ostor.quota(f"id={customer.id}") == "7"
    finally:
        ostor.do("DELETE quotas&default=user", 204)


def test_limits_are_rate_limits(ceph, ostor, customer):
    who, target = f"id={customer.id}", f"ratelimit?ratelimit-scope=user&uid={customer.id}"
    ostor.do(f"PUT limits&{who}&ops&get=600&put=60")
    ostor.do(f"PUT limits&{who}&bandwidth&out=1")

    limit = ceph.read(f"GET {target}", {"user_ratelimit": shapes.RATE_LIMIT})["user_ratelimit"]
    assert (limit["max_read_ops"], limit["max_write_ops"]) == (600, 60)
    assert (limit["max_read_bytes"], limit["enabled"]) == (60 * 1024, True)

    ceph.do(f"POST {target}&max-read-ops=1200&max-write-ops=30")
    _, get, put, *_, bandwidth = ostor.limits(who)
    assert (get, put, bandwidth) == ("20.00", "0.50", "1.00")


def test_a_linked_bucket_takes_its_size_and_bill_along(ceph, ostor, root, customer, bucket):
    customer.upload(bucket, "a", 1000)
    heir = ceph.create_customer()

    ceph.do(f"PUT bucket?bucket={bucket}&uid={heir.id}")
    heir.upload(bucket, "b", 5)

    [info] = ostor.buckets(f"&id={heir.id}")
    assert (info["name"], info["owner_id"], info["size"]["current"]) == (bucket, heir.id, 1005)
    for user, size in [(customer, 0), (heir, 1005)]:
        stats = ceph.read(f"GET user?uid={user.id}&stats=true", shapes.USER_WITH_STATS)["stats"]
        assert stats["size"] == size
    report = root.send("GET", f"/riak-cs/usage/{heir.keys.access}?b&{around_now()}").json()
    assert without_times(report["Storage"]["Samples"][-1]) == {
        bucket: {"Objects": 2, "Bytes": 1005}
    }
    assert totals_after(root, heir.keys.access, 1) == {"KeyWrite": {"Count": 1, "BytesIn": 5}}
    assert totals_after(root, customer.keys.access, 2)["KeyWrite"]["BytesIn"] == 1000
