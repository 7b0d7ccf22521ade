//! Caps that a plugin defines for its own routes.

use serde_json::json;

use crate::harness::Server;
use crate::plugins::support::{PLUGINS, Probe, refused};

fn declaring(cap: &str) -> Probe {
    let mut probe = Probe::named("probe").asking(&["users:read", "usage:read"]).routes(json!([
        { "subresource": "probe", "methods": ["GET"], "access": format!("cap:{cap}=read") },
        { "subresource": "probe", "methods": ["POST"], "access": format!("cap:{cap}=write") },
    ]));
    probe.manifest["caps"] = json!({ cap: "see and issue invoices" });
    probe
}

#[test]
fn a_declared_cap_admits_to_its_routes_and_to_nobodys_data() {
    let server = Server::start();
    let clerk = server.customer("clerk");
    let other = server.customer("other");
    let caps = format!("/admin/user?caps&uid={}&user-caps=invoices=read", clerk.id);
    server.root().put(&caps).fails(400, "InvalidCapability");
    declaring("invoices").install(&server);
    clerk.get("/?probe").fails(403, "AccessDenied");

    server.root().put(&caps).ok();
    clerk.get("/?probe").ok();
    clerk.post("/?probe").fails(403, "AccessDenied");
    for step in ["find", "list-users", "stored", "hours"] {
        clerk.get(&format!("/?probe&do={step}&user={}", other.id)).fails(403, "AccessDenied");
    }

    server.root().delete(&format!("{PLUGINS}/probe?purge")).ok();
    assert_eq!(server.root().delete(&caps).ok().json(), json!([]));
}

#[test]
fn a_cap_must_be_declared_and_cannot_be_one_of_the_gateways() {
    let server = Server::start();
    let undeclared = Probe::named("probe").open_to("cap:invoices=read");
    assert!(refused(&undeclared.upload(&server, ""), 400).contains("cap invoices is not declared"));
    for own in ["users", "roles"] {
        assert!(refused(&declaring(own).upload(&server, ""), 400).contains("cannot be declared"), "{own}");
    }
}
