import pytest

from harness.server import Server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    flags = ("--bucket-log-interval", "1", "--lifecycle-day", "1")
    with Server(folder, "--access-log", str(folder / "access.log"), *flags) as server:
        yield server
