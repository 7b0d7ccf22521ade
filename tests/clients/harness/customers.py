"""Customers and their buckets, under names that no other test uses."""

import secrets
from dataclasses import dataclass

from harness.caller import Caller, Keys


def unique(prefix: str) -> str:
    return f"{prefix}-{secrets.token_hex(5)}"


def unique_email() -> str:
    return f"{unique('customer')}@example.com"


@dataclass(frozen=True)
class Customer(Caller):
    id: str = ""
    email: str = ""

    def create_bucket(self) -> str:
        name = unique("bucket")
        self.send("PUT", f"/{name}").expect(200)
        return name

    def upload(self, bucket: str, key: str, size: int) -> None:
        self.send("PUT", f"/{bucket}/{key}", bytes(size)).expect(200)


def create_customer(root: Caller, email: str | None = None) -> Customer:
    email = email or unique_email()
    user = root.send("PUT", f"/?ostor-users&emailAddress={email}").json()
    keys = ostor_keys(user["AWSAccessKeys"][0])
    return Customer(root.endpoint, keys, id=user["UserId"], email=email)


def ostor_keys(pair: dict[str, str]) -> Keys:
    return Keys(pair["AWSAccessKeyId"], pair["AWSSecretAccessKey"])
