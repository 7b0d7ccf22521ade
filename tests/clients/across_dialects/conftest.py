import pytest

from harness.ceph import Admin
from harness.ostor import Ostor


@pytest.fixture
def ceph(root):
    return Admin(root)


@pytest.fixture
def ostor(root):
    return Ostor(root)
