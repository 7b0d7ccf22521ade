#!/usr/bin/env python3
"""Sends one sequence of admin calls to Weirgate and to a real Ceph, and compares the replies.

    compare_ceph.py --weirgate URL ACCESS_KEY SECRET_KEY --ceph URL ACCESS_KEY SECRET_KEY

Each reply's status, error code and shape are compared, in JSON and in XML. The exit status is 1 if
they differ anywhere but where Weirgate differs on purpose. Both keys need the caps users, buckets,
usage and metadata. The calls touch only users and buckets that they create, and remove them.
Needs botocore.
"""

import argparse
import json
import secrets
import sys
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from clients.harness.caller import Caller, Keys, Reply
from clients.harness.waiting import eventually


@dataclass(frozen=True)
class Step:
    """One admin call. In it, {u} and {v} are users, {b} is a bucket and {k} an access key."""

    call: str
    body: bytes = b""
    on_purpose: str = ""
    """Why Weirgate may answer otherwise."""


@dataclass(frozen=True)
class Outcome:
    status: int
    code: str
    shape: frozenset[str]


SECRET = "secret-key-of-a-user-that-lives-a-moment"
NAMED = "a wrong parameter gets 400, with its name"
WHOLE = "the reply is a whole document, without Ceph's list of objects"
NEWER = "Ceph 16 lacks this call"

USER_STEPS = [
    Step("PUT user?uid={u}&display-name=U&email={u}@example.com&access-key={k}&secret-key={s}"),
    Step("PUT user?uid={v}&display-name=V&user-caps=usage=read&max-buckets=5&generate-key=false"),
    Step("PUT user?uid={u}&display-name=Again"),
    Step("PUT user?uid={u}x&display-name=X&email={u}@example.com"),
    Step("PUT user?uid={u}x&display-name=X&access-key={k}&secret-key=x"),
    Step("PUT user?uid={u}x&display-name=X&user-caps=nonsense=read"),
    Step("PUT user?uid={u}x&display-name=X&access-key={k}X&generate-key=false"),
    Step("PUT user?uid={u}x&display-name=X&secret-key=x&generate-key=false"),
    Step("PUT user?uid={u}x&display-name=X&tenant=not-a-name"),
    Step("PUT user?uid={u}x"),
    Step("PUT user?display-name=X", on_purpose=NAMED),
    Step("GET user?uid={u}"),
    Step("GET user?access-key={k}"),
    Step("GET user?uid={u}x"),
    Step("GET user"),
    Step("GET user?list&max-entries=1"),
    Step("POST user?uid={v}&display-name=Renamed&suspended=true&generate-key=true"),
    Step("POST user?uid={v}&suspended=false"),
    Step("POST user?uid={v}&email={u}@example.com"),
    Step("POST user?uid={v}&suspended=maybe", on_purpose=NAMED),
    Step("POST user?uid={u}x&display-name=X"),
    Step("PUT user?subuser&uid={v}&subuser=app&access=full"),
    Step("PUT user?uid={v}&subuser=app&access=nonsense"),
    Step("POST user?uid={v}&subuser=app&access=read&generate-secret=true"),
    Step("POST user?uid={v}&subuser=missing&access=read"),
    Step("PUT user?key&uid={v}&access-key={k}V&secret-key=x"),
    Step("PUT user?key&uid={v}&subuser=app&key-type=swift"),
    Step("PUT user?key&uid={v}&access-key={k}&secret-key=x"),
    Step("PUT user?key&uid={v}&key-type=nonsense", on_purpose=NAMED),
    Step("GET user?uid={v}"),
    Step("GET metadata/user?key={v}"),
    Step("DELETE user?key&access-key={k}V"),
    Step("DELETE user?key&uid={v}&access-key={k}V"),
    Step("DELETE user?key&uid={v}&subuser=app&key-type=swift"),
    Step("DELETE user?uid={v}&subuser=app"),
    Step("DELETE user?uid={v}&subuser=app"),
    Step("PUT user?caps&uid={v}&user-caps=usage=write;buckets=read"),
    Step("PUT user?caps&uid={v}&user-caps=nonsense=read"),
    Step("PUT user?caps&uid={v}&user-caps=usage=nonsense", on_purpose=NAMED),
    Step("DELETE user?caps&uid={v}&user-caps=usage=*"),
    Step("DELETE user?caps&uid={v}&user-caps=users=read"),
    Step("PUT user?quota&uid={v}&quota-type=user&enabled=true&max-size-kb=1024&max-objects=9"),
    Step("PUT user?quota&uid={v}&quota-type=bucket", b'{"max_size": -1, "max_objects": 9}'),
    Step("PUT user?quota&uid={v}&quota-type=user", b"{"),
    Step("PUT user?quota&uid={v}&quota-type=user&max-size=abc", on_purpose=NAMED),
    Step("GET user?quota&uid={v}&quota-type=user"),
    Step("GET user?quota&uid={v}&quota-type=bucket"),
    Step("GET user?quota&uid={v}"),
    Step("GET user?quota&uid={v}&quota-type=nonsense"),
    Step("GET info", on_purpose=NEWER),
    Step("GET ratelimit?ratelimit-scope=user&uid={v}", on_purpose=NEWER),
]

