"""Three gateways behave as one."""

import json
import os
from collections import Counter
from itertools import cycle, islice, pairwise, permutations

from harness.caller import Caller
from harness.clients import run
from harness.cluster import in_parallel
from harness.customers import create_customer, ostor_keys, unique
from harness.notifications import create_topic
from harness.ostor import Ostor
from harness.receiver import Receiver
from harness.server import BINARY
from harness.waiting import eventually

MIB = 1 << 20


def spread(callers, count):
    return enumerate(islice(cycle(callers), count))


def test_racing_uploads_fill_a_quota_exactly(cluster, root, customer, bucket):
    # Of these 128 MiB, ten uploads leave 8.
    root.send("PUT", f"/?ostor-quotas&id={customer.id}&quota-size=0.125").expect(200)
    body = bytes(12 * MIB)
    callers = cluster.everywhere(customer)

    def upload(numbered):
        try:
            return numbered[1].send("PUT", f"/{bucket}/{numbered[0]}", body).status
        except ConnectionError:
            # Refused before its body was read.
            return 403

    assert Counter(in_parallel(upload, spread(callers, 16))) == {200: 10, 403: 6}
    for caller in callers:
        assert len(caller.send("GET", f"/{bucket}").xml().findall("{*}Contents")) == 10
        assert caller.send("HEAD", f"/{bucket}").headers["x-rgw-bytes-used"] == str(120 * MIB)
    callers[1].upload(bucket, "rest", 8 * MIB)
    assert b"QuotaExceeded" in callers[2].send("PUT", f"/{bucket}/byte", b"1").expect(403).body


def test_one_of_racing_conditional_writes_wins(cluster, customer, bucket):
    callers = cluster.everywhere(customer)
    for path in (f"/{bucket}/{round}" for round in range(5)):

        def write(numbered, path=path):
            return numbered[1].send("PUT", path, b"%d" % numbered[0], {"If-None-Match": "*"}).status

        statuses = in_parallel(write, spread(callers, 32))
        assert Counter(statuses) == {200: 1, 412: 31}
        assert {each.send("GET", path).body for each in callers} == {b"%d" % statuses.index(200)}


def test_a_version_is_found_while_the_one_above_it_is_deleted(cluster, customer, bucket):
    callers, path = cluster.everywhere(customer), f"/{bucket}/key"
    enabled = b"<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"
    customer.send("PUT", f"/{bucket}?versioning", enabled).expect(200)

    def listed(caller):
        listing = caller.send("GET", f"/{bucket}?versions").xml()
        return [each.text for each in listing.iterfind("{*}Version/{*}VersionId")]

    def act(numbered):
        number, caller = numbered
        if number < len(newer):
            caller.send("DELETE", f"{path}?versionId={newer[number]}").expect(204)
        elif number % 2:
            caller.send("DELETE", f"{path}?tagging&versionId={oldest}").expect(204)
        else:
            assert all(oldest in listed(caller) for _ in range(3))

    oldest = customer.send("PUT", path).headers["x-amz-version-id"]
    for _ in range(40):
        newer = [customer.send("PUT", path).headers["x-amz-version-id"] for _ in range(5)]
        in_parallel(act, spread(callers, 9))
        assert listed(customer) == [oldest]


def test_a_read_sees_a_write_through_any_other_gateway(cluster, customer):
    bucket = unique("bucket")
    for writer, reader in permutations(cluster.everywhere(customer), 2):
        body = os.urandom(100)
        reader.send("HEAD", f"/{bucket}").expect(404)
        writer.send("PUT", f"/{bucket}").expect(200)
        writer.send("PUT", f"/{bucket}/key", body).expect(200)
        assert reader.send("GET", f"/{bucket}/key").expect(200).body == body
        writer.send("DELETE", f"/{bucket}/key").expect(204)
        reader.send("GET", f"/{bucket}/key").expect(404)
        writer.send("DELETE", f"/{bucket}").expect(204)


