import os
from unittest import mock

import pytest

pytest.register_assert_rewrite("harness")

from harness.clients import boto3_client, sealed_environment  # noqa: E402
from harness.customers import create_customer  # noqa: E402
from harness.server import Server  # noqa: E402

# Tests are grouped by the longest of these that their path starts with, or else by their folder or
# file. A group shares its servers, so it stays in one process. The slowest groups are listed, and
# start in this order, so that no process is left to finish one alone.
SLOW_GROUPS = [
    "services/",
    "cluster/",
    "outbox/",
    "outbox/test_replication_",
    "cluster/test_failures.py",
    "swift/",
    "identity/",
    "test_bench.py",
    "console/",
    "blob_store/test_other_stores.py",
    "cluster/test_busy_database.py",
    "blob_store/",
    "test_mfa_delete.py",
    "test_stress.py",
    "services/test_vault.py",
    "test_upgrade.py",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    def group(item):
        path = item.path.relative_to(config.rootpath)
        listed = (start for start in SLOW_GROUPS if str(path).startswith(start))
        return max(listed, key=len, default=path.parts[0])

    places = {name: place for place, name in enumerate(SLOW_GROUPS)}
    items.sort(key=lambda item: places.get(group(item), len(places)))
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
