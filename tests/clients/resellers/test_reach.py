"""A reseller sees their customers, and a tenant's cap holder their tenant. Nobody else exists."""

import re
from dataclasses import dataclass, replace

import pytest

from harness import ceph_shapes
from harness.ceph import Admin
from harness.commands import Operator
from harness.customers import Customer, create_customer, unique
from harness.ostor import USER, Ostor
from harness.resellers import create_reseller, new_tenant
from harness.riak import totals_after
from harness.s3 import refusal, works

CAPS = "users=*;buckets=*;metadata=*;usage=*;ratelimit=*"


@dataclass(frozen=True)
class Owner:
    user: Customer
    bucket: str

    @staticmethod
    def of(user):
        name = user.create_bucket()
        user.upload(name, "key", 10)
        tenant = user.id.rpartition("$")[0]
        return Owner(user, f"{tenant}/{name}" if tenant else name)


@dataclass(frozen=True)
class View:
    me: Customer
    admin: Admin
    prefix: str
    inside: list[Owner]
    outside: list[Owner]


@pytest.fixture(scope="module", params=["tenant's cap holder", "reseller", "reseller with caps"])
def view(request, server):
    operator, weirgate, tenant = Admin(server.root), Operator.of(server.root), new_tenant()
    if request.param == "tenant's cap holder":
        prefix = f"{tenant}$"
        me = operator.create_customer(f"&user-caps={CAPS}", uid=f"{prefix}admin")
    else:
        prefix, me = "", create_reseller(weirgate)
    if request.param == "reseller with caps":
        operator.send(f"PUT user?caps&uid={me.id}&user-caps={CAPS}").expect(200)
    # The ids alternate with the strangers', so that paging has to skip those.
    inside = [Admin(me).create_customer(uid=prefix + unique(start)) for start in "bdf"]
    outside = [
        operator.create_customer(uid=unique("c")),
        Admin(create_reseller(weirgate)).create_customer(uid=unique("e")),
        operator.create_customer(uid=f"{tenant}x${unique('a')}"),
    ]
    return View(me, Admin(me), prefix, list(map(Owner.of, inside)), list(map(Owner.of, outside)))


ON_USER = [
    "GET user?uid={id}",
    "GET user?access-key={key}",
    "GET user?quota&uid={id}&quota-type=user",
    "GET user?mfa&uid={id}",
    "GET metadata/user?key={id}",
    "GET ratelimit?ratelimit-scope=user&uid={id}",
    "POST user?uid={id}&display-name=Changed",
    "PUT user?key&uid={id}",
    "PUT user?subuser=app&uid={id}",
    "PUT user?quota&uid={id}&quota-type=user&max-objects=50",
    "POST ratelimit?ratelimit-scope=user&uid={id}&max-read-ops=60000",
]
ON_BUCKET = [
    "GET bucket?bucket={bucket}",
    "GET bucket?policy&bucket={bucket}",
    "GET bucket?index&bucket={bucket}",
    "GET metadata/bucket?key={bucket}",
    "GET ratelimit?ratelimit-scope=bucket&bucket={bucket}",
    "PUT bucket?quota&bucket={bucket}&uid={id}&max-objects=50",
    "POST ratelimit?ratelimit-scope=bucket&bucket={bucket}&max-read-ops=60000",
    "PUT bucket?bucket={bucket}&uid={id}",
]
DESTRUCTIVE = [
    "DELETE user?uid={id}&purge-data=true",
    "DELETE user?key&access-key={key}",
    "DELETE metadata/user?key={id}",
    "POST bucket?bucket={bucket}&uid={id}",
    "DELETE bucket?bucket={bucket}&object=key",
    "DELETE bucket?bucket={bucket}&purge-objects=true",
]


def about(call, owner):
    return call.format(id=owner.user.id, key=owner.user.keys.access, bucket=owner.bucket)


@pytest.mark.parametrize("call", ON_USER + ON_BUCKET)
def test_a_call_works_within_reach(view, call):
    view.admin.send(about(call, view.inside[0])).expect(200)


@pytest.mark.parametrize("call", ON_USER + ON_BUCKET + DESTRUCTIVE)
def test_what_is_out_of_reach_gets_the_answer_of_what_does_not_exist(view, call):
    missing = view.admin.send(call.format(id="nobody", key="NOKEY", bucket="no-bucket"))
    assert missing.status in (403, 404)
    for stranger in view.outside:
        view.admin.refuses(
            about(call, stranger), missing.status, missing.json(missing.status)["Code"]
        )
        stranger.user.send("HEAD", f"/{stranger.bucket.split('/')[-1]}/key").expect(200)


@pytest.mark.parametrize("size", [1, 2, 1000])
def test_every_page_of_a_listing_stays_within_reach(view, size):
    def listed(call):
        keys, marker = [], ""
        for _ in range(10):
            page = view.admin.send(f"{call}max-entries={size}&marker={marker}").json()
            keys += page["keys"]
            if not (marker := page.get("marker")):
                break
        return keys

    users = sorted([view.me.id, *(owner.user.id for owner in view.inside)])
    assert listed("GET user?list&") == listed("GET metadata/user?") == users
    assert listed("GET metadata/bucket?") == sorted(owner.bucket for owner in view.inside)
    assert view.admin.buckets_of(view.outside[0].user.id) == []