def test_keys_policies_and_limits_hold_everywhere_once_the_change_is_answered(cluster, root):
    def statuses(caller, path):
        return [each.send("GET", path).status for each in cluster.everywhere(caller)]

    customer = create_customer(root)
    assert statuses(customer, "/") == [200] * 3
    pairs = root.send("POST", f"/?ostor-users&id={customer.id}&genKey").json()["AWSAccessKeys"]
    (new,) = {ostor_keys(pair) for pair in pairs} - {customer.keys}
    assert statuses(customer.with_keys(new), "/") == [200] * 3
    root.send("POST", f"/?ostor-users&id={customer.id}&revokeKey={new.access}")
    assert statuses(customer.with_keys(new), "/") == [403] * 3

    bucket, anyone = customer.create_bucket(), Caller("")
    listing = {"Effect": "Allow", "Principal": "*", "Action": "s3:ListBucket"}
    policy = {"Statement": [listing | {"Resource": f"arn:aws:s3:::{bucket}"}]}
    assert statuses(anyone, f"/{bucket}") == [403] * 3
    customer.send("PUT", f"/{bucket}?policy", json.dumps(policy).encode()).expect(204)
    assert statuses(anyone, f"/{bucket}") == [200] * 3
    customer.send("DELETE", f"/{bucket}?policy").expect(204)
    assert statuses(anyone, f"/{bucket}") == [403] * 3

    root.send("PUT", f"/?ostor-limits&id={customer.id}&ops&default=1").expect(200)
    assert statuses(customer, f"/{bucket}") == [200, 503, 503]
    root.send("PUT", f"/?ostor-limits&id={customer.id}&ops&default=0").expect(200)
    assert statuses(customer, f"/{bucket}") == [200] * 3


def test_a_plugin_is_swapped_everywhere(cluster):
    roots = cluster.everywhere(cluster.root)

    def answers(status):
        assert [root.send("GET", "/?ostor-settings").status for root in roots] == [status] * 3

    answers(200)
    run(roots[0], BINARY, "plugin", "remove", "ostor-settings")
    eventually(lambda: answers(501), seconds=1)
    run(roots[1], BINARY, "plugin", "rollback", "ostor-settings")
    eventually(lambda: answers(200), seconds=1)


def test_what_one_gateway_encrypts_another_reads(cluster, customer, bucket):
    first, *others = cluster.everywhere(customer)
    body, header = os.urandom(200_000), "x-amz-server-side-encryption"
    for headers in ({header: "AES256"}, {header: "aws:kms", f"{header}-aws-kms-key-id": "shared"}):
        first.send("PUT", f"/{bucket}/key", body, headers).expect(200)
        assert body[:64] not in cluster.blobs.store.send("GET", cluster.blobs.chunks()[-1]).body
        for other in others:
            reply = other.send("GET", f"/{bucket}/key").expect(200)
            assert (reply.body, reply.headers[header]) == (body, headers[header])


def test_usage_is_what_the_clients_did(cluster, customer, bucket):
    def work(numbered):
        number, caller = numbered
        for _ in range(40):
            caller.upload(bucket, str(number), 1000)
            caller.send("GET", f"/{bucket}/{number}", headers={"Range": "bytes=0-9"}).expect(206)
            # Reading usage aggregates the journal, so the gateways race to do that too.
            cluster.everywhere(cluster.root)[number % 3].send(
                "GET", f"/admin/usage?uid={caller.id}"
            )

    in_parallel(work, spread(cluster.everywhere(customer), 6))

    for root in cluster.everywhere(cluster.root):
        totals = Ostor(root).totals_after(customer.id, operations=481)
        assert (totals["get"], totals["uploaded"], totals["downloaded"]) == (240, 240_000, 2400)
        (summary,) = root.send("GET", f"/admin/usage?uid={customer.id}").json()["summary"]
        assert (summary["total"]["ops"], summary["total"]["bytes_received"]) == (481, 240_000)
    assert len({name.split("-")[2] for name, _ in Ostor(root).usage_items(customer.id)}) == 3


def test_the_events_of_a_key_are_sent_once_and_in_order(cluster, customer, bucket):
    with Receiver() as receiver:
        topic = create_topic(customer, receiver.url).watch(bucket)
        for size, caller in spread(cluster.everywhere(customer), 30):
            caller.upload(bucket, "key", size)
        topic.drain()
        objects = [post.record["s3"]["object"] for post in receiver.posts]
    assert [each["size"] for each in objects] == list(range(30))
    assert all(one["sequencer"] < other["sequencer"] for one, other in pairwise(objects))


def test_a_bucket_has_one_id_and_each_gateway_its_own_maintenance(cluster, bucket):
    roots = cluster.everywhere(cluster.root)
    assert (
        len({root.send("GET", f"/admin/bucket?bucket={bucket}").json()["id"] for root in roots})
        == 1
    )
    roots[1].send("PUT", "/?ostor-health&maintenance=true").expect(200)
    checks = [
        root.with_keys(None).send("GET", "/?ostor-health&maintenance=false") for root in roots
    ]
    assert [check.status for check in checks] == [200, 412, 200]
