"""S3 with the EC2 credentials of a real Keystone."""

import io
from concurrent.futures import ThreadPoolExecutor

import pyarrow.fs
import pytest
import requests

from harness.caller import Caller, Keys
from harness.ceph import Admin
from harness.clients import boto3_client
from harness.customers import Customer, create_customer, unique
from harness.daemon import reserve_port
from harness.openstack import PASSWORD
from harness.refusals import refused
from harness.s3 import refusal, works
from harness.waiting import eventually


@pytest.fixture(scope="module")
def server(gateway):
    with gateway("--service-timeout=20") as server:
        yield server


@pytest.fixture(scope="module")
def forgetful(gateway):
    with gateway("--keystone-cache=1", "--service-timeout=20") as server:
        yield server


@pytest.fixture
def customer(server, keystone, member):
    return Customer(server.endpoint, keystone.ec2_keys(member), id=member.project_id)


def test_a_projects_members_are_one_user_with_a_quota_and_a_bill(
    root, keystone, member, customer, bucket
):
    colleague = customer.with_keys(keystone.ec2_keys(keystone.member(beside=member)))
    stranger = customer.with_keys(keystone.ec2_keys(keystone.member()))
    customer.upload(bucket, "key", 100)
    assert colleague.send("GET", f"/{bucket}/key").expect(200).body == bytes(100)
    assert refusal(stranger.send("GET", f"/{bucket}/key")) == (403, "AccessDenied")

    admin = Admin(root)
    user = admin.user(member.project_id)
    assert (user["display_name"], user["keys"]) == (member.project, [])
    assert admin.buckets_of(member.project_id) == [bucket]
    admin.summary_after(member.project_id, 3)
    admin.do(f"PUT user?quota&uid={customer.id}&quota-type=user&max-objects=1&enabled=true")
    assert refusal(colleague.send("PUT", f"/{bucket}/more", b"x")) == (403, "QuotaExceeded")


def test_every_way_of_signing_works(customer, s3, bucket):
    form = s3.generate_presigned_post(bucket, "form")
    requests.post(form["url"], form["fields"], files={"file": io.BytesIO(b"posted")}, timeout=60)
    url = s3.generate_presigned_url("get_object", {"Bucket": bucket, "Key": "form"})
    assert requests.get(url, timeout=60).content == b"posted"
    arrow = pyarrow.fs.S3FileSystem(
        access_key=customer.keys.access,
        secret_key=customer.keys.secret,
        endpoint_override=customer.endpoint,
        region="us-east-1",
    )
    with arrow.open_output_stream(f"{bucket}/streamed") as out:
        out.write(bytes(200_000))
    assert s3.get_object(Bucket=bucket, Key="streamed")["Body"].read() == bytes(200_000)


def test_a_wrong_secret_an_unknown_key_and_a_mere_reader_are_refused(keystone, customer):
    for keys, code in (
        (Keys(customer.keys.access, "wrong"), "SignatureDoesNotMatch"),
        (Keys("../users", customer.keys.secret), "InvalidAccessKeyId"),
        (keystone.ec2_keys(keystone.member("reader")), "AccessDenied"),
    ):
        assert refusal(customer.with_keys(keys).send("GET", "/")) == (403, code)
    assert works(customer)


def test_keystones_admin_has_no_admin_rights_and_no_project_is_a_system_user(root, keystone):
    member = keystone.member("admin")
    caller = root.with_keys(keystone.ec2_keys(member))
    assert works(caller)
    caller.send("GET", "/?ostor-users").expect(403)
    Admin(root).send(f"POST user?uid={member.project_id}&system=true").expect(200)
    caller.send("GET", "/?ostor-users").expect(403)


def test_a_suspension_at_the_gateway_holds_at_once(root, customer):
    assert works(customer)
    Admin(root).send(f"POST user?uid={customer.id}&suspended=true").expect(200)
    assert refusal(customer.send("GET", "/")) == (403, "UserSuspended")


def test_many_requests_at_once_ask_keystone_once(keystone, customer):
    before = keystone.served("POST /v3/s3tokens")
    with ThreadPoolExecutor(20) as pool:
        assert all(pool.map(works, [customer] * 60))
    assert keystone.served("POST /v3/s3tokens") == before + 1


@pytest.mark.parametrize("end", ["key", "user", "project"])
def test_what_keystone_ends_stops_working_once_it_is_forgotten(forgetful, keystone, member, end):
    caller = Caller(forgetful.endpoint, keystone.ec2_keys(member))
    assert works(caller)
    if end == "key":
        keystone.admin("DELETE", f"users/{member.id}/credentials/OS-EC2/{caller.keys.access}")
    else:
        ended = member.id if end == "user" else member.project_id
        keystone.admin("PATCH", f"{end}s/{ended}", {end: {"enabled": False}})

    def is_refused():
        assert not works(caller)

    eventually(is_refused)


def test_the_gateway_signs_in_again_when_its_own_token_is_revoked(gateway, keystone, customer):
    assert works(customer)
    before = keystone.served("POST /v3/auth/tokens")
    # Setting a password revokes the user's tokens, and any that is issued within that second.
    keystone.admin("PATCH", f"users/{gateway.account.id}", {"user": {"password": PASSWORD}})
    newcomer = customer.with_keys(keystone.ec2_keys(keystone.member()))
    eventually(lambda: newcomer.send("GET", "/").expect(200))
    assert keystone.served("POST /v3/auth/tokens") > before


def test_with_tenants_projects_may_have_the_same_bucket_names(gateway, keystone):
    with gateway("--keystone-tenants", "--keystone-role=Reader") as server:
        for member in (keystone.member("reader"), keystone.member("reader")):
            s3 = boto3_client(Caller(server.endpoint, keystone.ec2_keys(member)))
            s3.create_bucket(Bucket="backups")
            assert s3.list_buckets()["Owner"]["ID"] == f"{member.project_id}${member.project_id}"


def test_a_paused_keystone_gives_503_only_to_callers_who_are_not_yet_known(gateway, keystone):
    known, new = (keystone.ec2_keys(keystone.member()) for _ in range(2))
    with gateway("--service-timeout=3") as server:
        local, known, new = create_customer(server.root), *map(server.root.with_keys, (known, new))
        eventually(lambda: known.send("GET", "/").expect(200))
        strangers = [new.with_keys(Keys(unique("key"), "secret")) for _ in range(10)]
        with keystone.paused(), ThreadPoolExecutor(100) as pool:
            waiting = [pool.submit(each.send, "GET", "/") for each in [new] * 90 + strangers]
            assert works(known)
            assert works(local)
            assert not all(request.done() for request in waiting)
            assert {refusal(each.result()) for each in waiting} == {(503, "ServiceUnavailable")}
        eventually(lambda: new.send("GET", "/").expect(200))


def test_a_keystone_that_is_down_or_refuses_the_gateway_gives_503(gateway, keystone, member):
    keys = keystone.ec2_keys(member)
    with reserve_port() as holder:
        nowhere = f"http://127.0.0.1:{holder.getsockname()[1]}"
        for fault, cause in (({"url": nowhere}, "refused"), ({"password": "outdated"}, "401")):
            with gateway(**fault) as server:
                with refused("ServiceUnavailable"):
                    boto3_client(Caller(server.endpoint, keys)).list_buckets()
                assert works(server.root)
                log = server.log.read_text()
            assert cause in log
            assert not any(secret in log for secret in (keys.secret, PASSWORD, "outdated"))
