import pytest

from harness.commands import Operator


@pytest.fixture
def root(own_server):
    return own_server.root


@pytest.fixture
def weirgate(root):
    return Operator.of(root)
