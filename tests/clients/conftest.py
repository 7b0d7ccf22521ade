import os
from unittest import mock

import pytest

pytest.register_assert_rewrite("harness")

from harness.clients import boto3_client, sealed_environment  # noqa: E402
from harness.customers import create_customer  # noqa: E402
from harness.server import Server  # noqa: E402

# These files mostly wait for a timeout, so each runs beside the rest of its folder.
APART = {
    "blob_store/test_other_stores.py",
    "cluster/test_busy_database.py",
    "cluster/test_failures.py",
}
# The longest groups start first, so that no process is left to finish one alone.
LONGEST = ["outbox", "cluster", "services", "cluster/test_failures.py", "identity", "test_bench.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A folder's tests share their servers, so they form a group that stays in one process."""

    def group(item):
        path = item.path.relative_to(config.rootpath)
        return str(path) if str(path) in APART else path.parts[0]

    order = {name: place for place, name in enumerate(dict.fromkeys([*LONGEST, *sorted(APART)]))}
    items.sort(key=lambda item: order.get(group(item), len(order)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))


@pytest.fixture(scope="session", autouse=True)
def _sealed_environment(tmp_path_factory):
    with mock.patch.dict(
        os.environ, sealed_environment(tmp_path_factory.mktemp("home")), clear=True
    ):
        yield


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared by all tests, each of which keeps to its own users and buckets."""
    with Server(tmp_path_factory.mktemp("server"), "--usage-period", "1") as server:
        yield server


@pytest.fixture
def own_server(tmp_path_factory):
    """For a test that stops the server, or changes what every user sees."""
    with Server(tmp_path_factory.mktemp("server"), "--usage-period", "1") as server:
        yield server


@pytest.fixture
def root(server):
    return server.root


@pytest.fixture
def customer(root):
    return create_customer(root)


@pytest.fixture
def bucket(customer):
    return customer.create_bucket()


@pytest.fixture
def s3(customer):
    return boto3_client(customer)
