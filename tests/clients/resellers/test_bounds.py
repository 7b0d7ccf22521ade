"""A reseller's quota, limits and suspension hold for all their customers together."""

import time
from concurrent.futures import ThreadPoolExecutor

from harness.caller import Caller
from harness.clients import boto3_client
from harness.cluster import in_parallel
from harness.commands import Operator
from harness.customers import unique
from harness.identity import Clients
from harness.ostor import Ostor
from harness.pasting import blocks, paste
from harness.refusals import refused
from harness.replication import Replication, keys, rule
from harness.resellers import create_reseller, race, totals
from harness.s3 import refusal, works
from harness.server import Server
from harness.swift import create_subuser, temp_url
from harness.waiting import eventually


def writers_of(shop, reseller):
    users = [reseller, shop.create_customer(), shop.create_customer()]
    return [(user, user.create_bucket()) for user in users]


def test_racing_uploads_fill_the_quota_to_the_byte(weirgate, shop, reseller):
    weirgate("quota set", reseller.id, "25000")
    writers = writers_of(shop, reseller)
    shop("quota set", writers[1][0].id, "unlimited")

    assert sorted(race(writers, 60, 1000)) == [200] * 25 + [403] * 35
    assert totals(weirgate, reseller)[:2] == (25000, 25)

    reply = writers[1][0].send("PUT", f"/{writers[1][1]}/more", b"x")
    assert "the reseller's quota of 25000 bytes" in reply.xml(403).findtext("Message")


def test_racing_uploads_fill_the_quota_to_the_object(weirgate, shop, reseller):
    weirgate("quota set --objects 20", reseller.id)
    assert sorted(race(writers_of(shop, reseller), 50, 1)) == [200] * 20 + [403] * 30


def test_a_customers_own_quota_holds_too(weirgate, shop, reseller, client):
    weirgate("quota set", reseller.id, "100")
    shop("quota set", client.id, "10")
    reply = client.send("PUT", f"/{client.create_bucket()}/key", bytes(11))
    assert "the user's quota of 10 bytes" in reply.xml(403).findtext("Message")


