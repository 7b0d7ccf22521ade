//! No plugin can lock an operator out.

use serde_json::json;

use super::support::{PLUGINS, Probe, ask, narrow, patch, queue, refused, status, wait_for_queue};
use super::upstream::{CAPABILITY, Upstream, server_with_egress};
use crate::harness::{Server, wait_until};

fn restart(server: &mut Server, arguments: &[&str]) {
    server.arguments = arguments.iter().map(|argument| argument.to_string()).collect();
    server.restart();
}

#[test]
fn safe_mode_runs_the_built_ins_as_they_ship_and_nothing_else() {
    let mut server = Server::start();
    let app = server.customer("photos");
    let users = json!([{ "subresource": "ostor-users", "methods": ["GET"] }]);
    Probe::named("ostor-users").routes(users).install(&server);
    Probe::named("judge").start(&server, json!({ "policy": true }), "policy", "do=trap");
    Probe::named("counter").start(&server, json!({ "events": ["object-created"] }), "event", "do=count");
    let create = server.root().post("/_weirgate/users");
    refused(&create, 503);

    restart(&mut server, &["--safe-mode"]);
    create.ok();
    assert!(ask(&server, "/?ostor-users").contains("photos@example.com"));
    assert!(server.root().get("/?counter").fails(501, "NotImplemented").contains("safe mode"));
    assert_eq!(status(&server, "ostor-users")["source"], "override");
    let own_key = app.post(&format!("/_weirgate/users/{}/keys", app.id));
    assert!(refused(&own_key, 503).contains("is off in safe mode"));
    app.put("/photos/a").body("x").ok();
    assert_eq!(queue(&server, "counter"), [1, 0, 0]);
    server.root().delete(&format!("{PLUGINS}/judge")).ok();

    restart(&mut server, &[]);
    own_key.ok();
    wait_for_queue(&server, "counter", [0; 3]);
    assert_eq!(ask(&server, "/?counter&do=get&key=count"), "1");
    assert_eq!(ask(&server, "/?ostor-users"), "probe-edition-A");
}

#[test]
fn uploads_that_a_disabled_guard_covers_are_refused() {
    let mut server = Server::start();
    let [app, bot] = ["photos", "logs"].map(|name| server.customer(name));
    Probe::named("probe").start(&server, json!({ "guard": true }), "guard", "do=tag");
    narrow(&server, "probe", json!({ "buckets": ["photos"], "on_failure": "allow" })).ok();
    patch(&server, "upload-guard", "config", json!({ "max-size": "5B" })).ok();

    restart(&mut server, &["--safe-mode"]);
    assert!(app.put("/photos/a").body("x").fails(503, "ServiceUnavailable").contains("safe mode"));
    bot.put("/logs/a").body("x").ok();
    bot.put("/logs/a").body("too large").fails(403, "AccessDenied");
}

#[test]
fn built_ins_and_guards_answer_while_other_plugins_hold_every_instance() {
    let (server, upstream) = (server_with_egress(), Upstream::start());
    server.root().put("/bucket").ok();
    patch(&server, "upload-guard", "config", json!({ "max-size": "5B" })).ok();
    let names = ["a", "b", "c", "d", "e"].map(|letter| format!("hog-{letter}"));
    for name in &names {
        Probe::named(name).asking(&[CAPABILITY]).install(&server);
        patch(&server, name, "limits", json!({ "memory": "8MiB", "concurrency": 32, "time": "600s" })).ok();
    }
    let mut calls = Vec::new();
    let held =
        Vec::from_iter(names.iter().flat_map(|name| [name; 32]).enumerate().filter_map(|(number, name)| {
            let mut connection = server.root().connect();
            connection
                .write(
                    &server
                        .root()
                        .get(&format!("/?{name}&do=fetch&url={}", upstream.url()))
                        .v4()
                        .head_bytes(),
                )
                .unwrap();
            calls.push(connection);
            (number < 128).then(|| upstream.connection())
        }));
    wait_until("the last calls to wait for an instance", || status(&server, "hog-e")["running"] == 32);
    assert!(!upstream.has_caller());

    server.root().post("/_weirgate/users").ok();
    assert!(ask(&server, "/?ostor-users").contains("root@localhost"));
    server.root().put("/bucket/a").body("x").ok();
    drop(held);
}
