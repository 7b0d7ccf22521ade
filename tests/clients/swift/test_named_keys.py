"""Swift's clients compare ETags with MD5s, and an object under SSE-KMS has another."""

import os
from hashlib import md5

import pytest

from harness.replication import Replication, rule
from harness.server import Server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("named"), "--kms-key", "first") as server:
        yield server


@pytest.fixture
def noise(s3, container, tmp_path):
    default = {"SSEAlgorithm": "aws:kms", "KMSMasterKeyID": "first"}
    rules = {"Rules": [{"ApplyServerSideEncryptionByDefault": default}]}
    s3.put_bucket_encryption(Bucket=container, ServerSideEncryptionConfiguration=rules)
    (tmp_path / "noise").write_bytes(os.urandom(3000))
    return tmp_path / "noise"


@pytest.mark.parametrize("flags", [[], ["--segment-size=1000", "--use-slo"]])
def test_the_swift_command_uploads_downloads_and_deletes(app, container, noise, flags):
    for _ in range(2):
        names = ["--object-name=noise", f"--segment-container={container}"]
        app.command("upload", *flags, *names, container, noise)
    app.command("download", container, "noise", "--output", noise.with_name("copy"))
    assert noise.with_name("copy").read_bytes() == noise.read_bytes()
    app.command("delete", container, "noise")
    assert app.names(container) == []


def test_rclone_uploads_downloads_and_deletes(app, container, noise):
    app.rclone("copyto", noise, f"gateway:{container}/noise")
    app.rclone("copyto", f"gateway:{container}/noise", noise.with_name("copy"))
    assert noise.with_name("copy").read_bytes() == noise.read_bytes()
    app.rclone("moveto", f"gateway:{container}/noise", f"gateway:{container}/moved")
    assert app.client.head_object(container, "moved")["etag"] == md5(noise.read_bytes()).hexdigest()
    app.rclone("deletefile", f"gateway:{container}/moved")
    assert app.names(container) == []


def test_such_an_object_is_replicated(app, customer, container, noise):
    copies, replication = app.create_container(), Replication(customer, container)
    replication.configure(None, rule(copies))
    app.client.put_object(container, "noise", noise.read_bytes())
    replication.drain()
    assert app.read(copies, "noise") == noise.read_bytes()
