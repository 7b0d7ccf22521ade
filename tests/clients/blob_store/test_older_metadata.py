"""Metadata that is older than the store neither deletes nor overwrites what it does not know."""

import shutil
import time

import pytest

from harness.postgres import Postgres
from harness.server import Server
from harness.waiting import eventually


class Folder:
    """Keeps copies of a data directory."""

    flags = ()

    def __init__(self, folder):
        self.folder = folder

    def save(self, name):
        shutil.copytree(self.folder / "data", self.folder / name)

    def restore(self, name):
        shutil.rmtree(self.folder / "data")
        shutil.copytree(self.folder / name, self.folder / "data")


class Database:
    """Keeps copies of a database."""

    def __init__(self, postgres):
        self.postgres = postgres
        postgres.sql("create database live")
        self.flags = ("--metadata", postgres.url().replace("/postgres?", "/live?"))

    def save(self, name):
        self.postgres.sql(f"create database {name} template live")

    def restore(self, name):
        self.postgres.sql("drop database live with (force)")
        self.postgres.sql(f"create database live template {name}")


@pytest.fixture(params=["redb", "postgres"])
def metadata(request, tmp_path):
    if request.param == "redb":
        yield Folder(tmp_path)
        return
    with Postgres() as postgres:
        yield Database(postgres)


def test_newer_metadata_finds_all_its_data_again(tmp_path, prefix, metadata):
    gateway = Server(tmp_path, *metadata.flags, *prefix.flags(), "--blobs-grace", "1")

    def write(era):
        for number in range(3):
            gateway.root.send("PUT", f"/bucket/{era}-{number}", era.encode()).expect(200)

    def read(era):
        for number in range(3):
            reply = gateway.root.send("GET", f"/bucket/{era}-{number}")
            assert reply.expect(200).body == era.encode()

    def has_swept():
        assert "data that the metadata does not know" in gateway.log.read_text()

    with gateway:
        gateway.root.send("PUT", "/bucket").expect(200)
        write("first")
    metadata.save("older")
    with gateway:
        write("second")
    metadata.save("newer")
    # The grace period, which a sweep counts in whole seconds.
    time.sleep(2.1)

    metadata.restore("older")
    with gateway:
        eventually(has_swept)
        write("third")
        read("first")
    prefix.holds(9)

    metadata.restore("newer")
    with gateway:
        write("fourth")
        for era in "first", "second", "fourth":
            read(era)
    prefix.holds(12)
