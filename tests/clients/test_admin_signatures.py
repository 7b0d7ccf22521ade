"""Admin calls are accepted however their clients sign them."""

from dataclasses import replace

import pytest
from botocore.auth import HmacV1Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from harness.caller import Keys
from harness.customers import create_customer, unique


@pytest.mark.parametrize("signature", ["v2", "v4"])
def test_a_system_user_creates_a_customer(root, signature):
    customer = create_customer(
        replace(root, signature=signature), f"{unique('customer')}%2Bbilling@example.com"
    )
    assert replace(customer, signature=signature).send("GET", "/").status == 200


@pytest.mark.parametrize("signature", ["v2", "v4"])
def test_a_wrong_secret_is_refused(root, signature):
    caller = replace(root, signature=signature, keys=Keys(root.keys.access, "wrong"))
    assert caller.send("GET", "/?ostor-users").status == 403


def test_botocore_may_leave_the_subresource_out_of_a_v2_signature(root, customer):
    target = f"/?ostor-users&id={customer.id}"
    request = AWSRequest("GET", root.endpoint + target)
    HmacV1Auth(Credentials(root.keys.access, root.keys.secret)).add_auth(request)

    reply = root.with_keys(None).send("GET", target, headers=dict(request.headers))

    assert reply.json()["UserEmail"] == customer.email
