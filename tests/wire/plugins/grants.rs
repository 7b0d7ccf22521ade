//! What one version hands on to the next, and what takes the operator's consent.

use std::fs;

use serde_json::json;

use super::commands::weirgate;
use super::support::{PLUGINS, Probe, ask, fails, last_audited, patch, refused, status, succeeds};
use crate::harness::Server;

fn reader() -> Probe {
    Probe::named("probe").asking(&["users:read"])
}

#[test]
fn an_upgrade_opens_a_route_only_with_consent() {
    let server = Server::start();
    for (before, after, widens) in [
        ("system", "public", true),
        ("system", "cap:users=read", true),
        ("cap:users=read", "cap:usage=read", true),
        ("cap:users=read", "self", true),
        ("self", "public", true),
        ("public", "self", false),
        ("self", "cap:users=read", false),
        ("cap:users=read", "system", false),
    ] {
        reader().open_to(before).install(&server);
        let reply = reader().open_to(after).upload(&server, "").send();
        assert_eq!(reply.status, if widens { 409 } else { 200 }, "{before} to {after}: {reply:?}");
        assert_eq!(status(&server, "probe")["routes"][0]["access"], if widens { before } else { after });
    }

    let mut unmetered = reader();
    unmetered.manifest["metered"] = json!("never");
    assert!(refused(&unmetered.upload(&server, ""), 409).contains("out of bills and rate limits"));
    let opened = Probe::named("ostor-users").open_to("public");
    assert!(refused(&opened.upload(&server, ""), 409).contains("opens GET /?ostor-users to public"));
}

#[test]
fn a_wider_route_does_not_keep_acting_as_the_system_unasked() {
    let server = Server::start();
    reader().upload(&server, "allow=users:read&as-system").ok();
    let public = reader().open_to("public");
    for query in ["", "confirm"] {
        assert!(refused(&public.upload(&server, query), 400).contains("--as-system or --as-caller"));
    }
    refused(&public.upload(&server, "as-system"), 409);
    server.anonymous().get("/?probe&do=list-users").fails(403, "AccessDenied");

    public.upload(&server, "as-system&confirm").ok();
    assert_eq!(server.anonymous().get("/?probe&do=list-users").ok().text(), "1");
    let grant = "plugin probe granted: capabilities = users:read; as system = true; \
                 routes = GET POST /?probe (public)";
    assert_eq!(last_audited(&server), ["plugin probe: install", grant]);
}

#[test]
fn another_plugin_of_the_same_name_inherits_nothing_unasked() {
    let server = Server::start();
    reader().install(&server);
    patch(&server, "probe", "config", json!({ "token": "hush" })).ok();
    let elsewhere = reader().edition('B').routes(json!([{ "subresource": "other", "methods": ["GET"] }]));
    let mut described = reader().edition('B');
    described.manifest["description"] = json!("Something else");

    for (stranger, sign) in [(&elsewhere, "adds the route GET /?other"), (&described, "Something else")] {
        let message = refused(&stranger.upload(&server, ""), 409);
        let kept = "It keeps the capability users:read, its settings (token), its stored data.";
        assert!(message.contains(sign) && message.contains(kept), "{message}");
    }
    assert_eq!(ask(&server, "/?probe"), "probe-edition-A");

    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    assert!(refused(&elsewhere.upload(&server, "allow=users:read"), 409).contains("its settings (token)"));
}

#[test]
fn the_command_shows_what_carries_over_and_asks_before_it_widens() {
    let server = Server::start();
    reader().install(&server);
    for (name, probe) in [("same", reader().edition('B')), ("wider", reader().open_to("public"))] {
        fs::write(server.folder.path().join(name), probe.file()).unwrap();
    }
    let shown = succeeds(&mut weirgate(&server, "plugin install same"));
    for line in ["It serves GET POST /?probe (system).", "It keeps the capability users:read."] {
        assert!(shown.contains(line), "{shown}");
    }

    let question = fails(&mut weirgate(&server, "plugin install wider"));
    assert!(question.contains("opens GET /?probe to public, where it was system"), "{question}");
    assert!(question.ends_with("its stored data. Add --yes to go ahead.\n"), "{question}");
    server.anonymous().get("/?probe").fails(403, "AccessDenied");
    succeeds(&mut weirgate(&server, "plugin install wider --yes"));
    server.anonymous().get("/?probe").ok();
}

#[test]
fn a_rollback_never_brings_back_as_system_and_widens_only_with_consent() {
    let server = Server::start();
    reader().open_to("public").upload(&server, "allow=users:read&as-system").ok();
    reader().open_to("public").edition('B').upload(&server, "as-system=false").ok();
    Probe::named("probe").edition('C').upload(&server, "").ok();

    let question = fails(&mut weirgate(&server, "plugin rollback probe"));
    assert!(question.contains("gets the capability users:read back; opens GET /?probe"), "{question}");
    assert_eq!(ask(&server, "/?probe"), "probe-edition-C");
    succeeds(&mut weirgate(&server, "plugin rollback probe --yes"));

    assert!(succeeds(&mut weirgate(&server, "plugin rollback probe")).starts_with("probe A is running"));
    assert_eq!(status(&server, "probe")["as_system"], false);
    server.anonymous().get("/?probe&do=list-users").fails(403, "AccessDenied");
}

#[test]
fn settings_are_shown_only_on_request_and_the_audit_log_says_so() {
    let server = Server::start();
    reader().install(&server);
    let hidden = json!({ "token": "(hidden)" });
    assert_eq!(patch(&server, "probe", "config", json!({ "token": "hush" })).ok().json(), hidden);
    assert_eq!(server.root().get(&format!("{PLUGINS}/probe/config")).ok().json(), hidden);
    refused(&patch(&server, "probe", "config", hidden), 400);
    assert_eq!(last_audited(&server), ["plugin probe: config", "plugin probe: setting token set"]);

    assert_eq!(ask(&server, &format!("{PLUGINS}/probe/config?secrets")), r#"{"token":"hush"}"#);
    assert_eq!(last_audited(&server), ["plugin probe: setting token shown"]);
}
