"""Each dialect counts every request once, in records that the others cannot touch."""

import pytest

from harness import riak
from harness.ceph import Admin
from harness.customers import create_customer
from harness.ostor import Ostor

# Requests, bytes in and bytes out.
TRAFFIC = (4, 1000, 2000)


@pytest.fixture
def customer(own_server):
    customer = create_customer(own_server.root)
    bucket = customer.create_bucket()
    customer.upload(bucket, "key", 1000)
    for _ in range(2):
        customer.send("GET", f"/{bucket}/key").expect(200)
    return customer


def in_ostor(root, customer):
    totals = Ostor(root).totals_after(customer.id, TRAFFIC[0])
    operations = sum(totals[name] for name in ("put", "get", "list", "other"))
    return operations, totals["uploaded"], totals["downloaded"]


def in_ceph(root, customer):
    total = Admin(root).summary_after(customer.id, TRAFFIC[0])["total"]
    return total["successful_ops"], total["bytes_received"], total["bytes_sent"]


def in_riak(root, customer):
    operations = riak.totals_after(root, customer.keys.access, TRAFFIC[0]).values()
    return tuple(
        sum(counters.get(name, 0) for counters in operations)
        for name in ("Count", "BytesIn", "BytesOut")
    )


def views(root, customer, *readers):
    return [read(root, customer) for read in readers or (in_ostor, in_ceph, in_riak)]


def test_all_three_agree_across_a_stop_however_often_they_are_read(own_server, customer):
    own_server.restart()

    assert views(own_server.root, customer) == [TRAFFIC] * 3
    assert views(own_server.root, customer) == [TRAFFIC] * 3


def test_deleting_ostors_objects_leaves_the_others(own_server, customer):
    root, ostor = own_server.root, Ostor(own_server.root)
    assert in_ostor(root, customer) == TRAFFIC

    for name in ostor.usage_names():
        ostor.do(f"DELETE usage&obj={name}", 204)

    assert views(root, customer, in_ceph, in_riak) == [TRAFFIC] * 2
    assert ostor.usage_items(customer.id) == []


def test_trimming_cephs_log_leaves_the_others_and_lasts(own_server, customer):
    assert in_ceph(own_server.root, customer) == TRAFFIC

    Admin(own_server.root).do("DELETE usage?remove-all=true")
    own_server.restart()

    assert views(own_server.root, customer, in_ostor, in_riak) == [TRAFFIC] * 2
    assert Admin(own_server.root).usage(f"uid={customer.id}")["summary"] == []
