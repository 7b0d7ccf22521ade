"""S3's server access logging."""

import re
from dataclasses import replace

import pytest

from harness import swift
from harness.bucket_logs import enable, log_keys, records
from harness.caller import Caller
from harness.clients import boto3_client
from harness.commands import Operator
from harness.console import console_url
from harness.customers import create_customer
from harness.identity import Clients, allow, deny, policy
from harness.pasting import blocks, paste
from harness.refusals import refused
from harness.server import Server
from harness.waiting import eventually

SERVICE = {"Service": "logging.s3.amazonaws.com"}


def log_bucket(customer):
    name = customer.create_bucket()
    boto3_client(customer).put_bucket_acl(Bucket=name, ACL="log-delivery-write")
    return name


def dropped(server):
    text = Caller(console_url(server)).send("GET", "/metrics").expect(200).body.decode()
    return float(re.search(r"^weirgate_bucket_log_dropped_records_total (\S+)", text, re.M)[1])


def test_records_have_awss_fields_and_no_secret(customer, s3, bucket):
    target, anonymous = log_bucket(customer), Caller(customer.endpoint)
    enable(s3, bucket, target)
    key, agent = "a b\n'é\"", 'x" [y] \\'
    put = s3.put_object(Bucket=bucket, Key=key, Body=b"12345")["ResponseMetadata"]
    link = s3.generate_presigned_url("get_object", {"Bucket": bucket, "Key": key})
    link = link.removeprefix(customer.endpoint)
    anonymous.send("GET", link, headers={"Range": "bytes=0-1", "User-Agent": agent}).expect(206)
    anonymous.send("GET", f"/{bucket}?acl").expect(403)

    found = {each["operation"]: each for each in records(s3, target, 3)}
    expected = {
        "REST.PUT.OBJECT": {
            "owner": customer.id,
            "bucket": bucket,
            "address": "127.0.0.1",
            "requester": customer.id,
            "request_id": put["RequestId"],
            "key": "a%20b%0A%27%C3%A9%22",
            "status": "200",
            "size": "5",
            "auth": "AuthHeader",
        },
        "REST.GET.OBJECT": {
            "sent": "2",
            "size": "5",
            "auth": "QueryString",
            "agent": "x%22 %5By%5D %5C",
        },
        "REST.GET.ACL": {
            "requester": "-",
            "error": "AccessDenied",
            "request": f"GET /{bucket}?acl HTTP/1.1",
        },
    }
    for operation, fields in expected.items():
        assert {name: found[operation][name] for name in fields} == fields
    assert re.fullmatch(r"\d\d/\w{3}/\d{4}(:\d\d){3} \+0000", found["REST.GET.ACL"]["time"])
    assert "Signature=XXXX" in found["REST.GET.OBJECT"]["request"]
    assert re.fullmatch(r"log/\d{4}(-\d\d){5}-[0-9A-F]{16}", log_keys(s3, target)[0])


def test_bulk_deletes_copies_and_lifecycle_name_each_key(root):
    app = swift.create_account(root)
    s3, bucket = boto3_client(app.customer), app.create_container()
    target = log_bucket(app.customer)
    for key in ("a", "b", "c", "old"):
        s3.put_object(Bucket=bucket, Key=key)
    enable(s3, bucket, target)
    s3.copy_object(Bucket=app.create_container(), Key="copy", CopySource=f"{bucket}/a")
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "a"}, {"Key": "b"}]})
    app.send("DELETE", "?bulk-delete", f"{bucket}/c".encode()).expect(200)
    rule = {"Status": "Enabled", "Prefix": "old", "Expiration": {"Days": 1}}
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": [rule]})
    assert {(each["operation"], each["key"]) for each in records(s3, target, 7)} == {
        ("REST.COPY.OBJECT_GET", "a"),
        ("REST.POST.MULTI_OBJECT_DELETE", "-"),
        *(("REST.POST.DELETE_MULTI_OBJECT", key) for key in "abc"),
        ("REST.PUT.LIFECYCLE", "-"),
        ("S3.EXPIRE.OBJECT", "old"),
    }


def test_swifts_requests_are_logged_under_their_key_and_method(root):
    app = swift.create_account(root)
    s3, bucket = boto3_client(app.customer), app.create_container()
    target = log_bucket(app.customer)
    enable(s3, bucket, target)
    for method, status in [("PUT", 201), ("GET", 200), ("POST", 202), ("DELETE", 204)]:
        app.send(method, f"/{bucket}/key").expect(status)
    assert sorted((each["operation"], each["key"]) for each in records(s3, target, 4)) == [
        (f"REST.{method}.OBJECT", "key") for method in ("DELETE", "GET", "POST", "PUT")
    ]


