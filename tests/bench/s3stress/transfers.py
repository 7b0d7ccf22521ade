"""Large uploads and downloads, in memory that does not depend on their size."""

import hashlib
import http.client
import random
import socket
import threading
import time
from collections.abc import Callable, Iterator

from s3bench.client import LOOPBACK, Body, Client
from s3bench.settings import BenchError
from s3bench.workloads import LARGE
from s3stress.checks import require

PIECE = 128 << 10
PATIENCE_SECONDS = 120

UNSIGNED = Body(b"")
UNSIGNED.sha256 = "UNSIGNED-PAYLOAD"


def pieces(size: int) -> Iterator[bytes]:
    """The same for the same size. No piece equals another."""
    for start in range(0, size, PIECE):
        at = start % len(LARGE.data)
        yield (start.to_bytes(8) + LARGE.data[at + 8 : at + PIECE])[: size - start]


def etag_of(size: int) -> str:
    md5 = hashlib.md5()
    for piece in pieces(size):
        md5.update(piece)
    return f'"{md5.hexdigest()}"'


class SlowDownError(Exception):
    pass


class Transfers:
    """As clients do, it tries again after SlowDown or a broken connection, and counts that."""

    def __init__(self, user: Client) -> None:
        self._user = user
        self._lock = threading.Lock()
        self._under_way = 0
        self.most_at_once = 0
        self.slowed_down = 0
        self.cut_off = 0

    def upload(self, path: str, size: int, etag: str, together: int = 1) -> None:
        """Goes slowly until `together` uploads have been under way at once, or for 30 s."""
        slow_until = time.monotonic() + 30

        def send(connection: socket.socket) -> None:
            head = self._user.head("PUT", path, UNSIGNED).removesuffix("\r\n")
            fields = f"content-length: {size}\r\nexpect: 100-continue\r\n\r\n"
            connection.sendall((head + fields).encode())
            if connection.recv(12, socket.MSG_PEEK | socket.MSG_WAITALL) == b"HTTP/1.1 100":
                self._count(1)
                try:
                    for piece in pieces(size):
                        connection.sendall(piece)
                        if self.most_at_once < together and time.monotonic() < slow_until:
                            time.sleep(0.25)
                finally:
                    self._count(-1)
            require(reply(connection).headers["etag"] == etag, f"{path} has another ETag")

        self._persist(send)

    def download(self, path: str, size: int) -> None:
        def receive(connection: socket.socket) -> None:
            connection.sendall(self._user.head("GET", path).encode())
            body = reply(connection)
            require(body.length == size, f"{path} has {body.length} bytes")
            for piece in pieces(size):
                if len(found := body.read(len(piece))) < len(piece):
                    raise ConnectionError("the reply is cut short")
                require(found == piece, f"{path} has other bytes")

        self._persist(receive)

    def _count(self, change: int) -> None:
        with self._lock:
            self._under_way += change
            self.most_at_once = max(self.most_at_once, self._under_way)

    def _persist(self, attempt: Callable[[socket.socket], None]) -> None:
        address, deadline = (LOOPBACK, self._user.port), time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with socket.create_connection(address, timeout=PATIENCE_SECONDS) as connection:
                try:
                    return attempt(connection)
                except (SlowDownError, ConnectionError) as error:
                    with self._lock:
                        self.slowed_down += isinstance(error, SlowDownError)
                        self.cut_off += isinstance(error, ConnectionError)
            time.sleep(random.uniform(0.5, 1.5))
        raise BenchError(f"a transfer did not get through in {PATIENCE_SECONDS} s")


def reply(connection: socket.socket) -> http.client.HTTPResponse:
    response = http.client.HTTPResponse(connection)
    response.begin()
    if response.status == 503 and b"SlowDown" in response.read():
        raise SlowDownError
    if response.status != 200:
        raise BenchError(f"{response.status} {response.read()[:300]!r}")
    return response
