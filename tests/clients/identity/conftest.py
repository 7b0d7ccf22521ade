import pytest

from harness.identity import Tenant
from harness.oidc import Provider, make_key
from harness.server import Server


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    flags = ["--usage-period", "1", "--allow-egress", "127.0.0.1", "--shortest-session", "1"]
    with Server(tmp_path_factory.mktemp("server"), *flags) as server:
        yield server


@pytest.fixture(scope="package")
def provider(tmp_path_factory):
    folder = tmp_path_factory.mktemp("provider")
    keys = [make_key(folder / kind, kind) for kind in ("RSA", "P-256", "P-384", "Ed25519")]
    with Provider(*keys, make_key(folder / "bare", certified=False)) as provider:
        yield provider


@pytest.fixture
def tenant(root):
    return Tenant(root)


@pytest.fixture
def bucket(tenant):
    return tenant.create_bucket()
