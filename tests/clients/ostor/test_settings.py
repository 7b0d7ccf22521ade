import pytest

from harness.customers import create_customer
from harness.ostor import Ostor

DEFAULTS = {
    "OS.max_count": 100,
    "OS.max_size": 1000,
    "cfg.autosplit.enabled": 1,
    "cfg.autosplit.max_active": 1,
    "ostor.default_cors.enabled": 1,
}


def settings(ostor):
    return ostor.read("GET settings", dict.fromkeys(DEFAULTS, int))


def test_settings_start_at_their_defaults(ostor):
    assert settings(ostor) == DEFAULTS


def test_each_setting_takes_the_end_of_its_range_and_outlives_a_restart(own_server):
    changed = dict(zip(DEFAULTS, [65536, 16000, 0, 2**31, 0], strict=True))
    for name, value in changed.items():
        Ostor(own_server.root).do(f"PUT settings&name={name}&value={value}")

    own_server.restart()

    assert settings(Ostor(own_server.root)) == changed


def test_default_cors_allows_any_origin_until_it_is_turned_off(own_server):
    bucket = create_customer(own_server.root).create_bucket()
    browser = own_server.root.with_keys(None)
    asking = {"Origin": "https://app.example.com", "Access-Control-Request-Method": "PUT"}

    allowed = browser.send("OPTIONS", f"/{bucket}/key", headers=asking).expect(200)
    Ostor(own_server.root).do("PUT settings&name=ostor.default_cors.enabled&value=0")
    refused = browser.send("OPTIONS", f"/{bucket}/key", headers=asking).expect(403)

    assert allowed.headers["Access-Control-Allow-Origin"] in ("*", asking["Origin"])
    assert "Access-Control-Allow-Origin" not in refused.headers


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ("value=1", "name"),
        ("name=nonsense&value=1", "name"),
        ("name=OS.max_count", "value"),
        ("name=OS.max_count&value=abc", "value"),
        ("name=OS.max_count&value=0", "value"),
        ("name=OS.max_count&value=65537", "value"),
        ("name=OS.max_size&value=0", "value"),
        ("name=OS.max_size&value=16001", "value"),
        ("name=cfg.autosplit.enabled&value=2", "value"),
        ("name=cfg.autosplit.max_active&value=-1", "value"),
        ("name=cfg.autosplit.max_active&value=2147483649", "value"),
        ("name=ostor.default_cors.enabled&value=2", "value"),
    ],
)
def test_a_wrong_parameter_is_named_and_changes_nothing(ostor, parameters, named):
    ostor.refuses(f"PUT settings&{parameters}", "InvalidArgument", named)
    assert settings(ostor) == DEFAULTS
