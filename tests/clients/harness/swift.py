"""Swift subusers, and the clients that act as them."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

import pytest
from swiftclient import ClientException, Connection
from swiftclient.utils import generate_temp_url

from harness.caller import Caller, Headers, Reply
from harness.ceph import Admin
from harness.clients import run
from harness.customers import Customer, unique


@dataclass(frozen=True)
class Subuser:
    customer: Customer
    name: str
    key: str

    @property
    def auth_url(self) -> str:
        return f"{self.customer.endpoint}/auth/v1.0"

    @cached_property
    def client(self) -> Connection:
        """python-swiftclient. A retry would hide a request that failed."""
        return Connection(self.auth_url, self.name, self.key, retries=0)

    @cached_property
    def token(self) -> str:
        return self.client.get_auth()[1]

    def send(
        self, method: str, target: str, body: bytes = b"", headers: Headers | None = None
    ) -> Reply:
        """`target` is what follows the storage URL."""
        headers = {"X-Auth-Token": self.token} | (headers or {})
        return Caller(self.customer.endpoint).send(method, f"/swift/v1{target}", body, headers)

    def create_container(self, headers: Headers | None = None) -> str:
        name = unique("container")
        self.client.put_container(name, headers)
        return name

    def read(self, container: str, name: str, **options: object) -> bytes:
        return self.client.get_object(container, name, **options)[1]

    def names(self, container: str, **options: object) -> list[str]:
        listing = self.client.get_container(container, **options)[1]
        return [entry.get("name") or entry["subdir"] for entry in listing]

    def command(self, *arguments: str | Path) -> str:
        """The `swift` command."""
        variables = {"ST_AUTH": self.auth_url, "ST_USER": self.name, "ST_KEY": self.key}
        return run(self.customer, "swift", "--retries=0", *arguments, **variables)

    def rclone(self, *arguments: str | Path) -> str:
        """The remote is named `gateway`."""
        return run(
            self.customer,
            "rclone",
            f"--config={os.devnull}",
            "--retries=1",
            "--low-level-retries=1",
            *arguments,
            RCLONE_CONFIG_GATEWAY_TYPE="swift",
            RCLONE_CONFIG_GATEWAY_AUTH=self.auth_url,
            RCLONE_CONFIG_GATEWAY_USER=self.name,
            RCLONE_CONFIG_GATEWAY_KEY=self.key,
        )


def create_subuser(root: Caller, customer: Customer, access: str = "full") -> Subuser:
    admin, name = Admin(root), f"{customer.id}:{unique('app')}"
    admin.send(f"PUT user?uid={customer.id}&subuser={name}&access={access}").expect(200)
    keys = {key["user"]: key["secret_key"] for key in admin.user(customer.id)["swift_keys"]}
    return Subuser(customer, name, keys[name])


def create_account(root: Caller, uid: str | None = None) -> Subuser:
    """A new customer's subuser, with full access."""
    return create_subuser(root, Admin(root).create_customer(uid=uid))


def temp_url(method: str, path: str, key: str, seconds: int = 300, **options: object) -> str:
    """`path` is what follows the storage URL."""
    path, end = f"/swift/v1{path}", int(time.time()) + seconds
    signed = generate_temp_url(path, end, key, method, absolute=True, **options)
    return quote(path) + signed.removeprefix(path)


@contextmanager
def refused(status: int) -> Iterator[None]:
    with pytest.raises(ClientException) as raised:
        yield
    assert raised.value.http_status == status, raised.value
