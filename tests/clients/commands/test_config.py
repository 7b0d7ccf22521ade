"""The configuration file."""

import pytest

from harness.commands import Operator
from harness.server import ROOT_KEYS, Server

FILE = """\
# Comments, tables and either spelling of a key.
region = "file"
no_sigv2 = true
domain = ["one.test", "two.test"]
listen = "overridden by the flag"

[usage]
period = 60
"""


def region(server):
    weirgate = Operator.of(server.root)
    weirgate("request PUT /bucket")
    return weirgate("request HEAD /bucket --include").split("x-amz-bucket-region: ")[1].split()[0]


@pytest.mark.parametrize(
    "saved",
    [FILE.encode(), FILE.replace("\n", "\r\n").encode("utf-8-sig")],
    ids=["plain", "windows"],
)
def test_a_file_sets_what_flags_do(tmp_path, saved):
    (tmp_path / "w.toml").write_bytes(saved)
    with Server(tmp_path, "--config", str(tmp_path / "w.toml")) as server:
        assert region(server) == "file"
        server.root.send("GET", "/").expect(403)
        for domain in ("one.test", "two.test"):
            headers = {"Host": f"absent.{domain}"}
            reply = server.root.with_keys(None).send("GET", "/", headers=headers)
            assert reply.xml(404).findtext("Code") == "NoSuchBucket"


@pytest.mark.parametrize(("flags", "winner"), [((), "variable"), (("--region", "flag"), "flag")])
def test_a_flag_wins_over_a_variable_and_that_over_the_file(tmp_path, flags, winner):
    (tmp_path / "w.toml").write_text(FILE)
    variables = {"WEIRGATE_CONFIG": str(tmp_path / "w.toml"), "WEIRGATE_REGION": "variable"}
    with Server(tmp_path, *flags, **variables) as server:
        assert region(server) == winner


def test_client_commands_find_the_data_directory_beside_the_file(own_server):
    file = own_server.folder / "w.toml"
    file.write_text('data-dir = "data"\n' + FILE)
    for line in (f"--config {file} key list", f"key list --config {file} --"):
        assert ROOT_KEYS.access in Operator()(line, "root@localhost")


@pytest.mark.parametrize(
    ("saved", "said"),
    [
        (b"usage-peroid = 5", 'no setting "usage-peroid". Did you mean usage-period?'),
        (b"[tsl]\nlisten = 'x'", 'no setting "tsl.listen"'),
        (b"master-key = 'hush'", "environment"),
        (b"usage-period = 0", "usage-period: 0 is not in 1.."),
        (b"usage-period = [1, 2]", "usage-period: give one"),
        (b"no-sigv2 = 'false'", "no-sigv2: write true or false"),
        (b"trusted-proxy = ['10.0.0.1', 'proxy']", "trusted-proxy: give an address"),
        (b"vault-engine = 'other'", "vault-engine: write one of transit, kv"),
        (b"data-dir = 'a'\ndata_dir = 'b'", "set twice"),
        (b"\n\nregion = hush", "line 3: "),
        ("region = 'x'".encode("utf-16"), "UTF-8"),
        pytest.param(b"#" * 2**21, "at most", id="huge"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, saved, said):
    (tmp_path / "w.toml").write_bytes(saved)
    flags = ("--data-dir", tmp_path / "data", "--config", tmp_path / "w.toml")
    error = Operator().fails("serve --listen 127.0.0.1:0", *flags)
    assert said in error
    assert "w.toml" in error
    assert "hush" not in error


def test_flags_that_need_each_other_do_so_in_the_file(tmp_path):
    (tmp_path / "w.toml").write_text("tls-listen = '127.0.0.1:0'")
    flags = ("--data-dir", tmp_path / "data", "--config", tmp_path / "w.toml")
    assert "--tls-cert" in Operator().fails("serve --listen 127.0.0.1:0", *flags)
    assert "absent.toml" in Operator().fails("serve --config", tmp_path / "absent.toml")