def test_usage_is_shown_and_trimmed_only_within_reach(view, root):
    shown = {user["user"] for user in view.admin.usage("")["summary"]}
    assert shown - {view.me.id} == {owner.user.id for owner in view.inside}

    stranger = view.outside[0].user
    assert view.admin.usage(f"uid={stranger.id}")["summary"] == []
    # A reseller is billed from their customers' usage.
    status = 200 if view.prefix else 403
    view.admin.send(f"DELETE usage?uid={stranger.id}").expect(status)
    view.admin.send("DELETE usage?remove-all=true").expect(status)
    assert len(Admin(root).usage(f"uid={stranger.id}")["summary"]) == 1
    assert len(Admin(root).usage(f"uid={view.inside[1].user.id}")["summary"]) == (status == 403)


def test_no_bucket_crosses_the_edge(view):
    ours, theirs = view.inside[0], view.outside[0]
    view.admin.refuses(f"PUT bucket?bucket={ours.bucket}&uid={theirs.user.id}", 404, "NoSuchKey")
    view.admin.refuses(f"PUT bucket?bucket={theirs.bucket}&uid={ours.user.id}", 404, "NoSuchKey")


def test_nothing_is_created_or_changed_beyond_the_reach(view):
    for call in [
        f"PUT user?uid={new_tenant()}$x&display-name=X",
        f"PUT user?uid=x&tenant={view.outside[2].user.id.split('$')[0]}&display-name=X",
        f"PUT user?uid={view.prefix}{unique('x')}&display-name=X&system=true",
        f"POST user?uid={view.inside[0].user.id}&system=true",
        "POST ratelimit?ratelimit-scope=user&global=true&max-read-ops=60000",
        "POST ratelimit?ratelimit-scope=anon&global=true&max-read-ops=60000",
    ]:
        view.admin.refuses(call, 403, "AccessDenied")


def test_a_taken_id_address_key_or_bucket_name_is_not_taken_over(
    reseller, client, customer, bucket
):
    admin = Admin(reseller)
    for call in [
        f"PUT user?uid={customer.id}&display-name=X",
        f"POST user?uid={client.id}&email={customer.email}",
        f"PUT user?key&uid={client.id}&access-key={customer.keys.access}&secret-key=mine",
        f"PUT bucket?bucket={client.create_bucket()}&uid={client.id}&new-bucket-name={bucket}",
    ]:
        admin.send(call).expect(409)
    customer.send("HEAD", f"/{bucket}").expect(200)


def test_taking_the_id_of_anothers_deleted_customer_shows_no_old_bill(weirgate, shop, reseller):
    other = Operator.of(create_reseller(weirgate))
    gone = other.create_customer()
    assert works(gone)
    other("user delete --yes", gone.id)

    shop.create_customer(id=gone.id)

    assert Admin(reseller).usage(f"uid={gone.id}")["summary"] == []
    assert [bill["list"] for bill in shop.json("usage")["items"]] == [0, 0]
    assert [bill["list"] for bill in other.json("usage")["items"] if bill["deleted"]] == [1]


def test_a_cap_holder_without_a_tenant_reaches_everyone(root, client):
    holder = Admin(Admin(root).create_customer("&user-caps=users=*"))
    assert holder.user(client.id)["keys"][0]["secret_key"] == client.keys.secret
    holder.create_customer(uid=f"{new_tenant()}$new")


def test_a_tenants_cap_holder_stays_in_it_and_cannot_take_over_its_reseller(root, weirgate):
    tenant = new_tenant()
    holder = Admin(Admin(root).create_customer("&user-caps=users=*", uid=f"{tenant}$admin"))
    reseller = create_reseller(weirgate, tenant)

    holder.refuses(f"PUT user?uid={unique('x')}&display-name=X", 403, "AccessDenied")
    holder.refuses(f"PUT user?key&uid={reseller.id}", 403, "AccessDenied")
    assert holder.user(reseller.id)["keys"][0]["secret_key"] == ""
    assert create_customer(reseller).id.startswith(f"{tenant}$")


