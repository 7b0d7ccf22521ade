"""Tags, object lock, storage classes, attributes, checksums and conditions, through boto3."""

import base64
import hashlib
from datetime import UTC, datetime, timedelta

import pytest

from harness.clients import boto3_client
from harness.customers import create_customer, unique
from harness.refusals import refused
from harness.server import Server
from harness.waiting import eventually


def test_tags_keep_their_text_and_have_limits(s3, bucket):
    where = {"Bucket": bucket, "Key": "key"}
    s3.put_object(**where, Tagging="a%26b=%3Cc%3E+d&empty=")
    tags = [{"Key": "a&b", "Value": "<c> d"}, {"Key": "empty", "Value": ""}]
    for wrong in (tags * 2, [{"Key": str(n), "Value": ""} for n in range(11)]):
        with refused("InvalidTag"):
            s3.put_object_tagging(**where, Tagging={"TagSet": wrong})
    assert s3.get_object_tagging(**where)["TagSet"] == tags
    s3.delete_object_tagging(**where)
    assert s3.get_object_tagging(**where)["TagSet"] == []

    s3.put_bucket_tagging(Bucket=bucket, Tagging={"TagSet": tags})
    assert s3.get_bucket_tagging(Bucket=bucket)["TagSet"] == tags
    s3.delete_bucket_tagging(Bucket=bucket)
    with refused("NoSuchTagSet"):
        s3.get_bucket_tagging(Bucket=bucket)


def test_a_location_and_a_storage_class_are_recorded(s3):
    bucket = unique("bucket")
    for place in ("north", "eu-moon-1", "eu-north-01"):
        with refused("InvalidLocationConstraint"):
            s3.create_bucket(Bucket=bucket, CreateBucketConfiguration={"LocationConstraint": place})
    for name, place in ((unique("bucket"), "default"), (bucket, "eu-north-1")):
        s3.create_bucket(Bucket=name, CreateBucketConfiguration={"LocationConstraint": place})
    s3.put_object(Bucket=bucket, Key="key", Body=b"text", StorageClass="GLACIER")

    assert s3.get_bucket_location(Bucket=bucket)["LocationConstraint"] == "eu-north-1"
    assert s3.list_objects_v2(Bucket=bucket)["Contents"][0]["StorageClass"] == "GLACIER"
    read = s3.get_object(Bucket=bucket, Key="key")
    assert (read["StorageClass"], read["Body"].read()) == ("GLACIER", b"text")


def locked_version(s3, mode):
    bucket = unique("bucket")
    s3.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=True)
    rule = {"DefaultRetention": {"Mode": mode, "Days": 2}}
    s3.put_object_lock_configuration(
        Bucket=bucket, ObjectLockConfiguration={"ObjectLockEnabled": "Enabled", "Rule": rule}
    )
    where = {"Bucket": bucket, "Key": "key"}
    return where | {"VersionId": s3.put_object(**where, Body=b"kept")["VersionId"]}


def test_compliance_retention_yields_to_nobody_and_can_only_grow(s3):
    version = locked_version(s3, "COMPLIANCE")
    until = s3.get_object_retention(**version)["Retention"]["RetainUntilDate"]
    assert abs(until - datetime.now(UTC) - timedelta(days=2)) < timedelta(hours=1)

    def retain(mode, days):
        retention = {"Mode": mode, "RetainUntilDate": until + timedelta(days=days)}
        s3.put_object_retention(**version, Retention=retention, BypassGovernanceRetention=True)

    for mode, days in (("COMPLIANCE", -1), ("GOVERNANCE", 1)):
        with refused("AccessDenied"):
            retain(mode, days)
    retain("COMPLIANCE", 1)
    with refused("AccessDenied"):
        s3.delete_object(**version, BypassGovernanceRetention=True)
    with refused("InvalidBucketState"):
        s3.put_bucket_versioning(
            Bucket=version["Bucket"], VersioningConfiguration={"Status": "Suspended"}
        )
    assert s3.delete_object(Bucket=version["Bucket"], Key="key")["DeleteMarker"]
    assert s3.get_object(**version)["Body"].read() == b"kept"


def test_governance_yields_to_a_bypass_by_the_owner_and_a_legal_hold_does_not(s3, root):
    version, guest = locked_version(s3, "GOVERNANCE"), create_customer(root)
    s3.put_bucket_acl(Bucket=version["Bucket"], GrantFullControl=f"id={guest.id}")
    with refused("AccessDenied"):
        boto3_client(guest).delete_object(**version, BypassGovernanceRetention=True)
    s3.put_bucket_acl(Bucket=version["Bucket"], ACL="private")
    with refused("AccessDenied"):
        s3.delete_object(**version)

    s3.put_object_legal_hold(**version, LegalHold={"Status": "ON"})
    with refused("AccessDenied"):
        s3.delete_object(**version, BypassGovernanceRetention=True)
    s3.put_object_legal_hold(**version, LegalHold={"Status": "OFF"})
    s3.delete_object(**version, BypassGovernanceRetention=True)
    s3.delete_bucket(Bucket=version["Bucket"])


