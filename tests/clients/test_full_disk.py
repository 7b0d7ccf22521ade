"""A real disk that runs out of space: a small tmpfs, in a mount namespace of the test's own."""

import errno
import os
import shutil

import pytest
from botocore.exceptions import ClientError

from harness import swift
from harness.caller import Caller
from harness.clients import boto3_client
from harness.commands import Operator
from harness.mounts import tmpfs
from harness.refusals import refused
from harness.server import Server
from harness.waiting import eventually


@pytest.fixture
def disk(tmp_path):
    with tmpfs(tmp_path / "disk", "size=24m") as disk:
        yield disk


@pytest.fixture
def server(disk, tmp_path):
    """With no floor of free space, so that its writes do meet the end of the disk."""
    (disk / "data").mkdir()
    (tmp_path / "data").symlink_to(disk / "data")
    with Server(tmp_path, "--min-free-mib", "0") as server:
        yield server


def fill_up(disk):
    """Another program takes every byte that is left."""
    with (disk / "other").open("ab", buffering=0) as other, pytest.raises(OSError) as raised:  # noqa: PT011, PT012
        for _ in range(10_000):
            other.write(bytes(4096))
    assert raised.value.errno == errno.ENOSPC


def stored(s3, bucket, key, body):
    try:
        s3.put_object(Bucket=bucket, Key=key, Body=body)
    except ClientError as error:
        answer = error.response
    else:
        return True
    status = answer["ResponseMetadata"]["HTTPStatusCode"]
    assert (status, answer["Error"]["Code"]) == (507, "InsufficientCapacity")
    return False


def assert_stored(s3, bucket, key, body):
    assert stored(s3, bucket, key, body)


@pytest.mark.parametrize("size", [100_000, 1_500_000])
def test_a_full_disk_refuses_writes_serves_reads_and_is_freed_by_deletes(server, disk, size):
    app = swift.create_account(server.root)
    bucket, s3 = app.create_container(), boto3_client(app.customer)
    body, keys = os.urandom(size), []
    while stored(s3, bucket, str(len(keys)), body):
        keys.append(str(len(keys)))
        assert len(keys) * size < 24 << 20
    assert len(keys) * size > 16 << 20
    fill_up(disk)

    with refused("InsufficientCapacity"):
        s3.put_object(Bucket=bucket, Key=keys[0], Body=bytes(50_000))
    with swift.refused(507):
        app.client.put_object(bucket, keys[0], bytes(50_000))
    assert app.names(bucket) == sorted(keys)
    assert app.read(bucket, keys[0]) == body

    for key in keys[::2]:
        s3.delete_object(Bucket=bucket, Key=key)
    eventually(lambda: assert_stored(s3, bucket, "after", body))
    for key in [*keys[1::2], "after"]:
        assert s3.get_object(Bucket=bucket, Key=key)["Body"].read() == body


def test_a_gateway_starts_on_a_full_disk_and_takes_uploads_once_there_is_space(server, disk):
    app = swift.create_account(server.root)
    bucket = app.create_container()
    app.client.put_object(bucket, "before", b"before")
    server.kill()
    fill_up(disk)
    server.start()

    s3 = boto3_client(Caller(server.endpoint, app.customer.keys))
    assert s3.get_object(Bucket=bucket, Key="before")["Body"].read() == b"before"
    assert not stored(s3, bucket, "after", bytes(50_000))
    (disk / "other").unlink()
    eventually(lambda: assert_stored(s3, bucket, "after", bytes(50_000)))


def test_free_space_is_that_of_the_volumes_own_disk(disk, tmp_path):
    folder = tmp_path / "linked"
    folder.mkdir()
    with Server(folder, "--min-free-mib", "16") as server:
        server.stop()
        shutil.move(folder / "data/volumes/0001", disk / "volume")
        (folder / "data/volumes/0001").symlink_to(disk / "volume")
        server.start()
        assert Operator.of(server.root).json("status")["free_bytes"] <= 24 << 20
        (disk / "other").write_bytes(bytes(10 << 20))

        def says_so():
            assert server.root.send("GET", "/_weirgate/health").json()["problems"] == ["disk-full"]

        eventually(says_so)
