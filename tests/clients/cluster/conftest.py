import pytest

from harness.blob_store import Prefix
from harness.cluster import running_cluster
from harness.minio import running_minio
from harness.postgres import Postgres, new_schema


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as postgres:
        yield postgres


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    with running_minio(tmp_path_factory.mktemp("minio")) as store:
        yield store


@pytest.fixture
def blobs(store):
    return Prefix(store, store.create_bucket())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, postgres, store):
    url, blobs = postgres.url(new_schema()), Prefix(store, store.create_bucket())
    with running_cluster(tmp_path_factory.mktemp("cluster"), url, blobs) as cluster:
        yield cluster


@pytest.fixture
def root(cluster):
    return cluster.root
