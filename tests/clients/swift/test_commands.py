"""The `swift` command, rclone, and the set-up in docs/swift.md."""

import os
import re
from urllib.parse import urlsplit

import pytest

from harness.pasting import blocks, paste


@pytest.fixture
def file(tmp_path):
    file = tmp_path / "sent" / "é large.bin"
    file.parent.mkdir()
    file.write_bytes(os.urandom(2_500_000))
    return file


@pytest.mark.parametrize("kind", ["--use-slo", "--use-dlo"])
def test_a_segmented_upload_is_read_replaced_and_deleted(app, s3, container, file, tmp_path, kind):
    upload = ["upload", kind, "--segment-size=1000000", "--object-name=large", container, file]

    app.command(*upload)

    assert len(app.names(f"{container}_segments")) == 3
    assert "Content Length: 2500000" in app.command("stat", container, "large")
    app.command("download", container, "large", "--output", tmp_path / "received")
    assert (tmp_path / "received").read_bytes() == file.read_bytes()
    assert s3.get_object(Bucket=container, Key="large")["Body"].read() == file.read_bytes()
    file.write_bytes(os.urandom(1_500_000))
    app.command(*upload)
    assert len(app.names(f"{container}_segments")) == 2
    assert app.read(container, "large") == file.read_bytes()
    app.command("delete", container, "large")
    assert app.client.head_account()["x-account-bytes-used"] == "0"


def test_the_command_manages_an_account(app, anyone, container, tmp_path):
    for number in range(30):
        (tmp_path / f"{number}.txt").write_text(f"file {number}")

    app.command("upload", container, tmp_path, "--object-name=files")
    app.command("copy", container, "files/1.txt", f"--destination=/{container}/copy")
    app.command("post", "--meta=Temp-URL-Key:secret")
    app.command("post", container, "--meta=Color:red", "--read-acl=bot")

    assert app.command("list", container, "--delimiter=/").split() == ["copy", "files/"]
    assert "text/plain files/29.txt" in re.sub(" +", " ", app.command("list", "--long", container))
    assert re.search(r"Objects: 31\n.*Read ACL: bot\n", app.command("stat", container), re.DOTALL)
    assert "Additional middleware: slo" in app.command("capabilities")
    url = app.command(
        "tempurl", "GET", "60", f"{anyone.endpoint}/swift/v1/{container}/copy", "secret"
    )
    assert anyone.send("GET", "{0.path}?{0.query}".format(urlsplit(url.strip()))).body == b"file 1"
    app.command("delete", "--all")
    assert app.command("list") == ""


def test_rclone_syncs_in_chunks_and_purges(app, container, file, tmp_path):
    (file.parent / "small").write_text("small")

    app.rclone("sync", "--swift-chunk-size=1M", file.parent, f"gateway:{container}/folder")

    app.rclone("check", "--download", file.parent, f"gateway:{container}/folder")
    app.rclone("moveto", f"gateway:{container}/folder/small", f"gateway:{container}/moved")
    assert app.read(container, "moved") == b"small"
    app.rclone("purge", f"gateway:{container}")
    assert app.client.head_account()["x-account-bytes-used"] == "0"


def test_the_manuals_set_up_works_as_it_is_written(own_server, tmp_path):
    printed = paste("".join(blocks("swift.md", "Set-up")), tmp_path, own_server.root)

    assert printed.endswith("hello\n")
    assert (tmp_path / "noise.copy").read_bytes() == (tmp_path / "noise").read_bytes()
