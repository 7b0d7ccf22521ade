import pytest

from harness.commands import Operator
from harness.resellers import create_reseller


@pytest.fixture
def weirgate(root):
    return Operator.of(root)


@pytest.fixture
def reseller(weirgate):
    return create_reseller(weirgate)


@pytest.fixture
def shop(reseller):
    """The commands, with the reseller's keys."""
    return Operator.of(reseller)


@pytest.fixture
def client(shop):
    """A customer of the reseller."""
    return shop.create_customer()