@pytest.mark.parametrize(
    ("date", "time"), [("EventTime", "-00-00-00"), ("DeliveryTime", "(-..){3}")]
)
def test_partitioned_keys(customer, s3, bucket, date, time):
    target, key_format = log_bucket(customer), {"PartitionedPrefix": {"PartitionDateSource": date}}
    enable(s3, bucket, target, TargetObjectKeyFormat=key_format)
    shown = s3.get_bucket_logging(Bucket=bucket)["LoggingEnabled"]
    assert shown["TargetObjectKeyFormat"] == key_format
    records(s3, target, 1)
    pattern = rf"log/{customer.id}/default/{bucket}/(\d{{4}})/(..)/(..)/\1-\2-\3{time}-\w{{16}}"
    assert re.fullmatch(pattern, log_keys(s3, target)[0])


def test_another_accounts_bucket_takes_logs_only_while_its_policy_names_the_source(
    server, root, customer, s3, bucket
):
    other = create_customer(root)
    theirs, target = boto3_client(other), log_bucket(other)
    objects = f"arn:aws:s3:::{target}/log/*"
    account = Clients.of(customer).sts.get_caller_identity()["Account"]

    def take(principal=SERVICE, source=bucket):
        terms = {"ArnLike": {"aws:SourceArn": f"arn:aws:s3:::{source}"}}
        terms["StringEquals"] = {"aws:SourceAccount": account}
        return allow("s3:PutObject", objects, Principal=principal, Condition=terms)

    with refused("AccessDenied"):
        enable(s3, bucket, target)
    for statements in [
        [allow("s3:PutObject", objects, Principal=SERVICE)],
        [take(principal="*")],
        [take(source="another")],
        [take(), deny("s3:PutObject", objects, Principal="*")],
    ]:
        theirs.put_bucket_policy(Bucket=target, Policy=policy(*statements))
        with refused("AccessDenied"):
            enable(s3, bucket, target)
    theirs.put_bucket_policy(Bucket=target, Policy=policy(take()))
    enable(s3, bucket, target)
    s3.put_object(Bucket=bucket, Key="taken")
    records(theirs, target, 1)

    theirs.delete_bucket_policy(Bucket=target)
    before = dropped(server)
    for _ in range(2):
        s3.put_object(Bucket=bucket, Key="not-taken")

    def both_are_dropped():
        assert dropped(server) == before + 2

    eventually(both_are_dropped)
    assert [each["key"] for each in records(theirs, target, 1)] == ["taken"]


def test_logs_count_against_the_targets_quota(server, root, customer, s3, bucket):
    target, weirgate = log_bucket(customer), Operator.of(root)
    enable(s3, bucket, target)
    s3.head_bucket(Bucket=bucket)
    records(s3, target, 1)
    stored = weirgate.json("user show", customer.id)["bytes"]
    assert stored == s3.list_objects_v2(Bucket=target)["Contents"][0]["Size"]
    weirgate("quota set", customer.id, f"{stored + 1}B")
    before = dropped(server)
    for _ in range(2):
        s3.head_bucket(Bucket=bucket)

    def both_are_dropped():
        assert dropped(server) == before + 2

    eventually(both_are_dropped)
    assert weirgate.json("user show", customer.id)["bytes"] == stored


def test_what_cannot_take_effect_is_refused(customer, s3, bucket):
    target = log_bucket(customer)
    everyone = {"Type": "Group", "URI": "http://acs.amazonaws.com/groups/global/AllUsers"}
    with refused("NotImplemented"):
        enable(s3, bucket, target, TargetGrants=[{"Grantee": everyone, "Permission": "READ"}])
    with refused("InvalidArgument"):
        enable(s3, bucket, target, TargetPrefix="x" * 401)
    with refused("InvalidArgument"):
        enable(s3, target, target)
    assert "LoggingEnabled" not in s3.get_bucket_logging(Bucket=bucket)
    enable(s3, bucket, target, TargetPrefix="x" * 400)


def test_no_policy_lets_another_account_change_the_logging(root, s3, bucket):
    statement = {"Effect": "Allow", "Principal": "*", "Action": "s3:PutBucketLogging"}
    s3.put_bucket_policy(Bucket=bucket, Policy=policy(statement))
    with refused("AccessDenied"):
        boto3_client(create_customer(root)).put_bucket_logging(
            Bucket=bucket, BucketLoggingStatus={}
        )
    # Only what configures the bucket can do without a resource.
    with refused("MalformedPolicy"):
        s3.put_bucket_policy(Bucket=bucket, Policy=policy(statement | {"Action": "s3:GetObject"}))


def test_a_stop_delivers_what_waits(tmp_path):
    with Server(tmp_path, "--bucket-log-interval", "3600") as server:
        customer = create_customer(server.root)
        bucket, target = customer.create_bucket(), log_bucket(customer)
        enable(boto3_client(customer), bucket, target)
        customer.upload(bucket, "last", 1)
        assert log_keys(boto3_client(customer), target) == []
        server.restart()
        s3 = boto3_client(replace(customer, endpoint=server.endpoint))
        assert records(s3, target, 1)[0]["key"] == "last"


def test_the_manuals_example(customer, s3, tmp_path):
    paste(blocks("bucket-logging.md", "Turn it on")[0], tmp_path, customer)
    assert records(s3, "photos-logs", 1)[0]["operation"] == "REST.GET.LOGGING_STATUS"
