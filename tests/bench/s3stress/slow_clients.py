"""Connections that are slow or idle. Each one that is refused or closed is replaced."""

import socket
from enum import Enum, auto

from s3bench.client import LOOPBACK, Client
from s3bench.workloads import LARGE


class Kind(Enum):
    SILENT = auto()
    IDLE_AFTER_A_REQUEST = auto()
    TRICKLING_A_HEAD = auto()
    TRICKLING_AN_UPLOAD = auto()
    NOT_TAKING_A_DOWNLOAD = auto()


MIX = [*6 * list(Kind)[:3], Kind.TRICKLING_AN_UPLOAD, Kind.NOT_TAKING_A_DOWNLOAD]


class SlowClients:
    """`path` is that of a large object."""

    def __init__(self, user: Client, path: str, count: int) -> None:
        self._user, self._path = user, path
        self._kinds = [MIX[number % len(MIX)] for number in range(count)]
        self._sockets = [self._open(kind) for kind in self._kinds]
        self.replaced = 0
        self.fewest_kept = count

    def tend(self) -> None:
        """Sends one byte on those that trickle."""
        lost = [n for n, kind in enumerate(self._kinds) if not is_kept(self._sockets[n], kind)]
        for number in lost:
            self._sockets[number].close()
            self._sockets[number] = self._open(self._kinds[number])
        self.replaced += len(lost)
        self.fewest_kept = min(self.fewest_kept, len(self._kinds) - len(lost))

    def close(self) -> None:
        for each in self._sockets:
            each.close()

    def _open(self, kind: Kind) -> socket.socket:
        opened = socket.create_connection((LOOPBACK, self._user.port), timeout=60)
        match kind:
            case Kind.IDLE_AFTER_A_REQUEST:
                opened.sendall(self._user.head("HEAD", self._path).encode())
            case Kind.TRICKLING_A_HEAD:
                opened.sendall(b"GET / HTTP/1.1\r\nx-endless: ")
            case Kind.TRICKLING_AN_UPLOAD:
                opened.sendall(self._user.head("PUT", self._path, LARGE).encode())
            case Kind.NOT_TAKING_A_DOWNLOAD:
                opened.sendall(self._user.head("GET", self._path).encode())
        opened.setblocking(False)
        return opened


def is_kept(connection: socket.socket, kind: Kind) -> bool:
    try:
        # Fails after a reset, even while there is something to read.
        connection.getpeername()
        if kind in (Kind.TRICKLING_A_HEAD, Kind.TRICKLING_AN_UPLOAD):
            connection.send(b"a")
        flags = socket.MSG_PEEK if kind is Kind.NOT_TAKING_A_DOWNLOAD else 0
        return connection.recv(4096, flags).startswith(b"HTTP/1.1 200")
    except BlockingIOError:
        return True
    except OSError:
        return False