BUCKET_STEPS = [
    Step("GET usage?uid={u}"),
    Step("GET usage?uid={u}&show-entries=false&categories=put_obj"),
    Step("GET usage?uid={u}&show-summary=false&start=2020-01-01&end=2100-01-01%2000:00:00"),
    Step("GET usage?uid={u}&start=yesterday", on_purpose=NAMED),
    Step("DELETE usage?uid={u}"),
    Step("GET usage?uid={u}"),
    Step("GET user?uid={u}&stats=true&sync=true"),
    Step("GET bucket?bucket={b}"),
    Step("GET bucket?uid={u}"),
    Step("GET bucket?uid={u}&stats=true"),
    Step("GET bucket?bucket={b}x"),
    Step("GET bucket?index&bucket={b}&fix=true"),
    Step("GET bucket?index&bucket={b}&check-objects=true", on_purpose=WHOLE),
    Step("GET bucket?index&bucket={b}x"),
    Step("GET bucket?policy&bucket={b}"),
    Step("GET bucket?policy&bucket={b}&object=a"),
    Step("GET bucket?policy&bucket={b}x"),
    Step("GET bucket?policy"),
    Step("PUT bucket?quota&uid={u}&bucket={b}&enabled=true&max-size-kb=1024&max-objects=9"),
    Step("PUT bucket?quota&uid={u}&bucket={b}x&enabled=true"),
    Step("GET metadata"),
    Step("GET metadata/bucket"),
    Step("GET metadata/bucket.instance"),
    Step("GET metadata/user?max-entries=1"),
    Step("GET metadata/bucket?key={b}"),
    Step("GET metadata/bucket?key={b}x"),
    Step("DELETE bucket?object&bucket={b}&object=a"),
    Step("DELETE bucket?bucket={b}&object=a"),
    Step("DELETE bucket?bucket={b}"),
    Step("DELETE user?uid={u}"),
    Step("POST bucket?bucket={b}&uid={v}"),
    Step("POST bucket?bucket={b}&uid={u}"),
    Step("GET bucket?uid={u}"),
    Step("PUT bucket?bucket={b}x&uid={v}"),
    Step("PUT bucket?bucket={b}&uid={v}"),
    Step("GET bucket?uid={v}"),
    Step("DELETE bucket?bucket={b}&purge-objects=true"),
    Step("DELETE bucket?bucket={b}x"),
    Step("DELETE user?uid={u}"),
    Step("DELETE user?uid={v}&purge-data=true"),
    Step("DELETE user?uid={u}"),
]


