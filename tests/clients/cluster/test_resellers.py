"""A reseller's quota and limits hold for all gateways together."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.cluster import in_parallel
from harness.commands import Operator
from harness.resellers import create_reseller, race, totals


@pytest.fixture
def weirgate(root):
    return Operator.of(root)


def writers_of(cluster, reseller):
    """Two customers, each at every gateway."""
    users = [Operator.of(reseller).create_customer() for _ in range(2)]
    buckets = [user.create_bucket() for user in users]
    owned = zip(users, buckets, strict=True)
    return [(each, bucket) for user, bucket in owned for each in cluster.everywhere(user)]


def test_uploads_to_every_gateway_fill_the_quota_to_the_byte(cluster, weirgate):
    reseller = create_reseller(weirgate)
    weirgate("quota set", reseller.id, "40000")

    assert sorted(race(writers_of(cluster, reseller), 90, 1000)) == [200] * 40 + [403] * 50
    assert totals(weirgate, reseller)[:2] == (40000, 40)


def test_a_customer_moves_while_they_write_to_every_gateway(cluster, weirgate):
    first, second = create_reseller(weirgate), create_reseller(weirgate)
    writers = writers_of(cluster, first)

    with ThreadPoolExecutor(1) as thread:
        statuses = thread.submit(race, writers, 600, 10)
        for target in ["", second.id, first.id, "", second.id]:
            weirgate("user set", writers[0][0].id, f"--customer-of={target}")

    assert statuses.result() == [200] * 600
    assert totals(weirgate, first)[:2] == totals(weirgate, second)[:2] == (3000, 300)
    assert "0 damaged" in weirgate("check")


def test_the_customers_share_the_rate_on_every_gateway(cluster, weirgate):
    reseller = create_reseller(weirgate)
    weirgate("limit set --list 20/s", reseller.id)
    writers = writers_of(cluster, reseller)
    began = time.monotonic()

    def flood(writer):
        return [writer[0].send("GET", f"/{writer[1]}").status for _ in range(18)]

    served = sum(statuses.count(200) for statuses in in_parallel(flood, writers))

    # A second's worth comes on top, as a burst at the start.
    assert 40 <= served <= 20 * (time.monotonic() - began) + 21
