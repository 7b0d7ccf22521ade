import pytest

from harness.ceph import Admin


@pytest.fixture(params=["json", "xml"])
def admin(request, root):
    return Admin(root, request.param)


@pytest.fixture
def customer(root):
    return Admin(root).create_customer()


@pytest.fixture
def other(root):
    return Admin(root).create_customer()
