//! Plugins that judge admin changes. `tests/clients/plugins` tries one at every door.

use serde_json::json;

use super::support::{PLUGINS, Probe, ask, last_audited, log, patch, refused};
use crate::harness::Server;

fn judge(server: &Server, capabilities: &[&str], steps: &str) {
    Probe::named("probe").asking(capabilities).start(server, json!({ "policy": true }), "policy", steps);
}

#[test]
fn a_policy_sees_who_asks_and_the_gateway_as_it_would_be() {
    let server = Server::start();
    let app = server.customer("photos");
    judge(&server, &["quotas:read"], "do=tell");
    app.set_quota_gb(2);
    assert_eq!(log(&server, "probe"), [json!(["system", "ostor-quotas", app.id, 2_u64 << 30]).to_string()]);
    app.put("/another-bucket").ok();
    app.put("/photos/a").body("x").ok();
    assert_eq!(log(&server, "probe").len(), 1);
}

#[test]
fn a_policy_that_fails_refuses_and_cannot_prevent_its_removal() {
    let server = Server::start();
    let create = server.root().post("/_weirgate/users");
    judge(&server, &["users:write"], "do=trap");
    for steps in ["do=trap", "do=create", "do=set&key=k"] {
        patch(&server, "probe", "config", json!({ "policy": steps })).ok();
        assert!(refused(&create, 503).contains("the policy probe has failed"));
        assert!(last_audited(&server)[0].starts_with("plugin probe"));
    }
    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    create.ok();
}

#[test]
fn a_policy_judges_its_own_plugins_calls_with_every_slot_taken() {
    let server = Server::start();
    judge(&server, &["users:read", "users:write"], "do=keep-customers");
    patch(&server, "probe", "limits", json!({ "concurrency": 1 })).ok();
    let id = ask(&server, "/?probe&do=create&email=app@example.com");
    let message = server.root().get(&format!("/?probe&do=delete&user={id}")).fails(403, "AccessDenied");
    assert_eq!(message, "The policy probe refuses this: Customers stay.");
}

#[test]
fn a_refused_purge_erases_nothing_even_where_object_lock_would_have_split_it() {
    let server = Server::start();
    let app = server.customer("photos");
    app.put("/photos/a").body("kept").ok();
    app.put("/vault").header("x-amz-bucket-object-lock-enabled", "true").ok();
    let hold = app.put("/vault/a").header("x-amz-object-lock-legal-hold", "ON");
    hold.header("x-amz-checksum-crc32", crate::harness::signing::crc32("x")).body("x").ok();
    judge(&server, &[], "do=keep-customers");
    assert!(
        refused(&server.root().delete(&format!("/_weirgate/users/{}?purge", app.id)), 403)
            .contains("Customers stay")
    );
    assert_eq!(app.get("/photos/a").ok().text(), "kept");
}
