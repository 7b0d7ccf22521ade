"""Times requests that are sent at a fixed rate, whether or not earlier ones have been answered."""

import re
import select
import socket
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from s3bench.client import LOOPBACK

PER_SECOND = 1000
CONNECTIONS = 256
PATIENCE_SECONDS = 10


@dataclass
class Timings:
    milliseconds: list[float] = field(default_factory=list)
    errors: int = 0


def complete(reply: bytes) -> bool:
    head, blank_line, body = reply.partition(b"\r\n\r\n")
    length = re.search(rb"(?i)\r\ncontent-length: (\d+)", head)
    return bool(blank_line and length and len(body) >= int(length[1]))


class Probe:
    def __init__(self, port: int, heads: Sequence[str]) -> None:
        self._heads = [head.encode() for head in heads]
        self._connections = [socket.create_connection((LOOPBACK, port)) for _ in range(CONNECTIONS)]
        self._idle = deque(self._connections)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def run(self, seconds: float) -> Timings:
        """Times a request from its sending or, if it found no free connection, from its turn."""
        timings, total = Timings(), max(1, round(seconds * PER_SECOND))
        waiting: dict[socket.socket, tuple[float, bytes]] = {}
        began, sent, starved_until = time.monotonic(), 0, 0.0
        while (sent < total or waiting) and time.monotonic() < began + seconds + PATIENCE_SECONDS:
            now, due = time.monotonic(), began + sent / PER_SECOND
            can_send = sent < total and bool(self._idle)
            if can_send and due <= now:
                connection = self._idle.popleft()
                waiting[connection] = (due if due < starved_until else now, b"")
                connection.sendall(self._heads[sent % len(self._heads)])
                sent += 1
                continue
            # Unlike poll and epoll, select can wait for less than a millisecond.
            ready, _, _ = select.select(list(waiting), [], [], due - now if can_send else 1)
            if not self._idle:
                starved_until = time.monotonic()
            for connection in ready:
                start, reply = waiting.pop(connection)
                reply += (piece := connection.recv(1 << 16))
                if complete(reply):
                    if reply.startswith(b"HTTP/1.1 200"):
                        timings.milliseconds.append((time.monotonic() - start) * 1000)
                    self._idle.append(connection)
                elif piece:
                    waiting[connection] = (start, reply)
        timings.errors = total - len(timings.milliseconds)
        return timings
