"""Resellers, and what their totals should be."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice

from harness.caller import Caller
from harness.commands import Operator
from harness.customers import Customer, unique


def new_tenant() -> str:
    return f"t{secrets.token_hex(5)}"


def create_reseller(operator: Operator, tenant: str = "") -> Customer:
    return operator.create_customer("--reseller", id=f"{tenant}${unique('reseller')}")


def totals(operator: Operator, reseller: Customer) -> tuple[int, int, int]:
    """Bytes, objects and overhead. They must be the sums of what each user has."""
    ids = [user["id"] for user in operator.json("user list --all --reseller", reseller.id)["items"]]
    users = [operator.json("user show", id) for id in ids]
    (recorded,) = [user["with_customers"] for user in users if user["reseller"]]
    assert recorded["customers"] == len(users) - 1
    each = [(of["bytes"], of["objects"], of["overhead"]["bytes"]) for of in (recorded, *users)]
    assert each[0] == tuple(map(sum, zip(*each[1:], strict=True)))
    return each[0]


def race(writers: list[tuple[Caller, str]], uploads: int, size: int) -> list[int]:
    """The statuses of uploads that the writers make side by side, each to their bucket."""

    def upload(number: int, writer: tuple[Caller, str]) -> int:
        return writer[0].send("PUT", f"/{writer[1]}/{number}", bytes(size)).status

    with ThreadPoolExecutor(12) as threads:
        return list(threads.map(upload, range(uploads), islice(cycle(writers), uploads)))
