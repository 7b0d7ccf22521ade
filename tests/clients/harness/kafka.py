"""librdkafka's mock Kafka cluster, which lives inside a kcat that waits for input."""

import json
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.daemon import Daemon


@dataclass(frozen=True)
class Kafka:
    """Brokers on 127.0.0.1. A topic is made on first use, with four partitions."""

    ports: list[int]

    @property
    def url(self) -> str:
        return f"kafka://127.0.0.1:{self.ports[0]}"

    def messages(self, topic: str) -> list[Any]:
        """All of the topic, as kcat's JSON envelopes, in order within each partition."""
        broker = ("-b", f"127.0.0.1:{self.ports[0]}", "-X", "fetch.wait.max.ms=10")
        result = subprocess.run(
            ["kcat", *broker, "-C", "-t", topic, "-o", "beginning", "-e", "-q", "-J"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]


@contextmanager
def running_kafka(folder: Path, brokers: int) -> Iterator[Kafka]:
    command = ("kcat", "-b", "", "-X", f"test.mock.num.brokers={brokers}", "-P", "-t", "idle")
    with Daemon(folder / "kcat.log", *command) as kcat:

        def logged_ports() -> list[int]:
            line = re.search(r"Mock cluster enabled.*\n", kcat.log.read_text())
            assert line, "the cluster has not named its brokers"
            return [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", line[0])]

        yield Kafka(kcat.wait_for(logged_ports))
