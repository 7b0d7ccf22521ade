"""Check, backup, restore and the keys of an installation that has several gateways."""

import json
import subprocess

from harness.caller import Keys
from harness.clients import run
from harness.cluster import MASTER_KEY, gateway, offline, refusal, running_cluster
from harness.installation import Installation
from harness.postgres import new_schema
from harness.server import BINARY, Server


def test_a_backup_is_restored_to_one_machine(postgres, blobs, tmp_path):
    with running_cluster(tmp_path, postgres.url(new_schema()), blobs, size=2) as cluster:
        installation = Installation.fill(cluster.root)
        installation.read_back(cluster.root)
        run(cluster.gateways[1].root, BINARY, "backup", tmp_path / "backup")

    single = Server(tmp_path, WEIRGATE_MASTER_KEY=MASTER_KEY)
    offline(single, "restore", str(tmp_path / "backup"))

    with single:
        installation.read_back(single.root)
        installation.go_on(single.root)


def test_a_check_names_what_the_store_has_lost_and_repairs_a_counter(postgres, blobs, tmp_path):
    schema = new_schema()
    with gateway(tmp_path / "gateway", postgres.url(schema), blobs) as server:
        server.root.send("PUT", "/bucket").expect(200)
        for key in ("lost", "kept"):
            server.root.send("PUT", f"/bucket/{key}", b"text").expect(200)
        blobs.store.send("DELETE", blobs.chunks()[0]).expect(204)
        postgres.sql(f"update {schema}.records set tally[1] = 99 where tally[1] = 8")

        command = [BINARY, "check", "--repair", "--json", "--data-dir", server.folder / "data"]
        checked = subprocess.run(command, env=server.variables, capture_output=True, text=True)

        *findings, _ = map(json.loads, checked.stdout.splitlines())
        assert [each["key"] for each in findings if not each["repaired"]] == ["lost"]
        assert server.root.send("HEAD", "/bucket").headers["x-rgw-bytes-used"] == "8"


def test_the_master_key_and_a_lost_root_key_are_replaced(postgres, blobs, tmp_path):
    url, new = postgres.url(new_schema()), "6b" * 32
    server, other = (gateway(tmp_path / name, url, blobs) for name in ("one", "other"))
    with server:
        server.root.send("PUT", "/bucket").expect(200)
        encrypted = {"x-amz-server-side-encryption": "AES256"}
        server.root.send("PUT", "/bucket/key", b"text", encrypted).expect(200)
    rotate = ("master-key", "rotate", "--yes", "--metadata", url)
    server.variables["WEIRGATE_NEW_MASTER_KEY"] = new

    with other:
        assert "stop them all first" in offline(server, *rotate, status=1)
        other.root.send("GET", "/").expect(200)
        reset = ("key", "reset-root", "--yes", "--json", "--metadata", url, *blobs.flags())
        keys = Keys(*json.loads(offline(server, *reset)).values())
        other.root.send("GET", "/").expect(403)
    offline(server, *rotate)

    assert "another master key" in refusal(other)
    with gateway(other.folder, url, blobs, key=new) as renewed:
        assert renewed.root.with_keys(keys).send("GET", "/bucket/key").body == b"text"
