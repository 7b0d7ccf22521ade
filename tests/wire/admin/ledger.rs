//! What a plugin learns of usage and of its caller, in the gateway's own terms.

use crate::harness::{Server, wait_until};
use crate::plugins::support::{Probe, ask};

#[test]
fn the_ledger_names_operations_and_classes_as_the_gateway_does() {
    let server = Server::start();
    Probe::named("probe").asking(&["usage:read"]).open_to("self").install(&server);
    let app = server.customer("app");
    let other = server.customer("other");
    app.put("/app/key").body("12345").ok();
    app.get("/app/key").ok();

    let hours = format!("/?probe&do=hours&user={}", app.id);
    for line in [
        r#""PutObject", class: "put", outcome: "success", requests: 1, bytes-in: 5, bytes-out: 0"#,
        r#""GetObject", class: "get", outcome: "success", requests: 1, bytes-in: 0, bytes-out: 5"#,
    ] {
        wait_until(line, || app.get(&hours).ok().text().contains(line));
    }
    other.get(&hours).fails(403, "AccessDenied");
}

#[test]
fn a_plugin_sees_its_callers_address() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    assert!(ask(&server, "/?probe&do=caller").contains(r#"address: Some("127.0.0.1")"#));
}
