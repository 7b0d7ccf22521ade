import pytest

from harness.caller import Caller
from harness.ceph import Admin
from harness.swift import create_account


@pytest.fixture
def admin(root):
    return Admin(root)


@pytest.fixture
def app(root):
    return create_account(root)


@pytest.fixture
def guest(root):
    return create_account(root)


@pytest.fixture
def customer(app):
    return app.customer


@pytest.fixture
def container(app):
    return app.create_container()


@pytest.fixture
def anyone(server):
    return Caller(server.endpoint)
