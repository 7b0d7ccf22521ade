"""A data directory on a file system that is mounted noexec."""

from harness.customers import create_customer
from harness.mounts import tmpfs
from harness.server import Server


def test_plugins_run_when_freshly_compiled_and_from_their_cache(tmp_path):
    with tmpfs(tmp_path / "disk", "noexec") as disk:
        (disk / "data").mkdir()
        (tmp_path / "data").symlink_to(disk / "data")
        cache = ("--plugin-cache", str(tmp_path / "data/plugin-cache"))
        with Server(tmp_path, "--min-free-mib", "0", *cache) as server:
            customer = create_customer(server.root)
            server.restart()
            server.root.send("GET", f"/?ostor-users&id={customer.id}").expect(200)
            assert "compiling" not in server.log.read_text()
        assert any((disk / "data/plugin-cache").glob("*.code"))
