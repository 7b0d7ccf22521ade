"""`weirgate import`, from a second gateway that speaks both admin APIs."""

import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from harness.caller import Caller, Keys
from harness.ceph import Admin, ceph_keys
from harness.commands import Operator, pair
from harness.customers import ostor_keys


def importer(target, source):
    return Operator.of(
        target,
        WEIRGATE_SOURCE_ACCESS_KEY=source.keys.access,
        WEIRGATE_SOURCE_SECRET_KEY=source.keys.secret,
    )


def outcomes(report):
    return {line["user"]: line["outcome"] for line in report["users"]}


@pytest.fixture
def source(own_server):
    return own_server.root


@pytest.fixture
def old(source):
    return Operator.of(source)


@pytest.fixture
def new(root, source):
    return importer(root, source)


@pytest.mark.parametrize("api", ["ceph", "ostor"])
def test_an_import_is_tried_done_and_repeated(root, source, old, new, api):
    customer = Admin(source).create_customer()
    id, line = customer.id, f"import {api} {source.endpoint}"
    old("quota set", id, "1234567891")
    old("limit set --get 7/min --put 100/s --list 1/s --delete 2/s --download 1MiB/s", id)
    system = old.json("user show root@localhost")["id"]

    assert outcomes(new.json(line, "--dry-run")) == {id: "created", system: "skipped"}
    root.with_keys(customer.keys).send("GET", "/").expect(403)
    assert "1 created, 0 updated, 0 unchanged, 1 skipped, 0 failed" in new(line)
    root.with_keys(customer.keys).send("GET", "/").expect(200)
    for field in ("email", "quota", "limits"):
        assert new.json("user show", id)[field] == old.json("user show", id)[field]
    audit = new("request GET /_weirgate/audit")
    assert outcomes(new.json(line))[id] == "unchanged"
    assert new("request GET /_weirgate/audit") == audit

    second = pair(old.json("key create", id))
    old("key revoke --yes", customer.keys.access)
    old("limit clear", id)
    told = new(line, "--dry-run")
    assert f"key {customer.keys.access} removed" in told
    assert second.secret not in told
    assert outcomes(new.json(line))[id] == "updated"
    root.with_keys(customer.keys).send("GET", "/").expect(403)
    root.with_keys(second).send("GET", "/").expect(200)
    assert new.json("limit show", id)["source"] == "none"

    old("user suspend", id)
    status, drawn = new.at_terminal(line)
    assert (status, "/2 users" in drawn) == (0, True)
    root.with_keys(second).send("GET", "/").expect(403)


def test_all_of_a_ceph_user_comes_along(root, source, new):
    ceph, uid = Admin(source), "acme$ops"
    ceph.send(f"PUT user?uid={uid}&display-name=Ops&op-mask=read&max-buckets=-1").expect(200)
    for call in (
        f"PUT user?uid={uid}&subuser=app&access=readwrite",
        f"PUT user?key&uid={uid}&subuser=app&key-type=s3",
        f"PUT user?caps&uid={uid}&user-caps=usage=read",
        f"PUT user?quota&uid={uid}&quota-type=bucket&max-objects=5&enabled=true",
    ):
        ceph.send(call).expect(200)
    assert "not copied: admin caps" in new(f"import ceph {source.endpoint}")
    assert Admin(root).user(uid) == ceph.user(uid) | {"caps": []}
    new(f"import ceph {source.endpoint} --administrators --user {uid}")
    assert Admin(root).user(uid) == ceph.user(uid)


def test_ostor_accounts_come_along_and_defaults_are_named(root, source, old, new):
    id = old.create_customer().id
    account = source.send("POST", f"/?ostor-accounts&id={id}&accountName=app").json()
    old("quota set default:buckets 1GiB")
    old("plugin config ostor-users list-shape=array")
    assert f"quota set default:buckets {1 << 30}" in new(f"import ostor {source.endpoint}")
    assert root.send("GET", f"/?ostor-users&id={id}").json()["Accounts"] == [account]
    root.with_keys(ostor_keys(account["AWSAccessKeys"][0])).send("GET", "/").expect(200)


def test_a_stranger_with_the_same_id_is_left_alone(root, source, old, new):
    ours = new.create_customer()
    bucket = ours.create_bucket()
    theirs, other = old.create_customer(id=ours.id), old.create_customer()
    result = new.run(f"import ceph {source.endpoint} --json")
    assert result.returncode == 1
    assert "--overwrite" in result.stdout
    found = outcomes(json.loads(result.stdout))
    assert (found[ours.id], found[other.id]) == ("failed", "created")
    root.with_keys(theirs.keys).send("GET", f"/{bucket}").expect(403)
    new(f"import ceph {source.endpoint} --overwrite")
    root.with_keys(theirs.keys).send("GET", f"/{bucket}").expect(200)


def test_a_source_that_will_not_tell_is_an_error(root, source):
    line = f"import ceph {source.endpoint}"
    blind = Admin(source).create_customer()
    assert "metadata=read" in importer(root, blind).fails(line)
    assert "system user" in importer(root, blind).fails(f"import ostor {source.endpoint}")
    reader = Admin(source).send("PUT user?uid=r&display-name=R&user-caps=users=read;metadata=read")
    result = importer(root, source.with_keys(ceph_keys(reader.json()["keys"][0]))).run(line)
    assert "No rate limits were read" in result.stdout
    assert "no user with the id nobody" in importer(root, source).fails(line, "--user", "nobody")


def test_an_ostor_that_knows_only_signature_version_2(root, source, old):
    """A front that refuses version 4, and has the second gateway verify the rest."""
    customer = old.create_customer()

    class Front(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = 400, b"<Error><Code>InvalidArgument</Code></Error>"
            if self.headers["Authorization"].startswith("AWS "):
                reply = Caller(source.endpoint).send("GET", self.path, headers=dict(self.headers))
                status, body = reply.status, reply.body
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Front) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        line = f"import ostor http://127.0.0.1:{front.server_port}"
        wrong = replace(source, keys=Keys(source.keys.access, "wrong"))
        assert "SignatureDoesNotMatch" in importer(root, wrong).fails(line)
        importer(root, source)(line)
        front.shutdown()
    root.with_keys(customer.keys).send("GET", "/").expect(200)