def crc(width, polynomial):
    mask, table = (1 << width) - 1, list(range(256))
    for _ in range(8):
        table = [entry >> 1 ^ (polynomial * (entry & 1)) for entry in table]

    def digest(data):
        value = mask
        for byte in data:
            value = value >> 8 ^ table[(value ^ byte) & 0xFF]
        return (value ^ mask).to_bytes(width // 8)

    return digest


DIGESTS = {
    "CRC32": crc(32, 0xEDB88320),
    "CRC32C": crc(32, 0x82F63B78),
    "CRC64NVME": crc(64, 0x9A6C9329AC4BC9B5),
    "SHA1": lambda data: hashlib.sha1(data).digest(),
    "SHA256": lambda data: hashlib.sha256(data).digest(),
}


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [(name, "COMPOSITE") for name in ("CRC32", "CRC32C", "SHA1", "SHA256")]
    + [(name, "FULL_OBJECT") for name in ("CRC32", "CRC32C", "CRC64NVME")],
)
def test_an_uploads_checksum_and_parts_read_back(s3, bucket, algorithm, kind):
    where, field, digest = (
        {"Bucket": bucket, "Key": "key"},
        f"Checksum{algorithm}",
        DIGESTS[algorithm],
    )
    bodies = [b"abcde" * (1 << 20), b"tail"]
    sums = [digest(body) for body in bodies]
    upload = s3.create_multipart_upload(**where, ChecksumAlgorithm=algorithm, ChecksumType=kind)
    upload, parts = where | {"UploadId": upload["UploadId"]}, []
    for number, body in enumerate(bodies, 1):
        part = {"PartNumber": number, field: base64.b64encode(sums[number - 1]).decode()}
        with refused("BadDigest"):
            s3.upload_part(**upload, **part, Body=b"other")
        parts.append(part | {"ETag": s3.upload_part(**upload, **part, Body=body)["ETag"]})
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})

    whole = base64.b64encode(digest(b"".join(sums if kind == "COMPOSITE" else bodies))).decode()
    whole += "-2" if kind == "COMPOSITE" else ""
    assert s3.head_object(**where, ChecksumMode="ENABLED")[field] == whole
    found = s3.get_object_attributes(**where, ObjectAttributes=["Checksum", "ObjectParts"])
    assert found["Checksum"]["ChecksumType"] == kind
    assert [part[field] for part in found["ObjectParts"]["Parts"]] == [p[field] for p in parts]
    second = s3.get_object(**where, PartNumber=2)
    assert (second["Body"].read(), second["PartsCount"]) == (b"tail", 2)


def test_a_write_or_a_delete_can_demand_the_object_that_it_saw(s3, bucket):
    where = {"Bucket": bucket, "Key": "key"}
    first = s3.put_object(**where, Body=b"first", IfNoneMatch="*")["ETag"]
    second = s3.put_object(**where, Body=b"second", IfMatch=first)["ETag"]
    for condition in ({"IfMatch": first}, {"IfNoneMatch": "*"}):
        with refused("PreconditionFailed"):
            s3.put_object(**where, **condition)
    for condition in ({"IfMatch": first}, {"IfMatchSize": 5}):
        with refused("PreconditionFailed"):
            s3.delete_object(**where, **condition)
    s3.delete_object(**where, IfMatch=second)
    with refused("NoSuchKey"):
        s3.put_object(**where, IfMatch=second)


@pytest.mark.parametrize("spelling", ["x-amz-copy-source-if", "x-amz-copy-if"])
def test_a_copy_can_demand_things_of_its_source(s3, customer, bucket, spelling):
    etag = s3.put_object(Bucket=bucket, Key="source")["ETag"]
    past, future = "Mon, 11 Apr 2016 13:43:16 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"
    for condition, holds, fails in (
        ("match", etag, '"other"'),
        ("none-match", '"other"', etag),
        ("modified-since", past, future),
        ("unmodified-since", future, past),
    ):
        for value, status in ((holds, 200), (fails, 412)):
            headers = {"x-amz-copy-source": f"{bucket}/source", f"{spelling}-{condition}": value}
            customer.send("PUT", f"/{bucket}/copy", headers=headers).expect(status)


def test_a_running_gateway_applies_lifecycle_rules_that_were_set_before_a_restart(tmp_path):
    with Server(tmp_path, "--lifecycle-day", "2") as server:
        customer = create_customer(server.root)
        s3, bucket = boto3_client(customer), customer.create_bucket()
        rule = {
            "ID": "logs",
            "Status": "Enabled",
            "Filter": {"Prefix": "logs/"},
            "Expiration": {"Days": 1},
        }
        s3.put_object(Bucket=bucket, Key="kept")
        s3.put_bucket_lifecycle_configuration(
            Bucket=bucket, LifecycleConfiguration={"Rules": [rule]}
        )
        assert 'rule-id="logs"' in s3.put_object(Bucket=bucket, Key="logs/a")["Expiration"]

        server.restart()
        s3 = boto3_client(server.root.with_keys(customer.keys))

        def has_expired():
            assert [each["Key"] for each in s3.list_objects(Bucket=bucket)["Contents"]] == ["kept"]

        eventually(has_expired, seconds=60)


def test_an_overridden_header_cannot_start_another(s3, bucket):
    s3.put_object(Bucket=bucket, Key="key")
    with refused("InvalidArgument"):
        s3.get_object(Bucket=bucket, Key="key", ResponseContentType="a\r\nX-Added: 1")


def test_the_spellings_of_cephs_guide_work(s3, customer, bucket):
    for key in ("a", "b"):
        s3.put_object(Bucket=bucket, Key=key)
        s3.create_multipart_upload(Bucket=bucket, Key=key)

    uploads = customer.send("GET", f"/{bucket}?uploads&max-keys=1").xml()
    body = b"<Delete><Object><Key>b</Key></Object></Delete>"
    customer.send("POST", f"/{bucket}/a?delete", body).expect(200)

    assert len(uploads.findall("{*}Upload")) == 1
    assert [each["Key"] for each in s3.list_objects(Bucket=bucket)["Contents"]] == ["a"]
