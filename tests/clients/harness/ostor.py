"""Calls the ostor API, checking the shape of every reply."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from harness.caller import Caller, Reply
from harness.shapes import Shape, check
from harness.waiting import eventually

KEYS = [{"AWSAccessKeyId": str, "AWSSecretAccessKey": str}]
CREDENTIALS = {"UserEmail": str, "UserId": str, "AWSAccessKeys": KEYS}
SUMMARY = {
    "UserEmail": str,
    "UserId": str,
    "State": re.compile("enabled|disabled"),
    "OwnerId": "0000000000000000",
    "Flags": [re.compile("disabled|system")],
}
ACCOUNT = {"Name": str, "AWSAccessKeys": KEYS}
USER = SUMMARY | CREDENTIALS | {"AccountCount": re.compile(r"\d+"), "Accounts": [ACCOUNT]}
SPACE = {"LastTs": int, "SizeCurr": int, "SizeHMax": int, "SizeHInt": int}
BUCKET = {
    "name": str,
    "epoch": int,
    "creation_date": re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"),
    "owner_id": str,
    "size": {"current": int, "hmax": int, "h_integral": int, "last_ts": int},
}
LIMIT_NAMES = ["ops:default", "ops:get", "ops:put", "ops:list", "ops:delete", "bandwidth:out"]
LIMITS = dict.fromkeys(LIMIT_NAMES, re.compile(r"0|\d+\.\d\d"))
QUOTA = {"version": "1", "type": re.compile("0|1"), "size": re.compile(r"\d+(\.\d+)?")}
USAGE_LIST = {"nr_items": int, "truncated": bool, "items": [re.compile("s3-usage-.+")]}
USAGE_OBJECT = {
    "fmt_version": 1,
    "service_id": re.compile("[0-9a-f]{16}"),
    "start_ts": int,
    "period": int,
    "nr_items": int,
    "items": [
        {
            "key": {"bucket": str, "epoch": int, "user_id": str, "tag": str},
            "counters": {
                "ops": {"put": int, "get": int, "list": int, "other": int},
                "net_io": {"uploaded": int, "downloaded": int},
            },
        }
    ],
}
ERROR_STATUSES = {
    "InvalidArgument": 400,
    "TooManyAccessKeys": 400,
    "AccessDenied": 403,
    "NoSuchAccessKey": 404,
    "NoSuchAccount": 404,
    "NoSuchBucket": 404,
    "NoSuchLimits": 404,
    "NoSuchReport": 404,
    "NoSuchUser": 404,
    "AccountExists": 409,
    "EmailExists": 409,
}


@dataclass(frozen=True)
class Ostor:
    """A call is written as `GET users&id=x`, for `GET /?ostor-users&id=x`."""

    caller: Caller

    def send(self, call: str, body: bytes = b"") -> Reply:
        method, query = call.split(" ")
        reply = self.caller.send(method, f"/?ostor-{query}", body)
        assert reply.headers["x-amz-request-id"]
        assert reply.headers["x-amz-req-time-micros"].isdigit()
        return reply

    def read(self, call: str, shape: Shape, body: bytes = b"") -> Any:
        return check(self.send(call, body).json(), shape)

    def do(self, call: str, status: int = 200) -> None:
        assert self.send(call).expect(status).body == b""

    def refuses(self, call: str, code: str, naming: str = "", body: bytes = b"") -> None:
        headers = self.send(call, body).expect(ERROR_STATUSES[code]).headers
        assert headers["x-amz-err-code"] == code
        assert headers["x-amz-err-message"]
        assert naming in headers["x-amz-err-message"]

    def user(self, user_id: str) -> Any:
        return self.read(f"GET users&id={user_id}", USER)

    def buckets(self, parameters: str = "", body: bytes = b"") -> Any:
        return self.read(f"GET buckets{parameters}", {"Buckets": [BUCKET]}, body)["Buckets"]

    def limits(self, who: str) -> list[str]:
        """In the order of `LIMIT_NAMES`."""
        limits = self.read(f"GET limits&{who}", LIMITS)
        return [limits[name] for name in LIMIT_NAMES]

    def quota(self, who: str) -> str:
        return self.read(f"GET quotas&{who}", QUOTA)["size"]

    def usage_names(self) -> list[str]:
        listing = self.read("GET usage", USAGE_LIST)
        assert (listing["nr_items"], listing["truncated"]) == (len(listing["items"]), False)
        return listing["items"]

    def usage_items(self, user_id: str) -> list[tuple[str, Any]]:
        """The user's items, each with the name of its usage object."""
        return [
            (name, item)
            for name in self.usage_names()
            for item in self.read(f"GET usage&obj={name}", USAGE_OBJECT)["items"]
            if item["key"]["user_id"] == user_id
        ]

    def totals_after(self, user_id: str, operations: int) -> Counter[str]:
        """The user's counters over all usage objects, once they count that many operations."""

        def counted() -> Counter[str]:
            ops, traffic = Counter(), Counter()
            for _, item in self.usage_items(user_id):
                ops.update(item["counters"]["ops"])
                traffic.update(item["counters"]["net_io"])
            assert ops.total() == operations, ops
            return ops + traffic

        return eventually(counted)
