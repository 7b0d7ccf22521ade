"""An installation keeps to its own store and prefix, whatever the flags say."""

from dataclasses import replace

import pytest

from harness.caller import Keys
from harness.daemon import reserve_port
from harness.server import Server


def refusal(folder, *flags, **variables):
    folder.mkdir(exist_ok=True)
    server = Server(folder, *flags, **variables)
    with pytest.raises(RuntimeError, match="exited at once") as raised, server:
        pass
    return str(raised.value)


def test_a_prefix_of_another_installation_or_with_other_objects_is_refused(gateway, prefix):
    second = gateway.folder / "second"
    assert "belongs to another installation" in refusal(second, *prefix.flags())
    assert "holds other objects" in refusal(second, *replace(prefix, name="weirgate").flags())

    with Server(second, *replace(prefix, name="weirgate/data-2").flags()) as other:
        for server in gateway, other:
            server.root.send("PUT", "/bucket")
            server.root.send("PUT", "/bucket/key", server.endpoint.encode()).expect(200)
        for server in gateway, other:
            assert server.root.send("GET", "/bucket/key").body == server.endpoint.encode()


def test_no_flag_changes_where_the_data_is(gateway, prefix):
    gateway.root.send("PUT", "/bucket/key", b"text").expect(200)
    gateway.stop()
    assert f"give --blobs {prefix.url}" in refusal(gateway.folder)
    elsewhere = replace(prefix, name="elsewhere")
    assert f"give --blobs {prefix.url}" in refusal(gateway.folder, *elsewhere.flags())

    marker = f"/{prefix.bucket}/{prefix.name}/weirgate-installation"
    name = prefix.store.send("GET", marker).expect(200).body
    prefix.store.send("DELETE", marker).expect(204)
    assert "has lost its weirgate-installation" in refusal(gateway.folder, *prefix.flags())
    prefix.store.send("PUT", marker, name).expect(200)
    gateway.start()
    assert gateway.root.send("GET", "/bucket/key").body == b"text"


def test_an_installation_with_data_on_its_disk_is_told_to_migrate(tmp_path, prefix):
    with Server(tmp_path) as gateway:
        gateway.root.send("PUT", "/bucket").expect(200)
        gateway.root.send("PUT", "/bucket/key", b"text").expect(200)
    assert "weirgate migrate" in refusal(tmp_path, *prefix.flags())
    assert b"<Key>" not in prefix.store.send("GET", f"/{prefix.bucket}").expect(200).body


def test_a_mistake_in_the_flags_is_named_and_changes_nothing(tmp_path, prefix):
    flags, keys = prefix.flags(), prefix.store.keys
    for at in range(0, len(flags), 2):
        assert flags[at] in refusal(tmp_path, *flags[:at], *flags[at + 2 :])
    assert "--blobs-secret-key" in refusal(tmp_path, *flags[:-1], " ")
    assert "s3://BUCKET/PREFIX" in refusal(tmp_path, "--blobs", prefix.bucket, *flags[2:])
    assert "https://" in refusal(tmp_path, *prefix.flags(flags[3].removeprefix("http://")))
    assert "NoSuchBucket" in refusal(tmp_path, *replace(prefix, bucket="missing").flags())
    with reserve_port() as closed:
        endpoint = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "Connection refused" in refusal(tmp_path, *prefix.flags(endpoint))
    stranger = replace(prefix.store, keys=Keys(keys.access, "another-secret"))
    said = refusal(tmp_path, *replace(prefix, store=stranger).flags())
    assert "SignatureDoesNotMatch" in said
    assert "another-secret" not in said

    variables = {
        "WEIRGATE_BLOBS": f"{prefix.url}/",
        "WEIRGATE_BLOBS_ENDPOINT": f"{prefix.store.endpoint}/",
        "WEIRGATE_BLOBS_ACCESS_KEY": f" {keys.access}",
        "WEIRGATE_BLOBS_SECRET_KEY": f"{keys.secret}\r\n",
    }
    with Server(tmp_path, **variables) as gateway:
        gateway.root.send("PUT", "/bucket").expect(200)
        gateway.root.send("PUT", "/bucket/key", b"text").expect(200)
    prefix.holds(1)
