"""`weirgate import`, from a real Ceph gateway that is yours to write to.

pytest collects this file only when it is named. The gateway's address and an administrator's keys
go in AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
"""

import json
import os

from harness.caller import Caller, Keys
from harness.ceph import Admin, ceph_keys
from harness.commands import Operator
from harness.customers import unique

# Read before the tests clear the environment.
KEYS = Keys(os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"])
CEPH = Admin(Caller(os.environ["AWS_ENDPOINT_URL"], KEYS, "v4"))


def test_customers_keep_their_credentials_and_quotas(root):
    plain, tenanted, suspended = unique("plain"), "acme%24" + unique("ops"), unique("suspended")
    for call in (
        f"PUT user?uid={plain}&display-name=Gr%C3%B6%C3%9Fe%20%26%20Co&email={plain}%40example.com",
        f"PUT user?key&uid={plain}&generate-key=true",
        f"PUT user?subuser=app&uid={plain}&access=readwrite&generate-secret=true&key-type=swift",
        f"PUT user?quota&uid={plain}&quota-type=user&max-size=4096&enabled=true",
        f"PUT user?quota&uid={plain}&quota-type=bucket&max-objects=5&enabled=true",
        f"PUT user?uid={tenanted}&display-name=Ops&max-buckets=7",
        f"PUT user?uid={suspended}&display-name=Late&suspended=true",
    ):
        CEPH.send(call).expect(200)
    theirs = {
        uid: json.loads(CEPH.send(f"GET user?uid={uid}").expect(200).body)
        for uid in (plain, tenanted, suspended)
    }
    weirgate = Operator.of(
        root, WEIRGATE_SOURCE_ACCESS_KEY=KEYS.access, WEIRGATE_SOURCE_SECRET_KEY=KEYS.secret
    )

    def outcomes(*flags):
        report = weirgate.json(f"import ceph {CEPH.caller.endpoint}", *flags)
        found = {line["user"]: line["outcome"] for line in report["users"]}
        return [found[uid.replace("%24", "$")] for uid in theirs]

    def customer(uid, key=0):
        return root.with_keys(ceph_keys(theirs[uid]["keys"][key]))

    assert outcomes("--dry-run") == ["created"] * 3
    customer(plain).send("GET", "/").expect(403)
    assert outcomes() == ["created"] * 3
    assert outcomes() == ["unchanged"] * 3

    for uid, source in theirs.items():
        ours = Admin(root).user(uid)
        for field in ("display_name", "email", "suspended", "max_buckets", "subusers", "op_mask"):
            assert ours[field] == source[field]
        for field in ("keys", "swift_keys"):
            pairs = [
                {(key["user"], key.get("access_key"), key["secret_key"]) for key in user[field]}
                for user in (ours, source)
            ]
            assert pairs[0] == pairs[1]
    assert Admin(root).user(plain)["bucket_quota"]["max_objects"] == 5
    customer(plain).send("PUT", f"/{plain}").expect(200)
    customer(plain, 1).send("PUT", f"/{plain}/fits", bytes(4096)).expect(200)
    customer(plain).send("PUT", f"/{plain}/more", b"!").expect(403)
    customer(tenanted).send("GET", "/").expect(200)
    customer(suspended).send("GET", "/").expect(403)

    CEPH.send(f"POST user?uid={suspended}&suspended=false").expect(200)
    assert outcomes() == ["unchanged", "unchanged", "updated"]
    customer(suspended).send("GET", "/").expect(200)
