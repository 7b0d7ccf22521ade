import pytest

from harness.commands import Operator


@pytest.fixture
def weirgate(root):
    return Operator.of(root)
