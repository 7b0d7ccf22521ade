import pytest

from harness.blob_store import Prefix
from harness.minio import Minio
from harness.server import Server


@pytest.fixture(scope="package")
def minio(tmp_path_factory):
    with Minio(tmp_path_factory.mktemp("minio")) as minio:
        yield minio


@pytest.fixture
def prefix(minio):
    return Prefix(minio.root, minio.root.create_bucket())


@pytest.fixture
def gateway(tmp_path, prefix):
    """Has an empty `/bucket`, and deletes data after a second."""
    with Server(tmp_path, *prefix.flags(), "--blobs-grace", "1") as gateway:
        gateway.root.send("PUT", "/bucket").expect(200)
        yield gateway
