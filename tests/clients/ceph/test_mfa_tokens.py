"""`/admin/user?mfa`."""

import pytest

from harness.ceph import Admin
from harness.mfa import TOKEN, Device

TOKENS = {"entries": [TOKEN]}
SEED = "totp-seed=" + "ab" * 15


def test_tokens_are_created_listed_and_removed(admin, customer):
    mfa = f"user?mfa&uid={customer.id}"
    phone = admin.read(f"PUT {mfa}&totp-serial=phone&{SEED}", TOKEN)
    assert (phone["step_size"], phone["window"], phone["time_ofs"]) == (30, 2, 0)
    fob = admin.read(f"PUT {mfa}&totp-serial=%3Cfob%26%3E&{SEED}&totp-seconds=60", TOKEN)
    admin.refuses(f"PUT {mfa}&totp-serial=phone&{SEED}", 409, "MfaTokenExists")
    assert admin.read(f"GET {mfa}", TOKENS) == {"entries": [phone, fob]}
    assert admin.read(f"GET {mfa}&totp-serial=phone", TOKEN) == phone
    assert admin.user(customer.id)["mfa_ids"] == ["phone", "<fob&>"]

    admin.do(f"DELETE {mfa}&totp-serial=phone")
    assert admin.read(f"GET {mfa}", TOKENS) == {"entries": [fob]}
    for method in ("GET", "DELETE"):
        admin.refuses(f"{method} {mfa}&totp-serial=phone", 404, "NoSuchMfaToken")
    admin.refuses("GET user?mfa&uid=nobody", 404, "NoSuchUser")


def test_a_check_passes_once_and_only_within_the_window(root, admin, customer):
    device = Device(step=60).enrol(root, customer.id, window=2)
    check = f"POST user?mfa&check&uid={customer.id}&totp-serial=phone&totp-pin="
    for steps in (-3, 4):
        assert "wrong" in admin.refuses(check + device.code(steps), 403, "AccessDenied")
    for steps in (-1, 2):
        admin.read(check + device.code(steps), TOKEN)
        assert "used" in admin.refuses(check + device.code(steps), 403, "AccessDenied")


@pytest.mark.parametrize("ahead", [1000, -1000])
def test_a_resync_follows_a_device_whose_clock_is_hours_off(root, customer, ahead):
    admin, device = Admin(root), Device().enrol(root, customer.id, window=2)
    token = f"POST user?mfa&uid={customer.id}&totp-serial=phone"
    earlier, present, later = (f"totp-pin={device.code(ahead + steps)}" for steps in (-1, 0, 1))
    admin.refuses(f"{token}&check&{present}", 403, "AccessDenied")
    admin.refuses(f"{token}&resync&{earlier}&{later}", 403, "AccessDenied")
    admin.refuses(f"{token}&resync&{present}", 400, "InvalidArgument")

    offset = admin.read(f"{token}&resync&{earlier}&{present}", TOKEN)["time_ofs"]
    assert offset in (ahead * 30, ahead * 30 - 30)
    admin.refuses(f"{token}&check&{present}", 403, "AccessDenied")
    admin.read(f"{token}&check&{later}", TOKEN)


@pytest.mark.parametrize(
    "parameters",
    [
        SEED,
        "totp-serial=phone",
        f"totp-serial=my+phone&{SEED}",
        f"totp-serial={'s' * 257}&{SEED}",
        "totp-serial=phone&totp-seed=abcd",
        f"totp-serial=phone&totp-seed={'ab' * 129}",
        f"totp-serial=phone&{SEED}zz",
        f"totp-serial=phone&{SEED}&totp-seed-type=base64",
        f"totp-serial=phone&{SEED}&totp-seconds=0",
        f"totp-serial=phone&{SEED}&totp-window=11",
        f"totp-serial=phone&{SEED}&totp-window=-1",
    ],
    ids=lambda parameters: parameters[-30:],
)
def test_a_bad_token_is_refused(root, customer, parameters):
    Admin(root).refuses(f"PUT user?mfa&uid={customer.id}&{parameters}", 400, "InvalidArgument")
    assert Admin(root).user(customer.id)["mfa_ids"] == []


def test_a_user_has_eight_tokens_at_most_and_they_go_with_the_user(root, customer):
    admin, create = Admin(root), f"PUT user?mfa&uid={customer.id}&{SEED}&totp-serial="
    for number in range(8):
        admin.read(f"{create}{number}", TOKEN)
    admin.refuses(f"{create}8", 400, "InvalidArgument")
    admin.do(f"DELETE user?uid={customer.id}")
    admin.create_customer(uid=customer.id)
    assert admin.user(customer.id)["mfa_ids"] == []


def test_a_users_own_keys_cannot_enrol_a_device_and_a_reader_only_lists(root, customer):
    mfa = f"user?mfa&uid={customer.id}"
    reader = Admin(Admin(root).create_customer("&user-caps=users=read"))
    writer = Admin(Admin(root).create_customer("&user-caps=users=write"))
    for caller in (Admin(customer), reader):
        caller.refuses(f"PUT {mfa}&totp-serial=phone&{SEED}", 403, "AccessDenied")
    token = writer.read(f"PUT {mfa}&totp-serial=phone&{SEED}", TOKEN)
    assert reader.read(f"GET {mfa}", TOKENS) == {"entries": [token]}


def test_the_seed_is_in_no_log_and_not_on_the_disk(own_server):
    root = own_server.root
    device = Device().enrol(root, Admin(root).create_customer(uid="app").id)
    signing_v4 = type(root)(root.endpoint, root.keys, "v4")
    audit = signing_v4.send("GET", "/_weirgate/audit").expect(200).body
    assert b"user app: MFA token phone created" in audit
    kept = audit + own_server.log.read_bytes()
    kept += (own_server.folder / "data/metadata.redb").read_bytes()
    assert device.seed.encode() not in kept
    assert bytes.fromhex(device.seed) not in kept
