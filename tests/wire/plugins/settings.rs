//! Settings that a manifest declares, and errors with a status of their own.

use serde_json::json;

use super::commands::weirgate;
use super::support::{PLUGINS, Probe, ask, log, patch, refused, status, succeeds};
use crate::harness::Server;

fn declaring() -> Probe {
    Probe::named("probe").with(
        "settings",
        json!({
            "size": { "type": "size", "default": "1KiB" },
            "count": { "type": "integer", "min": 1, "max": 9 },
            "on": { "type": "boolean" },
            "colour": { "type": "choice", "choices": ["red", "blue"], "needs": ["count"] },
            "ranges": { "type": "addresses" },
            "pin": { "type": "integer", "secret": true },
        }),
    )
}

#[test]
fn the_plugin_gets_plain_values_and_defaults() {
    let server = Server::start();
    declaring().install(&server);
    let value = |key: &str| ask(&server, &format!("/?probe&do=config&key={key}"));
    assert_eq!([value("size"), value("on")], ["1024", ""]);
    let typed =
        json!({ "size": " 2 MB", "count": 3, "on": "Yes", "colour": "RED", "ranges": "10.1.2.3/8, ::1" });
    patch(&server, "probe", "config", typed).ok();
    assert_eq!(
        ["size", "count", "on", "colour", "ranges"].map(value),
        ["2000000", "3", "true", "red", "10.0.0.0/8,::1/128"]
    );
}

#[test]
fn a_value_that_does_not_fit_is_refused_with_the_reason() {
    let server = Server::start();
    declaring().install(&server);
    for (changes, cause) in [
        (json!({ "count": 10 }), "a whole number from 1 up to 9"),
        (json!({ "count": 1, "colour": "green" }), "one of red, blue"),
        (json!({ "colour": "red" }), "needs the setting count"),
        (json!({ "color": "red" }), "It has colour, count"),
        (json!({ "size": "" }), "empty"),
        (json!({ "pin": "hush-hush" }), "a whole number."),
    ] {
        let message = refused(&patch(&server, "probe", "config", changes), 400);
        assert!(message.contains(cause) && !message.contains("hush"), "{message}");
    }
    patch(&server, "probe", "config", json!({ "on": "true" })).ok();
    let stricter = declaring().with("settings", json!({ "on": { "type": "integer" } }));
    assert!(refused(&stricter.upload(&server, ""), 400).contains("The setting on does not fit"));
}

#[test]
fn only_secrets_are_hidden() {
    let server = Server::start();
    declaring().install(&server);
    let shown = succeeds(&mut weirgate(&server, "plugin config probe count=3 pin=20262027"));
    assert!(shown.contains("(not set)") && !shown.contains("20262027"), "{shown}");
    let config = server.root().get(&format!("{PLUGINS}/probe/config")).ok().json();
    assert_eq!(config, json!({ "count": "3", "pin": "(hidden)", "size": "1KiB" }));
    ask(&server, "/?probe&do=log-config&key=pin");
    assert_eq!(log(&server, "probe"), ["[secret]"]);
}

#[test]
fn triggers_are_off_until_the_required_settings_are_set() {
    let (server, root) = Server::with_bucket();
    let settings = json!({ "guard": {}, "licence": { "required": true } });
    Probe::named("probe").with("settings", settings).start(
        &server,
        json!({ "guard": true }),
        "guard",
        "do=trap",
    );
    assert_eq!(status(&server, "probe")["idle"], "It is idle until you set licence.");
    root.put("/bucket/a").body("x").ok();
    patch(&server, "probe", "config", json!({ "licence": "1" })).ok();
    root.put("/bucket/a").body("x").fails(503, "ServiceUnavailable");
}

#[test]
fn an_error_can_name_its_own_status() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    let fail = |name: &str| server.root().get(&format!("/?probe&do=fail&name={name}&message=Pay."));
    assert_eq!(fail("402-payment-required").fails(402, "PaymentRequired"), "Pay.");
    fail("200-fine").fails(500, "200Fine");
}