def test_the_customers_share_one_budget_for_overhead(weirgate, shop, reseller):
    weirgate("quota set", reseller.id, "1")
    budget = weirgate.json("user show", reseller.id)["with_customers"]["overhead"]["max_bytes"]
    writers = writers_of(shop, reseller)[1:]
    large = {"x-amz-meta-a": "a" * 7000}

    def begin_uploads(writer):
        replies = (
            writer[0].send("POST", f"/{writer[1]}/a?uploads", headers=large)
            for _ in range(budget // 7000)
        )
        return next(reply for reply in replies if reply.status != 200)

    for reply in in_parallel(begin_uploads, writers):
        assert "the reseller's quota" in reply.xml(403).findtext("Message")
    assert budget - 8000 < totals(weirgate, reseller)[2] <= budget


def test_every_kind_of_change_moves_the_totals(weirgate, shop, reseller, client, customer, bucket):
    s3, own = boto3_client(client), client.create_bucket()
    s3.put_bucket_versioning(Bucket=own, VersioningConfiguration={"Status": "Enabled"})
    client.upload(own, "a", 100)
    s3.copy_object(Bucket=own, Key="b", CopySource=f"{own}/a")
    s3.delete_object(Bucket=own, Key="a")
    upload = s3.create_multipart_upload(Bucket=own, Key="c")["UploadId"]
    s3.upload_part(Bucket=own, Key="c", UploadId=upload, PartNumber=1, Body=bytes(30))
    assert totals(weirgate, reseller)[0] == 230

    customer.upload(bucket, "key", 7)
    weirgate("bucket transfer --yes", bucket, client.id)
    assert totals(weirgate, reseller)[0] == 237
    shop("bucket transfer --yes", bucket, reseller.id)
    reseller.upload(bucket, "more", 3)
    assert totals(weirgate, reseller)[0] == 240
    weirgate("bucket transfer --yes", bucket, customer.id)
    customer.upload(bucket, "direct", 1000)
    assert totals(weirgate, reseller)[0] == 230

    shop("user delete --purge --yes", client.id)

    def purged():
        assert totals(weirgate, reseller) == (0, 0, 0)

    eventually(purged)


def test_a_deleted_customers_data_and_bill_stay_with_the_reseller(weirgate, shop, reseller, client):
    weirgate("quota set", reseller.id, "100")
    left = client.create_bucket()
    client.upload(left, "key", 100)
    Ostor(reseller).do(f"DELETE users&id={client.id}", 204)

    reply = reseller.send("PUT", f"/{reseller.create_bucket()}/key", b"x")
    assert refusal(reply) == (403, "QuotaExceeded")
    bills = {bill["user"]: bill for bill in shop.json("usage")["items"]}
    assert (bills[client.id]["deleted"], bills[client.id]["bytes_in"]) == (True, 100)
    shop("bucket transfer --yes", left, reseller.id)
    assert totals(weirgate, reseller)[0] == 100


def test_a_customer_moves_while_they_write_and_the_check_agrees(own_server):
    weirgate = Operator.of(own_server.root)
    first, second = create_reseller(weirgate), create_reseller(weirgate)
    client = Operator.of(first).create_customer()
    writers = [(client, client.create_bucket()) for _ in range(2)]

    with ThreadPoolExecutor(1) as thread:
        statuses = thread.submit(race, writers, 900, 10)
        for target in [second.id, "", first.id] * 3 + [second.id]:
            weirgate("user set", client.id, f"--customer-of={target}")

    assert statuses.result() == [200] * 900
    assert totals(weirgate, first) == (0, 0, 0)
    assert totals(weirgate, second)[:2] == (9000, 900)
    assert Operator.of(first).json("bucket list")["items"] == []
    assert len(Operator.of(second).json("bucket list")["items"]) == 2
    assert "0 damaged" in weirgate("check")


def test_a_reseller_ends_only_after_their_customers(own_server):
    weirgate = Operator.of(own_server.root)
    reseller = create_reseller(weirgate)
    client = Operator.of(reseller).create_customer()
    client.upload(client.create_bucket(), "key", 10)
    reseller.upload(reseller.create_bucket(), "key", 5)
    for line in ("user delete --purge --yes", "user set --reseller=false"):
        assert "still has customers" in weirgate.fails(line, reseller.id)

    Ostor(reseller).do(f"DELETE users&id={client.id}", 204)
    assert "0 damaged" in weirgate("check")
    weirgate("user set --reseller=false", reseller.id)
    assert "0 damaged" in weirgate("check")
    weirgate("user set --reseller", reseller.id)
    assert totals(weirgate, reseller)[0] == 5
    weirgate("user delete --purge --yes", reseller.id)
    assert "0 damaged" in weirgate("check")


def test_a_resellers_customer_holds_no_rights(weirgate, reseller, client, customer):
    for flag in ("--system", "--reseller"):
        assert "as a reseller's customer" in weirgate.fails("user set", client.id, flag).lower()
    assert "cannot be a reseller" in weirgate.fails("user set --system", reseller.id)
    assert "is not a reseller" in weirgate.fails(
        "user set", client.id, "--customer-of", customer.id
    )


def test_the_customers_share_the_resellers_rate(weirgate, shop, reseller):
    writers = writers_of(shop, reseller)
    weirgate("limit set --list 10/s", reseller.id)
    shop("limit set --list unlimited", writers[1][0].id)
    began = time.monotonic()

    def flood(writer):
        return [writer[0].send("GET", f"/{writer[1]}").status for _ in range(15)]

    served = sum(statuses.count(200) for statuses in in_parallel(flood, writers))

    # A second's worth comes on top, as a burst at the start.
    assert 20 <= served <= 10 * (time.monotonic() - began) + 11


def test_the_customers_share_the_resellers_bandwidth(weirgate, shop, reseller):
    writers = writers_of(shop, reseller)[1:]
    for user, bucket in writers:
        user.upload(bucket, "key", 300_000)
    weirgate("limit set --download 200kB/s", reseller.id)
    began = time.monotonic()

    in_parallel(lambda writer: writer[0].send("GET", f"/{writer[1]}/key").expect(200), writers)

    assert time.monotonic() - began >= 2


def test_suspending_a_reseller_stops_their_customers_in_every_protocol(
    weirgate, shop, reseller, client
):
    anyone, paused = Caller(client.endpoint), shop.create_customer()
    shop("user suspend", paused.id)
    bucket = client.create_bucket()
    client.send("PUT", f"/{bucket}/key", b"data", {"x-amz-acl": "public-read"}).expect(200)
    app = create_subuser(reseller, client)
    app.client.post_account({"X-Account-Meta-Temp-URL-Key": "key"})
    own = Clients.of(client)
    session = own.session(own.sts.get_session_token())
    name = own.iam.create_user(UserName=unique("user"))["User"]["UserName"]
    key = own.iam.create_access_key(UserName=name)["AccessKey"]
    iam_user = Clients(client.endpoint, key["AccessKeyId"], key["SecretAccessKey"])

    def statuses():
        return {
            client.send("GET", f"/{bucket}/key").status,
            anyone.send("GET", f"/{bucket}/key").status,
            app.send("GET", f"/{bucket}/key").status,
            anyone.send("GET", temp_url("GET", f"/{bucket}/key", "key")).status,
        }

    assert statuses() == {200}
    with client.begin("PUT", f"/{bucket}/late", 2) as upload:
        upload.send(b"a")
        weirgate("user suspend", reseller.id)
        upload.send(b"b")
        assert upload.getresponse().status == 403
    assert statuses() == {403}
    for caller in (session, iam_user):
        with refused("UserSuspended"):
            caller.read(bucket, "key")
    assert f"suspended with reseller {reseller.id}" in weirgate("user show", client.id)

    weirgate("user resume", reseller.id)
    assert statuses() == {200}
    assert session.read(bucket, "key") == b"data"
    assert not works(paused)


def test_replication_waits_while_the_reseller_is_suspended(tmp_path):
    with Server(tmp_path, "--allow-egress", "127.0.0.1/32") as server:
        weirgate = Operator.of(server.root)
        reseller, site = create_reseller(weirgate), weirgate.create_customer()
        client = Operator.of(reseller).create_customer()
        source, copy = client.create_bucket(), site.create_bucket()
        Replication(client, source).configure(site, rule(copy))
        weirgate("user suspend", site.id)
        client.upload(source, "key", 1)
        weirgate("user suspend", reseller.id)

        Replication(server.root, source).wait_for_error("the bucket's owner is suspended")
        weirgate("user resume", site.id)
        assert keys(site, copy) == []
        weirgate("user resume", reseller.id)
        Replication(client, source).drain()
        assert keys(site, copy) == ["key"]
        totals(weirgate, reseller)


def test_the_manuals_example_runs(own_server, tmp_path):
    shown = paste(*blocks("resellers.md", "Set up a reseller"), tmp_path, own_server.root)
    assert "customer of northwind" in shown
