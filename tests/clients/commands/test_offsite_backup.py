"""`weirgate backup` and `weirgate restore` with a real S3 store."""

import os

import pytest

from harness.caller import Caller
from harness.clients import boto3_client
from harness.commands import Operator
from harness.customers import create_customer, unique
from harness.minio import Minio
from harness.server import Server

LARGE = os.urandom(17 << 20)


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    with Minio(tmp_path_factory.mktemp("minio")) as minio:
        yield minio


@pytest.fixture
def offsite(minio):
    name = unique("offsite")
    boto3_client(minio.root).create_bucket(Bucket=name)
    return name


def variables(store):
    return {
        "WEIRGATE_BACKUP_ENDPOINT": store.endpoint,
        "WEIRGATE_BACKUP_ACCESS_KEY": store.keys.access,
        "WEIRGATE_BACKUP_SECRET_KEY": store.keys.secret,
    }


def operator(server, store):
    return Operator.of(
        server.root, WEIRGATE_DATA_DIR=str(server.folder / "data"), **variables(store)
    )


def names(store, bucket, prefix=""):
    listed = boto3_client(store).list_objects_v2(Bucket=bucket, Prefix=prefix)
    return [entry["Key"] for entry in listed.get("Contents", [])]


def read(s3, bucket, key):
    return s3.get_object(Bucket=bucket, Key=key)["Body"].read()


def test_a_backup_in_a_store_is_incremental_and_restores_whole_or_in_part(
    own_server, minio, offsite, tmp_path
):
    weirgate, place = operator(own_server, minio.root), f"s3://{offsite}/nightly"
    customer = create_customer(own_server.root)
    bucket, s3 = customer.create_bucket(), boto3_client(customer)
    for key, body in {"large": LARGE, "gone": LARGE, "small": b"small"}.items():
        s3.put_object(Bucket=bucket, Key=key, Body=body, ServerSideEncryption="AES256")
    assert weirgate.json("backup --with-master-key", place)["copied_blobs"] == 3
    s3.delete_object(Bucket=bucket, Key="gone")
    assert weirgate.json("backup --with-master-key", place)["copied_blobs"] == 0
    data = names(minio.root, offsite, "nightly/data/")
    assert len(data) == 4
    assert not names(minio.root, offsite, "nightly/snapshot-1/")

    boto3_client(minio.root).put_object(Bucket=offsite, Key=data[1], Body=b"damaged")
    s3.delete_object(Bucket=bucket, Key="small")
    assert 'key "large" is lost' in weirgate.fails(
        f"restore --bucket {bucket} --as {bucket}-2", place
    )
    weirgate(f"restore --bucket {bucket}", place)
    assert read(s3, bucket, "small") == b"small"
    assert weirgate.json("backup --with-master-key --verify", place)["copied_bytes"] >= len(LARGE)

    restored = Operator(variables(minio.root)).run(
        "restore", place, "--data-dir", tmp_path / "data"
    )
    assert restored.returncode == 0, restored.stderr
    assert "deleted since then come back" in restored.stderr
    with Server(tmp_path) as copy:
        s3 = boto3_client(Caller(copy.endpoint, customer.keys))
        assert (read(s3, bucket, "large"), read(s3, bucket, "small")) == (LARGE, b"small")
        Operator.of(copy.root)("check")


def test_the_master_key_leaves_only_when_it_is_told_to(own_server, minio, offsite):
    weirgate = operator(own_server, minio.root)
    assert "--without-master-key" in weirgate.fails("backup", f"s3://{offsite}")
    assert not names(minio.root, offsite)
    weirgate("backup --without-master-key", f"s3://{offsite}")
    assert sorted(names(minio.root, offsite)) == [
        "WEIRGATE-BACKUP",
        "backup.json",
        "snapshot-1/records.0",
    ]


def test_the_gateway_itself_is_refused_under_any_name(own_server):
    bucket = "inside"
    own_server.root.send("PUT", f"/{bucket}").expect(200)
    alias = own_server.endpoint.replace("127.0.0.1", "localhost")
    weirgate = operator(own_server, own_server.root)
    refusal = weirgate.fails(
        "backup --with-master-key", f"s3://{bucket}", "--backup-endpoint", alias
    )
    assert "is the gateway that is being backed up" in refusal
    assert not names(own_server.root, bucket)


def test_another_gateway_will_do_and_a_prefix_that_holds_other_things_will_not(
    own_server, customer, bucket
):
    weirgate = operator(own_server, customer)
    weirgate("backup --with-master-key", f"s3://{bucket}/ours")
    assert "holds other things" in weirgate.fails("backup --with-master-key", f"s3://{bucket}")
    assert "holds no completed backup" in weirgate.fails("restore", f"s3://{bucket}/absent")


@pytest.mark.parametrize(
    "place", ["s3://offsite/x", "S3://offsite", "s3:/offsite", "gs://offsite/x"]
)
def test_a_url_is_never_taken_for_a_folder(root, tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    assert "--backup-endpoint" in Operator.of(root).fails("backup", place)
    assert not list(tmp_path.iterdir())
