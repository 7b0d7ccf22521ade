"""A reseller cannot undo or redirect what the operator orders."""

import pytest

from harness.ceph import Admin
from harness.customers import unique, unique_email
from harness.identity import CAPS, Account, Clients, allow
from harness.refusals import refused


def test_no_id_can_stand_for_another_users_address(weirgate, reseller):
    address = unique_email()
    weirgate.create_customer("--email", address)
    Admin(reseller).send(f"PUT user?uid={address}&display-name=Other").expect(409)

    id = unique_email()
    Admin(reseller).send(f"PUT user?uid={id}&display-name=Other").expect(200)
    assert "email address" in weirgate.fails("user create --email", id, unique("customer"))


@pytest.mark.parametrize("order", ["user suspend", "user close --yes"])
def test_a_customer_whom_the_operator_has_stopped_stays_so(weirgate, shop, client, order):
    bucket, other = client.create_bucket(), shop.create_customer()
    shop("user suspend", client.id)
    shop("user resume", client.id)
    weirgate(order, client.id)
    assert "operator" in shop.fails("user resume", client.id)
    why = "closes at" if "close" in order else "operator"
    assert why in shop.fails("bucket transfer --yes", bucket, other.id)


@pytest.mark.parametrize("door", ["command", "ceph", "apply", "move"])
def test_the_operators_suspension_holds_whatever_came_before(
    weirgate, root, reseller, shop, client, door, tmp_path
):
    shop("user suspend", client.id)
    if door == "command":
        weirgate("user suspend", client.id)
    elif door == "ceph":
        Admin(root).send(f"POST user?uid={client.id}&suspended=true").expect(200)
    elif door == "apply":
        (tmp_path / "file.csv").write_text(f"id,suspended\n{client.id},yes")
        weirgate("apply", str(tmp_path / "file.csv"))
    else:
        weirgate("user set --customer-of=", client.id)
        weirgate("user set --customer-of", reseller.id, client.id)
    assert "operator" in shop.fails("user resume", client.id)
    assert "suspended by the operator" in weirgate("audit --target", client.id)
    weirgate("user resume", client.id)
    shop("user suspend", client.id)
    shop("user resume", client.id)


def test_a_suspended_customers_data_is_there_when_they_are_resumed(
    weirgate, reseller, shop, client
):
    bucket = client.create_bucket()
    client.upload(bucket, "kept", 1)
    weirgate("user suspend", client.id)
    assert "operator" in shop.fails("user delete --purge --yes", client.id)
    assert "operator" in shop.fails("bucket delete --purge --yes", bucket)
    Admin(reseller).send(f"POST bucket?bucket={bucket}&uid={client.id}").expect(403)
    Admin(reseller).send(f"DELETE object?bucket={bucket}&object=kept").expect(403)
    weirgate("user resume", client.id)
    client.send("GET", f"/{bucket}/kept").expect(200)


def test_a_closing_accounts_data_is_there_until_it_closes(weirgate, shop, client):
    bucket = client.create_bucket()
    client.upload(bucket, "kept", 1)
    weirgate("user close --yes", client.id)
    assert "closes at" in shop.fails("user delete --purge --yes", client.id)
    assert "closes at" in shop.fails("bucket delete --purge --yes", bucket)
    weirgate("user close --cancel", client.id)
    client.send("GET", f"/{bucket}/kept").expect(200)


def test_a_buckets_quota_is_not_lifted_by_way_of_a_customer(weirgate, reseller, shop, client):
    bucket = reseller.create_bucket()
    weirgate("quota set", f"bucket:{bucket}", "1kB")
    assert "quota or limits" in shop.fails("bucket transfer --yes", bucket, client.id)


def test_iam_caps_give_a_reseller_nothing_of_their_tenant(root, weirgate):
    tenant = unique("t").replace("-", "")
    bucket = Account.create(root, id=f"{tenant}$direct").create_bucket()
    reseller = Admin(root).create_customer(f"&user-caps={CAPS}", f"{tenant}$shop")
    weirgate("user set", reseller.id, "--reseller")
    account = Account(reseller.id, Clients.of(reseller))
    with refused("AccessDenied"):
        account.root.assume(account.create_role(allow("s3:*"))).read(bucket)


def test_a_bill_names_the_reseller(weirgate, reseller, client):
    (bill,) = weirgate.json("usage", client.id)["items"]
    assert bill["customer_of"] == reseller.id