@pytest.mark.parametrize("caps", ["", CAPS], ids=["no caps", "caps"])
def test_a_reseller_cannot_loosen_their_own_terms_or_give_rights(
    root, weirgate, reseller, client, caps
):
    if caps:
        Admin(root).send(f"PUT user?caps&uid={reseller.id}&user-caps={caps}").expect(200)
    me, own, shop = reseller.id, reseller.create_bucket(), Operator.of(reseller)
    weirgate(f"quota set {me} 1GB")
    weirgate(f"quota set buckets-of:{me} 1MB")
    weirgate(f"limit set {me} --get 1000/s")
    weirgate(f"user set {me} --max-buckets 1")
    before = weirgate.json("user show", me)

    for line in [
        f"quota set {me} 2GB",
        f"quota clear {me}",
        f"quota clear buckets-of:{me}",
        f"quota set bucket:{own} 2GB",
        f"limit set {me} --get unlimited",
        f"limit clear {me}",
        f"user set {me} --max-buckets 2",
        f"user set {me} --system",
        f"user set {me} --reseller=false",
        f"user delete {me} --purge --yes",
        f"user set {client.id} --system",
        f"user set {client.id} --reseller",
        f"user set {client.id} --customer-of=",
        f"user create {unique('x')} --reseller",
        f"user create {unique('x')} --customer-of=",
        "quota set default:users 1TB",
        "limit set default:users --get 1000/s",
    ]:
        assert re.search("Only (the operator|an administrator)|no right", shop.fails(line)), line
    for call in [
        f"PUT user?quota&uid={me}&quota-type=user&enabled=false",
        f"POST ratelimit?ratelimit-scope=user&uid={me}&enabled=false",
        f"POST user?uid={me}&max-buckets=0",
        f"POST bucket?bucket={own}&uid={me}",
        f"PUT user?caps&uid={client.id}&user-caps=users=read",
        f"POST user?uid={client.id}&user-caps=users=read",
    ]:
        Admin(reseller).refuses(call, 403, "AccessDenied")
    for call in [
        f"DELETE quotas&id={me}",
        f"DELETE limits&id={me}",
        "DELETE quotas&default=user",
        f"PUT users&emailAddress={unique('x')}@example.com&system",
        "GET settings",
        "PUT health&maintenance=true",
    ]:
        Ostor(reseller).refuses(call, "AccessDenied")
    assert "at most 1 buckets" in shop.fails("bucket transfer --yes", client.create_bucket(), me)

    after = weirgate.json("user show", me)
    assert after | {"with_customers": None} == before | {"with_customers": None}


def test_the_rest_of_the_management_api_is_closed_to_a_reseller(reseller, client):
    for line in [
        "GET status",
        "GET settings",
        "PATCH settings",
        "POST clock",
        "GET audit",
        "GET plugins",
        "POST check",
        "POST backups",
        f"PUT users/{client.id}",
    ]:
        method, path = line.split()
        reply = replace(reseller, signature="v4").send(method, f"/_weirgate/{path}")
        assert refusal(reply) == (403, "AccessDenied"), line
    assert "a system user's keys" in Operator.of(client).fails("user list")


def test_the_commands_show_a_reseller_nobody_else(shop, reseller, client, customer, bucket):
    own = client.create_bucket()
    ids = sorted([reseller.id, client.id])

    assert [user["id"] for user in shop.json("user list")["items"]] == ids
    assert shop.json("user list --search", customer.keys.access)["items"] == []
    assert [each["name"] for each in shop.json("bucket list")["items"]] == [own]
    assert [bill["user"] for bill in shop.json("usage")["items"]] == ids
    for line in ("user show", "key list", "key create", "quota show", "limit show", "usage"):
        shop(line, client.id)
        for name in (customer.id, customer.email):
            assert "No user has the id" in shop.fails(line, name)
    assert "No user has the key" in shop.fails("key revoke --yes", customer.keys.access)
    assert "There is no bucket" in shop.fails("bucket transfer --yes", bucket, client.id)
    assert "There is no bucket" in shop.fails("bucket show", bucket)


def test_ostor_and_riak_cs_serve_a_reseller(root, reseller, customer, bucket):
    ostor, client = Ostor(reseller), create_customer(reseller)
    own = client.create_bucket()

    assert ostor.read(f"GET users&emailAddress={client.email}", USER)["UserId"] == client.id
    ostor.refuses(f"GET users&emailAddress={customer.email}", "NoSuchUser")
    assert {user["UserId"] for user in ostor.send("GET users").json()["Users"]} == {
        reseller.id,
        client.id,
    }
    assert [each["name"] for each in ostor.buckets()] == [own]
    ostor.do(f"PUT quotas&id={client.id}&quota-size=2")
    ostor.do(f"PUT limits&id={client.id}&ops&default=6000")
    assert (ostor.quota(f"id={client.id}"), ostor.limits(f"id={client.id}")[0]) == ("2", "100.00")

    Ostor(root).totals_after(customer.id, 1)
    assert ostor.totals_after(client.id, 1)["put"] == 1
    assert ostor.usage_items(customer.id) == []
    ostor.refuses(f"DELETE usage&obj={ostor.usage_names()[0]}", "AccessDenied")

    totals_after(reseller, client.keys.access, 1)
    reseller.send("GET", f"/riak-cs/usage/{customer.keys.access}?a").expect(404)
    client.send("GET", f"/riak-cs/usage/{reseller.keys.access}?a").expect(403)


def test_a_named_account_moves_with_its_members(weirgate, shop, reseller):
    admin = Admin(reseller)
    account = admin.send(f"POST account?name={unique('account')}").json()["id"]
    member = unique("member")
    admin.send(f"PUT user?uid={member}&display-name=Member&account-id={account}").expect(200)

    assert f"move {account} instead" in weirgate.fails("user set --customer-of=", member)
    weirgate("user set --customer-of=", account)

    admin.read(f"GET user?uid={member}", ceph_shapes.ERROR, 404)
    assert shop.json("user show", reseller.id)["with_customers"]["customers"] == 0
