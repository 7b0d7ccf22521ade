"""A TCP relay in front of a server on loopback, which a test can cut and restore."""

import asyncio
import ssl
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import cycle
from typing import Any
from urllib.parse import urlsplit

from harness.caller import Caller
from harness.daemon import reserve_port


class Relay:
    """Leads to the port of `target`, a URL of 127.0.0.1. With `tls`, clients speak TLS to it."""

    def __init__(
        self, target: str, host: str = "127.0.0.1", tls: ssl.SSLContext | None = None
    ) -> None:
        self.target, self.host, self.tls = urlsplit(target).port, host, tls
        self.connections = 0
        # What clients have sent.
        self.sent = bytearray()
        # Bytes to replace in the server's replies, such as the address that it advertises.
        self.rewrites: dict[bytes, bytes] = {}
        # Once a client has sent these bytes, the relay is muted.
        self.mutes_after: bytes | None = None
        # A connection on which a client sends these bytes is reset, before the server has them.
        self.resets_at: bytes | None = None
        # The same, but it stays open and silent.
        self.hangs_at: bytes | None = None
        self._holder = reserve_port(host)
        self.port = self._holder.getsockname()[1]
        self.address = f"{host}:{self.port}"
        self._muted = False
        self._listener: asyncio.Server | None = None
        self._sessions: set[asyncio.Task[None]] = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> "Relay":
        self._thread.start()
        self.restore()
        return self

    def __exit__(self, *_: object) -> None:
        self.cut()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._holder.close()

    def cut(self) -> None:
        """Breaks every connection, and refuses new ones."""
        self._run(self._close())

    def mute(self) -> None:
        """From now on the server gets what clients send, and they get no reply."""
        self._muted = True

    def restore(self) -> None:
        self.cut()
        self._muted = False
        listening = asyncio.start_server(self._serve, self.host, self.port, ssl=self.tls)
        self._listener = self._run(listening)

    def _run(self, work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(timeout=60)

    async def _close(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None
        for session in self._sessions:
            session.cancel()
        await asyncio.gather(*self._sessions, return_exceptions=True)

    def _next_target(self) -> int | None:
        return self.target

    def _note(self, data: bytes) -> None:
        self.sent += data
        if self.mutes_after and self.mutes_after in data:
            self.mute()

    async def _serve(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self.connections += 1
        session, ends = asyncio.current_task(), [client]
        self._sessions.add(session)
        with suppress(OSError, asyncio.CancelledError):
            replies, server = await asyncio.open_connection("127.0.0.1", self._next_target())
            ends.append(server)
            await asyncio.gather(self._forward(requests, server), self._answer(replies, client))
        for end in ends:
            end.transport.abort()
        self._sessions.discard(session)

    async def _forward(self, requests: asyncio.StreamReader, server: asyncio.StreamWriter) -> None:
        while data := await requests.read(1 << 16):
            if self.resets_at and self.resets_at in data:
                raise ConnectionResetError
            if self.hangs_at and self.hangs_at in data:
                await asyncio.Event().wait()
            self._note(data)
            server.write(data)
            await server.drain()
        server.close()

    async def _answer(self, replies: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        while data := await replies.read(1 << 16):
            for old, new in self.rewrites.items():
                data = data.replace(old, new)
            if not self._muted:
                client.write(data)
                await client.drain()
        client.close()
        await client.wait_closed()


class Balancer(Relay):
    """Leads each new connection to the next of `targets`, and keeps nothing of what is sent."""

    def __init__(self, targets: list[str]) -> None:
        super().__init__(targets[0])
        self._targets = cycle(targets)

    def _next_target(self) -> int | None:
        return urlsplit(next(self._targets)).port

    def _note(self, data: bytes) -> None:
        pass


@contextmanager
def relayed(caller: Caller) -> Iterator[tuple[Relay, Caller]]:
    """A relay to the caller's server, and the same identity by way of it."""
    with Relay(caller.endpoint) as relay:
        yield relay, replace(caller, endpoint=f"http://{relay.address}")
