"""Replays signed requests with wrk."""

import math
import re
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from s3bench.client import EMPTY, LOOPBACK, Body
from s3bench.settings import BenchError

SCRIPT = Path(__file__).with_name("replay.lua")
PATIENCE_SECONDS = 30
# Signatures are good for 15 minutes.
LONGEST_SECONDS = 800


@dataclass(frozen=True)
class Outcome:
    """`requests` counts every reply, of which `refused` had a status of 400 or more."""

    requests: int
    seconds: float
    p99_ms: float
    refused: int
    broken: int
    per_second_by_deadline: float = 0.0

    @property
    def per_second(self) -> float:
        """Successes, up to the deadline or up to the last reply, whichever rate is higher.

        The first loses the work that is in flight, and the second suffers from one straggler.
        """
        replies = max(self.per_second_by_deadline, self.requests / self.seconds)
        return replies * (1 - self.refused / self.requests)

    @property
    def errors(self) -> int:
        return self.refused + self.broken


class Replay:
    """Requests to one port. Those that announce a body all carry `body`."""

    def __init__(
        self,
        scratch: Path,
        port: int,
        heads: Iterable[str],
        connections: int,
        body: Body = EMPTY,
        tls: bool = False,
    ) -> None:
        self._folder = tempfile.TemporaryDirectory(dir=scratch)
        self._heads, self._body = (Path(self._folder.name, name) for name in ("heads", "body"))
        self._url = f"{'https' if tls else 'http'}://{LOOPBACK}:{port}"
        self._connections = connections
        # Requests in flight at the end are waited for and counted, or a slow server would lose
        # more than a fast one. wrk cannot leave a TLS connection idle, so there they are cut off.
        self._drain = not tls
        self._next = 0
        self._body.write_bytes(body.data)
        self.count = 0
        with self._heads.open("w", newline="") as file:
            for head in heads:
                file.write(head)
                self.count += 1

    def cycle(self, seconds: float) -> Outcome:
        """Goes round the requests, from where the last call ended."""
        outcome = self._run(self._next, 2**53, seconds)
        self._next += outcome.requests
        return outcome

    def once(self, limit: int | None = None, seconds: float = LONGEST_SECONDS) -> Outcome:
        """Sends each of the first `limit` requests once, or as many as there is time for."""
        return self._run(0, self.count if limit is None else limit, seconds)

    def populate(self) -> None:
        outcome = self.once()
        if outcome.errors or outcome.requests != self.count:
            raise BenchError(f"could not store {self.count} objects: {outcome}")

    def _run(self, first: int, limit: int, seconds: float) -> Outcome:
        options = [
            "--threads=1",
            f"--connections={self._connections}",
            f"--duration={math.ceil(seconds) + PATIENCE_SECONDS}s",
            f"--timeout={PATIENCE_SECONDS}s",
            f"--script={SCRIPT}",
        ]
        ending = "drain" if self._drain else "cut"
        arguments = [self._heads, self._body, first, limit, seconds, self._connections, ending]
        command = ["wrk", *options, self._url, "--", *map(str, arguments)]
        ran = subprocess.run(command, capture_output=True, text=True, check=False)
        if ran.returncode != 0 or ran.stderr:
            raise BenchError(f"wrk exited with {ran.returncode}: {ran.stderr}")
        requests, micros, p99, refused, broken = map(int, ran.stdout.splitlines()[-1].split())
        # wrk itself does not count a request that is never answered.
        stalled = micros / 1e6 >= seconds + PATIENCE_SECONDS
        in_time = re.search(r"in time: (\d+)", ran.stdout)
        rate = min(int(in_time[1]), requests) / seconds if in_time else 0.0
        return Outcome(requests, micros / 1e6, p99 / 1000, refused, broken + stalled, rate)
