import os
from unittest import mock

import pytest

pytest.register_assert_rewrite("harness")

from harness.clients import boto3_client, sealed_environment  # noqa: E402
from harness.customers import create_customer  # noqa: E402
from harness.server import Server  # noqa: E402


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A folder's tests share their servers, so they stay in one process."""
    for item in items:
        group = item.path.relative_to(config.rootpath).parts[0]
        item.add_marker(pytest.mark.xdist_group(group))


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
