"""A start with the clock two years ahead, under libfaketime."""

import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from harness import swift
from harness.caller import Caller
from harness.clients import boto3_client
from harness.commands import Operator
from harness.server import Server
from harness.waiting import eventually

[LIBRARY] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
AHEAD = {"LD_PRELOAD": str(LIBRARY), "FAKETIME": "+730d", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
MONTH = {"ID": "month", "Status": "Enabled", "Prefix": "old/", "Expiration": {"Days": 30}}


def test_nothing_is_destroyed_until_the_operator_confirms_the_time(tmp_path):
    server = Server(tmp_path, "--usage-period", "1")

    def local(variables):
        return Operator(variables | {"WEIRGATE_DATA_DIR": str(tmp_path / "data")})

    def request(*words):
        keys = app.customer.keys
        return local(AHEAD).run(
            "request", "--access-key", keys.access, "--secret-key", keys.secret, *words
        )

    with server:
        app = swift.create_account(server.root)
        bucket, s3 = app.create_container(), boto3_client(app.customer)
        s3.put_bucket_lifecycle_configuration(
            Bucket=bucket, LifecycleConfiguration={"Rules": [MONTH]}
        )
        s3.put_object(Bucket=bucket, Key="old/a", Body=b"kept")
        app.client.put_object(bucket, "expiring", b"kept", headers={"X-Delete-After": "3000000"})
        s3.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True)
        until = datetime.now(UTC) + timedelta(days=365)
        lock = {"ObjectLockMode": "COMPLIANCE", "ObjectLockRetainUntilDate": until}
        version = s3.put_object(Bucket="locked", Key="a", Body=b"kept", **lock)["VersionId"]
        audit, usage = local({})("request GET /_weirgate/audit"), local({}).json("usage")

    server.variables = AHEAD
    with server:
        assert "weirgate clock confirm" in local(AHEAD)("status")
        assert "AccessDenied" in request("DELETE", f"/locked/a?versionId={version}").stderr
        # Several rounds of every job.
        time.sleep(2)

    server.variables = {}
    with server:
        assert local({}).json("status")["state"] == "ok"
        assert local({})("request GET /_weirgate/audit") == audit
        assert local({}).json("usage")["items"][0]["requests"] == usage["items"][0]["requests"] > 0
        s3 = boto3_client(Caller(server.endpoint, app.customer.keys))
        for place, key in [(bucket, "old/a"), (bucket, "expiring"), ("locked", "a")]:
            assert s3.get_object(Bucket=place, Key=key)["Body"].read() == b"kept"

    def only_the_locked_object_is_left():
        assert local(AHEAD).json("status")["objects"] == 1

    server.variables = AHEAD
    with server:
        assert local(AHEAD).json("clock show")["is_doubted"]
        assert not local(AHEAD).json("clock confirm")["is_doubted"]
        eventually(only_the_locked_object_is_left)
        assert request("DELETE", f"/locked/a?versionId={version}").returncode == 0
        assert "clock confirmed" in local(AHEAD)("request GET /_weirgate/audit")
