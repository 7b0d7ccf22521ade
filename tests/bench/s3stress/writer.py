"""A client that changes keys of its own at random, and knows what each of them must hold."""

import hashlib
import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from s3bench.client import Body, Client
from s3bench.workloads import LARGE, PART
from s3stress.checks import require

# Empty, in a pack, at the edge of one, and in a file of its own.
SIZES = [0, 100, 4 << 10, 4 << 10, 4 << 10, 30 << 10, 128 << 10, 200 << 10, 700 << 10]


@dataclass(frozen=True)
class Content:
    """A stretch of the shared random bytes. In parts, it follows a first part of 5 MiB."""

    start: int
    size: int
    in_parts: bool = False

    def parts(self) -> list[bytes]:
        last = LARGE.data[self.start : self.start + self.size]
        return [PART.data, last] if self.in_parts else [last]

    def listed(self) -> tuple[int, str]:
        """Its size and ETag."""
        parts = self.parts()
        sums = [hashlib.md5(part).digest() for part in parts]
        etag = f"{hashlib.md5(b''.join(sums)).hexdigest()}-2" if self.in_parts else sums[0].hex()
        return sum(map(len, parts)), etag


Listing = Mapping[str, tuple[int, str]]


def texts(element: str, document: bytes) -> list[str]:
    return re.findall(f"<{element}>(.*?)</{element}>", document.decode().replace("&quot;", ""))


def listing(user: Client, bucket: str) -> Listing:
    """The size and ETag of every key."""
    found: dict[str, tuple[int, str]] = {}
    while True:
        page = user.send("GET", f"{bucket}?marker={max(found, default='')}").body
        keys, sizes, etags = (texts(name, page) for name in ("Key", "Size", "ETag"))
        found.update(zip(keys, zip(map(int, sizes), etags, strict=True), strict=True))
        if texts("IsTruncated", page) != ["true"]:
            return found


class Writer:
    def __init__(self, user: Client, bucket: str, number: int, keys: int) -> None:
        self.user, self.bucket, self.prefix = user, bucket, f"{number}/"
        self.chance = random.Random(number)
        self.acknowledged = 0
        self.stored: dict[str, Content] = {}
        self._keys = keys
        self._listed: dict[str, tuple[int, str]] = {}
        self._unread: set[str] = set()
        # The change that has been sent and not acknowledged. None as its content is a delete.
        self._pending: tuple[str, Content | None] | None = None

    def change(self) -> None:
        """One put, overwrite, upload in parts or delete."""
        key, kind = f"{self.prefix}{self.chance.randrange(self._keys)}", self.chance.random()
        fresh = Content(self.chance.randrange(8 << 20), self.chance.choice(SIZES), kind < 0.01)
        if self.stored and kind > 0.85:
            self._pending = self.some_key(), None
            self.user.send("DELETE", f"{self.bucket}/{self._pending[0]}")
        elif fresh.in_parts:
            self._pending = key, fresh
            self._upload_in_parts(f"{self.bucket}/{key}", fresh)
        else:
            self._pending = key, fresh
            self.user.send("PUT", f"{self.bucket}/{key}", Body(fresh.parts()[0]))
        self.acknowledged += 1
        self._settle()

    def some_key(self) -> str:
        return self.chance.choice(list(self.stored))

    def read_back(self, keys: Iterable[str]) -> None:
        for key in keys:
            found = self.user.send("GET", f"{self.bucket}/{key}").body
            require(found == b"".join(self.stored[key].parts()), f"{key} has other bytes")

    def verify(self, everything: Listing) -> None:
        """A change that was cut off may have happened whole or not at all. All others must have."""
        found = {key: entry for key, entry in everything.items() if key.startswith(self.prefix)}
        if self._pending:
            key, content = self._pending
            if found.get(key) == (content.listed() if content else None):
                self._settle()
            self._pending = None
        wrong = {key for key, _ in found.items() ^ self._listed.items()}
        require(not wrong, f"lost, changed or back from the dead: {sorted(wrong)[:10]}")
        self.read_back(self._unread & self.stored.keys())
        self._unread.clear()

    def _settle(self) -> None:
        assert self._pending
        (key, content), self._pending = self._pending, None
        if content:
            self.stored[key], self._listed[key] = content, content.listed()
            self._unread.add(key)
        else:
            del self.stored[key], self._listed[key]

    def _upload_in_parts(self, path: str, content: Content) -> None:
        (upload,) = texts("UploadId", self.user.send("POST", f"{path}?uploads").body)
        target, parts = f"{path}?uploadId={upload}", ""
        for number, part in enumerate(content.parts(), 1):
            etag = self.user.send("PUT", f"{target}&partNumber={number}", Body(part)).etag
            parts += f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
        document = f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>"
        self.user.send("POST", target, Body(document.encode()))
