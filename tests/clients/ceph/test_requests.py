"""What holds for every call."""

from dataclasses import replace
from datetime import UTC, datetime
from email.utils import format_datetime

import pytest

from harness.ceph import Admin


def test_json_is_the_default_format(root, customer):
    assert root.send("GET", f"/admin/user?uid={customer.id}").json()["user_id"] == customer.id


def test_accept_can_ask_for_xml(root, customer):
    reply = root.send(
        "GET", f"/admin/user?uid={customer.id}", headers={"Accept": "application/xml"}
    )
    assert reply.xml().findtext("user_id") == customer.id


@pytest.mark.parametrize("signature", ["v2", "v4"])
def test_subresources_are_signed_as_clients_sign_them(root, customer, bucket, signature):
    caller = replace(root, signature=signature)
    for target in (f"bucket?policy&bucket={bucket}", f"user?quota&uid={customer.id}"):
        assert caller.send("GET", f"/admin/{target}").status == 200


@pytest.mark.parametrize("gmt", [True, False])
def test_the_date_is_gmt_or_has_an_offset(root, customer, gmt):
    headers = {"Date": format_datetime(datetime.now(UTC), usegmt=gmt)}
    assert root.send("GET", f"/admin/user?uid={customer.id}", headers=headers).status == 200


@pytest.mark.parametrize("call", ["GET nonsense", "POST usage"])
def test_an_unknown_call_is_not_allowed(root, call):
    Admin(root).refuses(call, 405, "MethodNotAllowed")
