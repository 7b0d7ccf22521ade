"""`weirgate migrate` moves all of an installation, checks it, and can be cut off anywhere."""

import random
import shutil
import subprocess

import pytest

from harness.blob_store import Prefix
from harness.clients import boto3_client
from harness.cluster import MASTER_KEY, gateway, offline, refusal
from harness.customers import create_customer
from harness.installation import Installation
from harness.postgres import new_schema
from harness.relay import Relay
from harness.server import BINARY, Server
from harness.waiting import eventually


@pytest.fixture
def single(tmp_path):
    """A gateway on its own disk, which is not started yet."""
    (tmp_path / "single").mkdir()
    flags = ("--kms-key", "shared")
    return Server(tmp_path / "single", *flags, WEIRGATE_MASTER_KEY=MASTER_KEY)


@pytest.fixture
def installation(single):
    with single:
        return Installation.fill(single.root)


def moved(server, *flags):
    return Server(server.folder, *server.flags, *flags, **server.variables)


def test_everything_is_served_by_any_gateway_afterwards(single, installation, postgres, blobs):
    url = postgres.url(new_schema())
    flags = ("--metadata", url, *blobs.flags())

    assert offline(single, "migrate", *flags).count("Copied and verified") == 2

    assert "migrated already" in offline(single, "migrate", *flags)
    assert "give --metadata" in refusal(single)
    shutil.rmtree(single.folder / "data/volumes")
    (single.folder / "data/metadata.redb").unlink()
    folder = single.folder.with_name("second")
    assert "another master key" in refusal(gateway(folder, url, blobs, key="6b" * 32))
    with moved(single, *flags) as first, gateway(folder, url, blobs) as second:
        installation.read_back(first.root)
        installation.read_back(second.root)
        installation.go_on(second.root)


@pytest.mark.parametrize("order", [1, -1], ids=["metadata first", "objects first"])
def test_either_half_moves_without_the_other(single, installation, postgres, blobs, order):
    flags = ()
    for more in [("--metadata", postgres.url(new_schema())), blobs.flags()][::order]:
        flags += more
        assert offline(single, "migrate", *flags).count("Copied and verified") == 1
        with moved(single, *flags) as server:
            installation.read_back(server.root)
    with moved(single, *flags) as server:
        installation.go_on(server.root)


def test_a_migration_that_is_cut_off_harms_nothing_and_goes_on(single, postgres, blobs):
    bodies = {f"/bucket/{n}": random.Random(n).randbytes(50_000 * n) for n in range(1, 9)}
    with single:
        single.root.send("PUT", "/bucket").expect(200)
        for path, body in bodies.items():
            single.root.send("PUT", path, body).expect(200)
    schema = new_schema()
    database = ("--metadata", postgres.url(schema))

    def killed_when(reached, *flags):
        command = [BINARY, "migrate", "--data-dir", single.folder / "data", *database, *flags]
        with subprocess.Popen(command) as process:
            try:
                eventually(reached)
            finally:
                process.kill()
        assert "not finished" in refusal(
            gateway(single.folder.with_name("early"), database[1], blobs)
        )

    with Relay(blobs.store.endpoint) as relay:
        # The store takes the first chunks, and the command never hears of it.
        relay.mutes_after = b".0000 HTTP/1.1"

        def copying():
            assert blobs.chunks()

        killed_when(copying, *blobs.flags(f"http://{relay.address}"))

    postgres.sql(f"""
        create function {schema}.linger() returns trigger language plpgsql
            as 'begin perform pg_sleep(2); return new; end';
        create trigger linger after insert on {schema}.records for each row
            when (position('8\\000\\000' in new.key) > 0 and get_byte(new.key, 0) = 32)
            execute function {schema}.linger()""")

    def lingering():
        assert postgres.sql("select 1 from pg_stat_activity where wait_event = 'PgSleep'")

    killed_when(lingering, *blobs.flags())
    postgres.sql(f"drop trigger linger on {schema}.records")

    with single:
        single.root.send("DELETE", "/bucket/8").expect(204)
        bodies["/bucket/1"] = b"replaced meanwhile"
        single.root.send("PUT", "/bucket/1", bodies["/bucket/1"]).expect(200)
    assert "by an earlier run" in offline(single, "migrate", *database, *blobs.flags())

    with moved(single, *database, *blobs.flags()) as server:
        del bodies["/bucket/8"]
        server.root.send("GET", "/bucket/8").expect(404)
        assert {path: server.root.send("GET", path).body for path in bodies} == bodies
        used = server.root.send("HEAD", "/bucket").headers["x-rgw-bytes-used"]
        assert int(used) == sum(map(len, bodies.values()))


def test_a_copy_that_does_not_read_back_switches_nothing(single, postgres, blobs):
    with single:
        single.root.send("PUT", "/bucket").expect(200)
        single.root.send("PUT", "/bucket/key", b"the only copy").expect(200)
    schema = new_schema()
    database = ("--metadata", postgres.url(schema))

    with Relay(blobs.store.endpoint) as relay:
        relay.rewrites[b"the only copy"] = b"the only c0py"
        flags = blobs.flags(f"http://{relay.address}")
        assert "did not give blob" in offline(single, "migrate", *database, *flags, status=1)
    postgres.sql(f"""
        create function {schema}.lose() returns trigger language plpgsql
            as 'begin return null; end';
        create trigger lose before insert on {schema}.records for each row
            when (get_byte(new.key, 0) = 32) execute function {schema}.lose()""")
    assert "did not give 1 records back" in offline(single, "migrate", *database, status=1)

    with single:
        assert single.root.send("GET", "/bucket/key").body == b"the only copy"


def test_what_cannot_be_migrated_is_refused_by_its_cause(single, cluster, blobs, tmp_path):
    with single:
        customer = create_customer(single.root)
        boto3_client(customer).put_object(
            Bucket=customer.create_bucket(), Key="k", Body=bytes(1 << 20)
        )
        assert "in use" in offline(single, "migrate", *blobs.flags(), status=1)

    def refused(*flags, server=single):
        return offline(server, "migrate", *flags, status=1)

    assert "give --metadata, --blobs or both" in refused()
    assert "check --data-dir" in refused(*blobs.flags(), server=Server(tmp_path))
    assert "holds an installation already" in refused("--metadata", cluster.url)
    assert "another installation" in refused(*cluster.blobs.flags())
    (file,) = (
        path for path in (single.folder / "data/volumes/0001/files").rglob("*") if path.is_file()
    )
    file.unlink()
    assert "weirgate check" in refused(*Prefix(blobs.store, blobs.bucket, "other").flags())
