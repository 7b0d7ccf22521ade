"""Each of these servers starts once, when a test first needs it."""

import pytest

from harness.openstack import PASSWORD, Keystone
from harness.server import Server


@pytest.fixture(scope="session")
def keystone(tmp_path_factory):
    with Keystone(tmp_path_factory.mktemp("keystone")) as keystone:
        keystone.register("identity", f"{keystone.url}/v3")
        yield keystone


@pytest.fixture(scope="session")
def gateway(keystone, tmp_path_factory):
    """Starts a gateway that lets Keystone's users in."""
    account = keystone.member("admin")

    def start(*more, url=keystone.url, password=PASSWORD):
        flags = [f"--keystone-user={account.name}", f"--keystone-project={account.project}"]
        folder = tmp_path_factory.mktemp("server")
        return Server(
            folder, f"--keystone-url={url}", *flags, *more, WEIRGATE_KEYSTONE_PASSWORD=password
        )

    start.account = account
    return start


@pytest.fixture
def member(keystone):
    return keystone.member()
