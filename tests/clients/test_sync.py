"""Each client copies a tree to the gateway and back."""

import hashlib
import random

import pytest

from harness.clients import aws, boto3_client, rclone, s3cmd

# Above the multipart threshold of boto3 and the AWS CLI (8 MiB) and of s3cmd (15 MiB).
LARGE = "large.bin"
SIZES = {
    LARGE: 16 * 2**20 + 1,
    "empty": 0,
    "with space/a b.txt": 1,
    "a+b.txt": 100,
    "a b.txt": 101,
    "a%20b.txt": 102,
    "100%.txt": 4096,
    "größe/файл 日本語.txt": 65537,
    "deep/er/x=1&y=2,z@(3)~.txt": 300_000,
}


def digests(folder):
    return {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file()
    }


def sync_with_boto3(customer, bucket, source, copy):
    s3 = boto3_client(customer)
    for name in digests(source):
        s3.upload_file(source / name, bucket, name)
    pages = s3.get_paginator("list_objects_v2").paginate(
        Bucket=bucket, PaginationConfig={"PageSize": 2}
    )
    for key in pages.search("Contents[].Key"):
        (copy / key).parent.mkdir(parents=True, exist_ok=True)
        s3.download_file(bucket, key, copy / key)


def sync_with_s3cmd(customer, bucket, source, copy):
    s3cmd(customer, "sync", f"{source}/", f"s3://{bucket}/")
    s3cmd(customer, "sync", f"s3://{bucket}/", f"{copy}/")
    assert "upload:" not in s3cmd(customer, "sync", "--dry-run", f"{source}/", f"s3://{bucket}/")


def sync_with_aws_cli(customer, bucket, source, copy):
    aws(customer, "s3", "sync", source, f"s3://{bucket}")
    aws(customer, "s3", "sync", f"s3://{bucket}", copy)


def sync_with_rclone(customer, bucket, source, copy):
    rclone(customer, "sync", "--s3-upload-cutoff=8M", source, f"gateway:{bucket}")
    rclone(customer, "sync", f"gateway:{bucket}", copy)
    rclone(customer, "check", source, f"gateway:{bucket}")


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    for name, size in SIZES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(random.Random(name).randbytes(size))
    return folder


@pytest.mark.parametrize(
    "sync", [sync_with_boto3, sync_with_s3cmd, sync_with_aws_cli, sync_with_rclone]
)
def test_a_tree_comes_back_byte_for_byte(sync, customer, bucket, tree, tmp_path):
    sync(customer, bucket, tree, tmp_path)

    assert digests(tmp_path) == digests(tree)
    # A name mangled the same way in both directions would survive the round trip.
    stored = boto3_client(customer).list_objects_v2(Bucket=bucket)["Contents"]
    assert {item["Key"]: item["Size"] for item in stored} == SIZES
    assert [item["Key"] for item in stored if "-" in item["ETag"]] == [LARGE]
