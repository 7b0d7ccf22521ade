"""An HTTP server that takes events."""

import http.client
import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from harness.waiting import eventually


def only_record(message: str | bytes) -> Any:
    (record,) = json.loads(message)["Records"]
    return record


def key_of(record: Any) -> str:
    return record["s3"]["object"]["key"]


def without_repeats(records: list[Any]) -> list[Any]:
    """Delivery is at least once. A repeat must equal the record that it repeats."""
    first = {}
    for record in records:
        assert first.setdefault(record["eventId"], record) == record
    return list(first.values())


@dataclass(frozen=True)
class Post:
    target: str
    headers: http.client.HTTPMessage
    record: Any
    status: int


class Receiver(ThreadingHTTPServer):
    """Keeps connections alive, and answers each record with the status that `answer` gives.

    For HTTPS, or an outage, put a relay in front.
    """

    request_queue_size = 128

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port = self.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.answer: Callable[[Any], int] = lambda _: 200
        self.reply_headers: dict[str, str] = {}
        self.posts: list[Post] = []

    def __enter__(self) -> "Receiver":
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    @property
    def records(self) -> list[Any]:
        """Those that it accepted, each once, in the order of their first arrival."""
        return without_repeats([post.record for post in self.posts[:] if post.status < 300])

    def wait_for(self, count: int) -> list[Any]:
        def arrived() -> list[Any]:
            records = self.records
            assert len(records) == count, [(r["eventName"], key_of(r)) for r in records]
            return records

        return eventually(arrived, seconds=40)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Receiver

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_POST(self) -> None:
        length = int(self.headers["Content-Length"])
        body = self.rfile.read(length)
        if len(body) < length:
            raise ConnectionAbortedError
        record = only_record(body)
        status = self.server.answer(record)
        self.server.posts.append(Post(self.path, self.headers, record, status))
        self.send_response(status)
        for name, value in ({"Content-Length": "0"} | self.server.reply_headers).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass
