"""Calls Ceph's admin API, checking the shape of every reply."""

from dataclasses import dataclass
from typing import Any

from harness import ceph_shapes
from harness.caller import Caller, Keys, Reply
from harness.customers import Customer, unique, unique_email
from harness.shapes import Shape, check, from_xml
from harness.waiting import eventually


@dataclass(frozen=True)
class Admin:
    """A call is written as `GET user?uid=x`. Replies read the same in either format."""

    caller: Caller
    format: str = "json"

    def send(self, call: str, body: bytes = b"") -> Reply:
        method, target = call.split(" ")
        separator = "&" if "?" in target else "?"
        return self.caller.send(method, f"/admin/{target}{separator}format={self.format}", body)

    def read(self, call: str, shape: Shape, status: int = 200, body: bytes = b"") -> Any:
        reply = self.send(call, body)
        value = reply.json(status) if self.format == "json" else from_xml(reply.xml(status), shape)
        return check(value, shape)

    def do(self, call: str, body: bytes = b"") -> None:
        assert self.send(call, body).expect(200).body == b""

    def refuses(self, call: str, status: int, code: str, body: bytes = b"") -> str:
        """Returns the error's message."""
        error = self.read(call, ceph_shapes.ERROR, status, body)
        assert error["Code"] == code, f"{call}: {error}"
        return error["Message"]

    def user(self, uid: str) -> Any:
        return self.read(f"GET user?uid={uid}", ceph_shapes.USER)

    def bucket(self, name: str) -> Any:
        return self.read(f"GET bucket?bucket={name}", ceph_shapes.BUCKET)

    def buckets_of(self, uid: str) -> list[str]:
        return self.read(f"GET bucket?uid={uid}", ceph_shapes.BUCKET_NAMES)

    def usage(self, parameters: str) -> Any:
        return self.read(f"GET usage?{parameters}", ceph_shapes.USAGE)

    def summary_after(self, uid: str, operations: int) -> Any:
        """The user's usage summary, once it counts that many operations."""

        def counted() -> Any:
            summary = self.usage(f"uid={uid}")["summary"]
            assert [user["total"]["ops"] for user in summary] == [operations], summary
            return summary[0]

        return eventually(counted)

    def create_customer(self, parameters: str = "", uid: str | None = None) -> Customer:
        uid, email = uid or unique("customer"), unique_email()
        call = f"PUT user?uid={uid}&display-name=Customer&email={email}{parameters}"
        key = self.read(call, ceph_shapes.USER)["keys"][0]
        return Customer(self.caller.endpoint, ceph_keys(key), id=uid, email=email)


def ceph_keys(key: dict[str, str]) -> Keys:
    return Keys(key["access_key"], key["secret_key"])


def new_keys() -> Keys:
    return Keys(unique("ACCESSKEY").replace("-", "0").upper(), unique("secret").ljust(40, "0"))


def key_parameters(keys: Keys) -> str:
    return f"access-key={keys.access}&secret-key={keys.secret}"