def json_paths(value: Any, path: str = "") -> set[str]:
    if isinstance(value, dict):
        children = [json_paths(field, f"{path}.{name}") for name, field in value.items()]
    elif isinstance(value, list):
        children = [json_paths(item, f"{path}[]") for item in value]
    else:
        children = []
    return {f"{path}: {type(value).__name__}"}.union(*children)


def xml_paths(element: ElementTree.Element, parent: str = "") -> set[str]:
    path = f"{parent}/{element.tag}"
    return {path}.union(*(xml_paths(child, path) for child in element))


def outcome_of(reply: Reply) -> Outcome:
    code, shape = "", set()
    try:
        if reply.body.startswith(b"<"):
            root = ElementTree.fromstring(reply.body)
            code, shape = root.findtext("Code", ""), xml_paths(root)
        elif reply.body:
            value = json.loads(reply.body)
            code, shape = (
                value.get("Code", "") if isinstance(value, dict) else "",
                json_paths(value),
            )
    except (ValueError, ElementTree.ParseError):
        shape = {"a malformed document"}
    return Outcome(reply.status, code, frozenset(shape))


def play(admin: Caller, reply_format: str) -> list[Outcome]:
    """Runs every step on one gateway."""
    tag = secrets.token_hex(6)
    names = {name: f"compare-{tag}-{name}" for name in "uvb"} | {"k": tag.upper(), "s": SECRET}

    def perform(step: Step) -> Outcome:
        method, target = step.call.format(**names).split(" ")
        target += f"{'&' if '?' in target else '?'}format={reply_format}"
        return outcome_of(admin.send(method, f"/admin/{target}", step.body))

    def upload_is_metered() -> None:
        usage = admin.send("GET", f"/admin/usage?uid={names['u']}").expect(200)
        assert [user["total"]["ops"] for user in json.loads(usage.body)["summary"]] == [3]

    outcomes = [perform(step) for step in USER_STEPS]
    user = admin.with_keys(Keys(names["k"], SECRET))
    for path, body in [("", b""), ("/a", b"first"), ("/b", b"second")]:
        user.send("PUT", f"/{names['b']}{path}", body).expect(200)
    eventually(upload_is_metered, seconds=60)
    return outcomes + [perform(step) for step in BUCKET_STEPS]


def describe(ours: Outcome, theirs: Outcome) -> list[str]:
    if (ours.status, ours.code) != (theirs.status, theirs.code):
        return [f"Weirgate {ours.status} {ours.code}, Ceph {theirs.status} {theirs.code}"]
    return [
        *(f"only Weirgate has {path}" for path in sorted(ours.shape - theirs.shape)),
        *(f"only Ceph has {path}" for path in sorted(theirs.shape - ours.shape)),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for side in ("--weirgate", "--ceph"):
        parser.add_argument(side, nargs=3, required=True, metavar=("URL", "ACCESS", "SECRET"))
    options = parser.parse_args()
    weirgate, ceph = (
        Caller(url, Keys(access, secret))
        for url, access, secret in (options.weirgate, options.ceph)
    )

    same = deliberate = unexpected = 0
    for reply_format in ("json", "xml"):
        played = (play(weirgate, reply_format), play(ceph, reply_format))
        for step, ours, theirs in zip(USER_STEPS + BUCKET_STEPS, *played, strict=True):
            if ours == theirs:
                same += 1
            elif step.on_purpose and ours.status < 500:
                deliberate += 1
                print(f"on purpose  {step.call} ({reply_format}): {step.on_purpose}")
            else:
                unexpected += 1
                print(
                    f"DIFFERENT   {step.call} ({reply_format})",
                    *describe(ours, theirs),
                    sep="\n    ",
                )
    print(f"{same} the same, {deliberate} different on purpose, {unexpected} different")
    return int(unexpected > 0)


if __name__ == "__main__":
    sys.exit(main())
