"""A provider's shell script, with only curl and openssl, runs a customer's whole life."""

import json
from pathlib import Path

from harness.caller import Caller
from harness.clients import run
from harness.customers import ostor_keys, unique
from harness.waiting import eventually

SCRIPT = Path(__file__).with_name("signed-curl.sh")


def curl(caller, method, target, expect=200):
    # In a POSIX TZ the sign is reversed: dates end in +0200.
    body, _, status = run(caller, "bash", SCRIPT, method, target, TZ="EET-2").rpartition("\n")
    assert int(status) == expect, body
    return body


def test_the_script_signs_s3_requests(customer):
    bucket = unique("bucket")
    curl(customer, "PUT", f"/{bucket}")
    assert f"<Name>{bucket}</Name>" in curl(customer, "GET", "/")


def test_a_customer_is_created_limited_and_deleted(root):
    email = f"{unique('customer')}+billing@example.com"
    who = f"emailAddress={email}"

    user = json.loads(curl(root, "PUT", f"/?ostor-users&{who}"))
    assert user["UserEmail"] == email
    customer = Caller(root.endpoint, ostor_keys(user["AWSAccessKeys"][0]))
    curl(customer, "GET", "/")
    curl(customer, "GET", "/?ostor-users", expect=403)

    curl(root, "PUT", f"/?ostor-limits&{who}&ops&default=6000")
    curl(root, "PUT", f"/?ostor-limits&{who}&limit-type=ops&limit-resource=get&limit-value=50")
    limits = json.loads(curl(root, "GET", f"/?ostor-limits&{who}"))
    assert (limits["ops:put"], limits["ops:get"]) == ("100.00", "50.00")

    curl(root, "PUT", f"/?ostor-quotas&{who}&quota-size=10")
    assert json.loads(curl(root, "GET", f"/?ostor-quotas&{who}"))["size"] == "10"

    curl(root, "POST", f"/?ostor-users&{who}&revokeKey={customer.keys.access}")
    curl(customer, "GET", "/", expect=403)
    keys = json.loads(curl(root, "POST", f"/?ostor-users&{who}&genKey"))["AWSAccessKeys"]
    curl(customer.with_keys(ostor_keys(keys[0])), "GET", "/")

    curl(root, "DELETE", f"/?ostor-users&{who}", expect=204)
    curl(root, "GET", f"/?ostor-users&{who}", expect=404)


def test_usage_is_collected_and_then_deleted(root, customer, bucket):
    customer.upload(bucket, "key", 1234)
    uploaded = {}

    def collect():
        for name in json.loads(curl(root, "GET", "/?ostor-usage"))["items"]:
            if name not in uploaded:
                items = json.loads(curl(root, "GET", f"/?ostor-usage&obj={name}"))["items"]
                uploaded[name] = sum(
                    item["counters"]["net_io"]["uploaded"]
                    for item in items
                    if item["key"]["user_id"] == customer.id
                )
        assert sum(uploaded.values()) == 1234

    eventually(collect)

    name = max(uploaded, key=uploaded.get)
    curl(root, "DELETE", f"/?ostor-usage&obj={name}", expect=204)
    assert name not in json.loads(curl(root, "GET", "/?ostor-usage"))["items"]
