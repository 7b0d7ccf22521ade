import pytest

from harness import ceph_shapes as shapes
from harness.caller import Keys
from harness.ceph import ceph_keys, key_parameters, new_keys
from harness.customers import unique
from harness.s3 import works


def test_generated_keys_join_the_keyring(admin, customer):
    admin.read(f"PUT user?key&uid={customer.id}", shapes.KEYS)

    keys = admin.read(f"PUT user?key&uid={customer.id}", shapes.KEYS)

    assert keys == admin.user(customer.id)["keys"]
    assert [works(customer.with_keys(ceph_keys(key))) for key in keys] == [True] * 3


def test_a_secret_may_hold_any_character(admin, customer):
    keys = Keys(new_keys().access, "a/b+c=d")
    call = f"PUT user?key&uid={customer.id}&access-key={keys.access}&secret-key=a%2Fb%2Bc%3Dd"

    assert keys in map(ceph_keys, admin.read(call, shapes.KEYS))
    assert works(customer.with_keys(keys))


def test_naming_an_existing_key_replaces_its_secret(admin, customer):
    keys = Keys(customer.keys.access, "replaced")

    [key] = admin.read(f"PUT user?key&uid={customer.id}&{key_parameters(keys)}", shapes.KEYS)

    assert ceph_keys(key) == keys
    assert works(customer.with_keys(keys))
    assert not works(customer)


def test_a_subuser_has_one_swift_key(admin, customer):
    admin.read(f"PUT user?uid={customer.id}&subuser=app", shapes.SUBUSERS)

    call = f"PUT user?key&uid={customer.id}&subuser=app&access-key=IGNORED&secret-key=chosen"
    keys = admin.read(call, shapes.SWIFT_KEYS)

    assert keys == [{"user": f"{customer.id}:app", "secret_key": "chosen"}]
    admin.do(f"DELETE user?key&uid={customer.id}&subuser=app&key-type=swift")
    user = admin.user(customer.id)
    assert (user["swift_keys"], len(user["subusers"]), len(user["keys"])) == ([], 1, 1)


def test_a_subuser_can_have_an_s3_key(admin, customer):
    admin.read(f"PUT user?uid={customer.id}&subuser=app", shapes.SUBUSERS)

    keys = admin.read(f"PUT user?key&uid={customer.id}&subuser=app&key-type=s3", shapes.KEYS)

    assert sorted(key["user"] for key in keys) == [customer.id, f"{customer.id}:app"]


@pytest.mark.parametrize(
    ("parameters", "status", "code"),
    [
        ("access-key={taken}&secret-key=secret", 409, "KeyExists"),
        ("access-key={free}&generate-key=false", 400, "InvalidSecretKey"),
        ("secret-key=secret&generate-key=false", 403, "InvalidAccessKeyId"),
    ],
)
def test_a_refused_key_is_not_added(admin, customer, other, parameters, status, code):
    parameters = parameters.format(taken=other.keys.access, free=new_keys().access)

    admin.refuses(f"PUT user?key&uid={customer.id}&{parameters}", status, code)

    assert len(admin.user(customer.id)["keys"]) == 1
    assert works(other)


def test_a_key_needs_its_user(admin):
    admin.refuses(f"PUT user?key&uid={unique('nobody')}", 404, "NoSuchUser")


@pytest.mark.parametrize("owner", ["", "&uid={uid}"])
def test_a_removed_key_stops_working(admin, customer, owner):
    admin.do(f"DELETE user?key&access-key={customer.keys.access}{owner.format(uid=customer.id)}")

    assert admin.user(customer.id)["keys"] == []
    assert not works(customer)


@pytest.mark.parametrize("parameters", ["", "&access-key={free}", "&access-key={taken}"])
def test_only_a_key_of_the_named_user_is_removed(admin, customer, other, parameters):
    parameters = parameters.format(taken=other.keys.access, free=new_keys().access)

    admin.refuses(f"DELETE user?key&uid={customer.id}{parameters}", 403, "InvalidAccessKeyId")

    assert works(customer)
    assert works(other)


def test_a_user_that_is_read_and_sent_back_as_go_ceph_does_keeps_each_secret(admin, customer):
    suffix = new_keys().access[1:]
    pairs = {customer.keys.access: customer.keys.secret, f"0{suffix}": "zz", f"z{suffix}": "00"}
    for access in list(pairs)[1:]:
        admin.read(
            f"PUT user?key&uid={customer.id}&{key_parameters(Keys(access, pairs[access]))}",
            shapes.KEYS,
        )

    def modify(wanted):
        """Its signer sorts the values of each parameter."""
        query = [f"access-key={access}" for access in sorted(wanted)]
        query += [f"secret-key={secret}" for secret in sorted(wanted.values())]
        status = admin.send(f"POST user?uid={customer.id}&{'&'.join(query)}").status
        stored = {key["access_key"]: key["secret_key"] for key in admin.user(customer.id)["keys"]}
        return status, stored

    assert modify(pairs) == (200, pairs)
    pairs[f"0{suffix}"] = "zzz"
    assert modify(pairs) == (200, pairs)
    assert modify(pairs | {f"0{suffix}": "y", f"z{suffix}": "x"}) == (400, pairs)
    both = f"access-key=0{suffix}&access-key=z{suffix}"
    assert customer.id.encode() in admin.send(f"GET user?{both}").expect(200).body
    admin.send(f"DELETE user?key&{both}").expect(400)
