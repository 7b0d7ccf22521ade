"""Signs S3 requests with SigV4, for wrk to replay or to be sent from here."""

import hashlib
import hmac
import http.client
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar
from urllib.parse import quote

from s3bench.settings import BenchError

T = TypeVar("T")
R = TypeVar("R")

LOOPBACK = "127.0.0.1"
REGION = "us-east-1"
SIGNED_HEADERS = "host;x-amz-content-sha256;x-amz-date"


class Body:
    """Hashed once, however often it is sent."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.sha256 = hashlib.sha256(data).hexdigest()


EMPTY = Body(b"")


@dataclass(frozen=True)
class Reply:
    body: bytes
    etag: str


@dataclass(frozen=True)
class Client:
    """One user of the server on a loopback port. A target is `/path?name=value`, unescaped."""

    port: int
    access: str
    secret: str

    def head(self, method: str, target: str, body: Body = EMPTY) -> str:
        """The request as it goes on the wire, up to its body."""
        target, headers = self._sign(method, target, body)
        fields = "".join([f"{name}: {value}\r\n" for name, value in headers.items()])
        return f"{method} {target} HTTP/1.1\r\n{fields}\r\n"

    def send(self, method: str, target: str, body: Body = EMPTY) -> Reply:
        """Raises unless the request succeeds."""
        escaped, headers = self._sign(method, target, body)
        connection = http.client.HTTPConnection(LOOPBACK, self.port, timeout=60)
        try:
            connection.request(method, escaped, body.data or None, headers)
            response = connection.getresponse()
            content = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise BenchError(f"{method} {target}: {error!r}") from error
        finally:
            connection.close()
        if response.status >= 300:
            raise BenchError(f"{method} {target}: {response.status} {content[:300]!r}")
        return Reply(content, response.headers.get("etag", ""))

    def _sign(self, method: str, target: str, body: Body) -> tuple[str, dict[str, str]]:
        path, _, query = target.partition("?")
        if query:
            pairs = sorted(pair.partition("=") for pair in query.split("&"))
            query = "&".join(f"{name}={quote(value, safe='')}" for name, _, value in pairs)
        host, now = f"{LOOPBACK}:{self.port}", _timestamp(int(time.time()))
        scope = f"{now[:8]}/{REGION}/s3/aws4_request"
        canonical = (
            f"{method}\n{path}\n{query}\nhost:{host}\nx-amz-content-sha256:{body.sha256}\n"
            f"x-amz-date:{now}\n\n{SIGNED_HEADERS}\n{body.sha256}"
        )
        digest = hashlib.sha256(canonical.encode()).hexdigest()
        statement = f"AWS4-HMAC-SHA256\n{now}\n{scope}\n{digest}".encode()
        signature = hmac.digest(_signing_key(self.secret, scope), statement, "sha256").hex()
        headers = {
            "host": host,
            "x-amz-content-sha256": body.sha256,
            "x-amz-date": now,
            "authorization": f"AWS4-HMAC-SHA256 Credential={self.access}/{scope}, "
            f"SignedHeaders={SIGNED_HEADERS}, Signature={signature}",
        }
        if body.data:
            headers["content-length"] = str(len(body.data))
        return f"{path}?{query}" if query else path, headers


@lru_cache(maxsize=1)
def _timestamp(second: int) -> str:
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(second))


@lru_cache(maxsize=1 << 16)
def _signing_key(secret: str, scope: str) -> bytes:
    key = f"AWS4{secret}".encode()
    for step in scope.split("/"):
        key = hmac.digest(key, step.encode(), "sha256")
    return key


def concurrently(work: Callable[[T], R], items: Iterable[T], threads: int = 16) -> list[R]:
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
