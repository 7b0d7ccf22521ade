"""Apache Kafka itself: one node in KRaft mode, from the jars that `.ci/run` fetches."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness.certificates import Authority
from harness.daemon import Daemon, accepts_connections, reserve_port
from harness.kafka import Kafka
from harness.server import REPOSITORY

JARS = REPOSITORY / "target/kafka"
JAVA = ("java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{JARS}/*")
USER, THROTTLED_USER, PASSWORD = "app", "slow", "kafka-password"
THROTTLED_BYTES_PER_SECOND = 2000
LARGEST_RECORD = 4000


@dataclass(frozen=True)
class ApacheKafka(Kafka):
    """`ports` has the plain listener. The other one speaks SASL over TLS."""

    sasl_port: int

    def sasl_url(self, user: str = USER, password: str = PASSWORD) -> str:
        return f"kafka://{user}:{password}@127.0.0.1:{self.sasl_port}"


def run_tool(*arguments: str | Path) -> None:
    ran = subprocess.run([*JAVA, *arguments], capture_output=True, text=True, timeout=180)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def settings(folder: Path, plain: int, sasl: int, controller: int) -> dict[str, object]:
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{sasl}"
    protocols = "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT"
    security, users = "org.apache.kafka.common.security", (USER, THROTTLED_USER)
    passwords = " ".join(f'user_{user}="{PASSWORD}"' for user in users)
    modules = {
        "plain": f"{security}.plain.PlainLoginModule required {passwords};",
        "scram-sha-256": f"{security}.scram.ScramLoginModule required;",
        "scram-sha-512": f"{security}.scram.ScramLoginModule required;",
    }
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "controller.listener.names": "CONTROLLER",
        "listener.security.protocol.map": protocols,
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": listeners,
        "log.dirs": folder / "data",
        "log.cleaner.enable": "false",
        "num.partitions": 3,
        "message.max.bytes": LARGEST_RECORD,
        "quota.window.num": 2,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "sasl.enabled.mechanisms": ",".join(modules).upper(),
    } | {f"listener.name.sasl_ssl.{name}.sasl.jaas.config": each for name, each in modules.items()}


@contextmanager
def running_apache_kafka(folder: Path, authority: Authority) -> Iterator[ApacheKafka]:
    assert list(JARS.glob("kafka_*.jar")), f"Kafka is not in {JARS}; see tests/clients/README.md"
    pems = (authority.certificate.with_name(name).read_text() for name in ("key.pem", "cert.pem"))
    (folder / "server.pem").write_text("".join(pems))
    with reserve_port() as first, reserve_port() as second, reserve_port() as third:
        plain, sasl, controller = (holder.getsockname()[1] for holder in (first, second, third))
        file, values = folder / "server.properties", settings(folder, plain, sasl, controller)
        file.write_text("".join(f"{name}={value}\n" for name, value in values.items()))
        run_tool(
            *("kafka.tools.StorageTool", "format", "-c", file, "-t", "weirgate-tests-clusteA"),
            *(f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={PASSWORD}]" for n in (256, 512)),
        )
        with Daemon(folder / "kafka.log", *JAVA, "kafka.Kafka", file) as broker:
            broker.wait_for(lambda: accepts_connections(plain))
            run_tool(
                *("kafka.admin.ConfigCommand", "--bootstrap-server", f"127.0.0.1:{plain}"),
                *("--alter", "--entity-type", "users", "--entity-name", THROTTLED_USER),
                *("--add-config", f"producer_byte_rate={THROTTLED_BYTES_PER_SECOND}"),
            )
            yield ApacheKafka([plain], sasl)
