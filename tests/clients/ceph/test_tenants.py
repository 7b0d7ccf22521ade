import pytest

from harness import ceph_shapes as shapes
from harness.customers import unique


@pytest.fixture
def tenant():
    return unique("tenant").replace("-", "_")


@pytest.mark.parametrize("naming", ["uid={tenant}${name}", "uid={name}&tenant={tenant}"])
def test_a_tenants_user_is_named_with_a_dollar(admin, tenant, naming):
    name = unique("customer")

    call = f"PUT user?{naming.format(tenant=tenant, name=name)}&display-name=Customer"
    user = admin.read(call, shapes.USER)

    assert (user["tenant"], user["user_id"]) == (tenant, name)
    assert user["keys"][0]["user"] == f"{tenant}${name}"
    assert admin.user(f"{tenant}${name}") == user
    admin.refuses(f"GET user?uid={name}", 404, "NoSuchUser")


def test_a_tenant_has_bucket_names_of_its_own(admin, tenant, customer, bucket):
    namesake = admin.create_customer(uid=f"{tenant}${customer.id}")
    namesake.send("PUT", f"/{bucket}").expect(200)
    namesake.upload(bucket, "key", 3)

    theirs = admin.bucket(f"{tenant}/{bucket}")

    assert (theirs["bucket"], theirs["tenant"], theirs["owner"]) == (bucket, tenant, namesake.id)
    assert admin.bucket(bucket)["owner"] == customer.id
    assert admin.buckets_of(namesake.id) == [bucket]
    assert {bucket, f"{tenant}/{bucket}"} <= set(admin.read("GET bucket", shapes.BUCKET_NAMES))
    namesake.send("GET", f"/{tenant}:{bucket}/key").expect(200)
    customer.send("GET", f"/{tenant}:{bucket}/key").expect(403)
    customer.send("GET", f"/{bucket}/key").expect(404)
