"""Both protocols see the same objects, under the same limits, quotas and bills."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

from harness.clients import aws
from harness.ostor import Ostor
from harness.swift import refused, temp_url


def test_what_one_protocol_writes_the_other_reads(app, s3, bucket):
    s3.put_object(Bucket=bucket, Key="s3", Body=b"1", Metadata={"by": "s3"}, ContentType="a/b")
    headers = {"X-Object-Meta-By": "swift", "Content-Type": "c/d"}
    etag = app.client.put_object(bucket, "swift", b"22", headers=headers)

    headers, body = app.client.get_object(bucket, "s3")
    assert (body, headers["x-object-meta-by"], headers["content-type"]) == (b"1", "s3", "a/b")
    read = s3.get_object(Bucket=bucket, Key="swift")
    assert (read["Body"].read(), read["Metadata"]) == (b"22", {"by": "swift"})
    assert (read["ContentType"], read["ETag"]) == ("c/d", f'"{etag}"')
    container = app.create_container()
    assert [entry["Name"] for entry in s3.list_buckets()["Buckets"]] == [bucket, container]


def test_swifts_clients_download_replace_and_delete_a_multipart_upload(
    app, customer, bucket, tmp_path
):
    data = os.urandom(9 << 20)
    (tmp_path / "sent").write_bytes(data)
    for name in ["parts", "replaced", "synced", "deleted"]:
        aws(customer, "s3", "cp", tmp_path / "sent", f"s3://{bucket}/{name}")

    app.command("download", bucket, "parts", "--output", tmp_path / "by-swift")
    app.rclone("copy", f"gateway:{bucket}", tmp_path)

    assert (tmp_path / "by-swift").read_bytes() == (tmp_path / "parts").read_bytes() == data
    app.rclone("check", f"gateway:{bucket}", tmp_path, "--one-way")
    (tmp_path / "sent").write_bytes(b"new")
    app.command("upload", bucket, tmp_path / "sent", "--object-name=replaced", "--skip-identical")
    app.rclone("copyto", tmp_path / "sent", f"gateway:{bucket}/synced")
    app.command("delete", bucket, "parts")
    app.rclone("deletefile", f"gateway:{bucket}/deleted")
    left = {name: app.read(bucket, name) for name in app.names(bucket)}
    assert left == {"replaced": b"new", "synced": b"new"}


def test_a_buckets_default_encryption_covers_swifts_uploads(server, app, s3, bucket):
    rule = {"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": "AES256"}}
    s3.put_bucket_encryption(Bucket=bucket, ServerSideEncryptionConfiguration={"Rules": [rule]})
    data = os.urandom(100).hex().encode()

    app.client.put_object(bucket, "segment", data)
    manifest = f'[{{"path": "{bucket}/segment"}}, {{"path": "{bucket}/segment"}}]'
    app.client.put_object(bucket, "large", manifest, query_string="multipart-manifest=put")

    assert app.read(bucket, "large") == data * 2
    assert s3.head_object(Bucket=bucket, Key="segment")["ServerSideEncryption"] == "AES256"
    packs = list((server.folder / "data/volumes").glob("*/packs/*"))
    assert packs
    assert not any(data in pack.read_bytes() for pack in packs)


def test_versioning_and_object_lock_keep_what_swift_replaces(app, s3, container):
    bucket = f"{container}-locked"
    s3.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=True)
    held = s3.put_object(Bucket=bucket, Key="object", Body=b"1", ObjectLockLegalHoldStatus="ON")

    with refused(403):
        app.client.post_object(bucket, "object", {"X-Delete-After": "1"})
    app.client.put_object(bucket, "object", b"2")
    app.client.delete_object(bucket, "object")

    versions = s3.list_object_versions(Bucket=bucket)
    assert (len(versions["Versions"]), len(versions["DeleteMarkers"])) == (2, 1)
    read = s3.get_object(Bucket=bucket, Key="object", VersionId=held["VersionId"])
    assert (read["Body"].read(), app.names(bucket)) == (b"1", [])


def test_a_buckets_cors_rules_answer_swifts_preflights(s3, anyone, bucket):
    rule = {"AllowedOrigins": ["https://app.example"], "AllowedMethods": ["PUT"]}
    s3.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [rule]})

    for origin, status in [("https://app.example", 200), ("https://other.example", 403)]:
        headers = {"Origin": origin, "Access-Control-Request-Method": "PUT"}
        anyone.send("OPTIONS", f"/swift/v1/{bucket}/object", headers=headers).expect(status)


def test_one_quota_bounds_both_protocols(admin, app, customer, container):
    admin.do(f"PUT user?quota&uid={customer.id}&quota-type=user&enabled=true&max-size=100")
    customer.upload(container, "s3", 60)
    app.client.put_object(container, "swift", bytes(40))

    assert b"QuotaExceeded" in app.send("PUT", f"/{container}/more", b"x").expect(413).body
    customer.send("PUT", f"/{container}/more", b"x").expect(403)
    with refused(413):
        app.client.put_object(container, "chunked", iter([b"x"]))
    with refused(413):
        app.client.copy_object(container, "swift", f"/{container}/copy")
    app.client.delete_object(container, "s3")
    app.client.put_object(container, "more", bytes(60))


def test_max_buckets_and_the_op_mask_apply(admin, app, container):
    app.client.put_object(container, "object", b"")
    admin.send(f"POST user?uid={app.customer.id}&max-buckets=1&op-mask=read,write").expect(200)

    assert b"TooManyBuckets" in app.send("PUT", f"/{container}-2").expect(400).body
    app.send("PUT", f"/{container}").expect(202)
    app.send("DELETE", f"/{container}/object").expect(403)


def test_both_protocols_draw_on_one_rate_limit(root, app, customer, container):
    customer.upload(container, "object", 1)
    root.send("PUT", f"/?ostor-limits&id={customer.id}&ops&default=6000&get=1").expect(200)

    customer.send("GET", f"/{container}/object").expect(200)

    assert app.send("GET", f"/{container}/object").expect(503).headers["Retry-After"] == "1"
    app.send("PUT", f"/{container}/object").expect(201)


def test_a_bulk_delete_is_under_each_containers_limit(root, app, customer, container):
    for name in "ab":
        customer.upload(container, name, 1)
    root.send("PUT", f"/?ostor-limits&bucket={container}&ops&default=6000&delete=1").expect(200)

    first, second = (
        app.send("POST", "?bulk-delete&format=json", f"{container}/{name}".encode()).json()
        for name in "ab"
    )

    assert (first["Number Deleted"], app.names(container)) == (1, ["b"])
    assert second["Errors"] == [[f"/{container}/b", "503 Service Unavailable"]]


def test_downloads_share_the_users_bandwidth(root, app, customer, container):
    customer.upload(container, "object", 100 << 10)
    root.send("PUT", f"/?ostor-limits&id={customer.id}&bandwidth&out=200").expect(200)
    began = time.monotonic()

    with ThreadPoolExecutor() as pool:
        replies = list(pool.map(lambda by: by.send("GET", f"/{container}/object"), [app, customer]))

    assert [len(reply.body) for reply in replies] == [100 << 10] * 2
    assert time.monotonic() - began > 0.75


def test_the_owner_is_billed_for_swift_as_for_s3(root, admin, app, guest, anyone):
    uid = app.customer.id
    headers = {"X-Container-Meta-Temp-URL-Key": "key", "X-Container-Read": guest.customer.id}
    container = app.create_container(headers)
    app.client.put_object(container, "object", bytes(1000))
    app.client.post_object(container, "object", {})
    guest.read(container, "object")
    anyone.send("GET", temp_url("GET", f"/{container}/object", "key")).expect(200)
    guest.send("PUT", f"/{container}/denied").expect(403)

    summary = admin.summary_after(uid, 5)
    assert {
        row["category"]: (row["ops"], row["bytes_received"], row["bytes_sent"])
        for row in summary["categories"]
    } == {
        "create_bucket": (1, 0, 0),
        "put_obj": (1, 1000, 0),
        "put_obj_metadata": (1, 0, 0),
        "get_obj": (2, 0, 2000),
    }
    totals = Ostor(root).totals_after(uid, 5)
    assert [totals[name] for name in ["put", "get", "uploaded", "downloaded"]] == [3, 2, 1000, 2000]
