import shutil

import pytest

from harness.certificates import Authority
from harness.customers import create_customer
from harness.daemon import reserve_port
from harness.kafka import running_kafka
from harness.minio import running_minio
from harness.rabbitmq import running_rabbitmq
from harness.receiver import Receiver
from harness.replication import Replication
from harness.server import Server

LOOPBACK = ("--allow-egress", "127.0.0.0/8")


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="session")
def ca_dir(tmp_path_factory, authority):
    """`ours.pem` is `authority`; `other.pem` has signed nothing that a test serves."""
    folder = tmp_path_factory.mktemp("trusted")
    shutil.copy(authority.certificate, folder / "ours.pem")
    shutil.copy(Authority(tmp_path_factory.mktemp("other")).certificate, folder / "other.pem")
    return folder


@pytest.fixture(scope="session")
def server(tmp_path_factory, ca_dir):
    flags = ("--ca-dir", str(ca_dir), "--trusted-proxy", "127.0.0.1", "--lifecycle-day", "1")
    with Server(tmp_path_factory.mktemp("source"), *LOOPBACK, *flags) as server:
        yield server


@pytest.fixture
def own_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("source"), *LOOPBACK) as server:
        yield server


@pytest.fixture(scope="session")
def second_server(tmp_path_factory):
    flags = ("--kms-key", "far", "--lifecycle-day", "1")
    with Server(tmp_path_factory.mktemp("second"), *LOOPBACK, *flags) as server:
        yield server


@pytest.fixture(scope="session")
def minio(tmp_path_factory):
    with running_minio(tmp_path_factory.mktemp("minio")) as user:
        yield user


@pytest.fixture(scope="session")
def rabbitmq(tmp_path_factory):
    with running_rabbitmq(tmp_path_factory.mktemp("rabbitmq")) as broker:
        yield broker


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with running_kafka(tmp_path_factory.mktemp("kafka"), brokers=3) as cluster:
        yield cluster


@pytest.fixture
def remote(second_server):
    """A customer of the second gateway."""
    return create_customer(second_server.root)


@pytest.fixture(params=["remote", "minio"], ids=["weirgate", "minio"])
def destination(request):
    """A user of each kind of destination."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def replication(customer, bucket):
    return Replication(customer, bucket)


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(scope="session")
def nowhere():
    """A HOST:PORT that refuses connections, and that nothing else can take meanwhile."""
    with reserve_port() as holder:
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def silent():
    """A HOST:PORT that takes connections and never answers."""
    with reserve_port() as holder:
        holder.listen(128)
        yield f"127.0.0.1:{holder.getsockname()[1]}"
