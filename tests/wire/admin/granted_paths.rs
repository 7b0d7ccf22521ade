//! Paths that a bucket could have, and that the operator gives to a plugin.

use serde_json::json;

use crate::harness::Server;
use crate::plugins::support::{PLUGINS, Probe, ask, refused};

fn serving(name: &str, path: &str) -> Probe {
    Probe::named(name).routes(json!([{ "path": path, "methods": ["GET"] }])).asking(&["path:/billing"])
}

#[test]
fn a_path_is_served_only_once_it_is_asked_for_and_granted() {
    let server = Server::start();
    let billing = serving("billing", "/billing/*/invoices");
    assert!(
        refused(&billing.clone().asking(&[]).upload(&server, ""), 400).contains("capability path:/billing")
    );
    assert!(refused(&billing.upload(&server, ""), 400).contains("--allow path:/billing"));
    for taken in ["path:/swift", "path:/_weirgate", "path:/a/b", "path:billing"] {
        assert!(
            refused(&billing.clone().asking(&[taken]).upload(&server, ""), 400).contains("one path segment")
        );
    }
    billing.install(&server);
    assert_eq!(ask(&server, "/billing/app/invoices/7"), "probe-edition-A");
    server.root().get("/billing/app").fails(404, "NoSuchBucket");

    let second = serving("second", "/billing/prices");
    assert!(refused(&second.upload(&server, &second.grant()), 400).contains("billing has the path /billing"));
}

#[test]
fn no_bucket_has_the_name_while_the_path_is_served() {
    let mut server = Server::start();
    let billing = serving("billing", "/billing/invoices");
    billing.install(&server);
    server.restart();
    let app = server.customer("app");
    app.put("/billing").fails(400, "InvalidBucketName");
    let rename = format!("/admin/bucket?bucket=app&uid={}&new-bucket-name=billing", app.id);
    server.root().put(&rename).fails(400, "InvalidArgument");

    server.root().delete(&format!("{PLUGINS}/billing")).ok();
    app.put("/billing").ok();
    app.put("/billing/invoices").body("mine").ok();
    let rollback = server.root().post(&format!("{PLUGINS}/billing/rollback?confirm"));
    assert!(refused(&rollback, 400).contains("would hide the bucket billing"));
    assert_eq!(app.get("/billing/invoices").ok().text(), "mine");
}

#[test]
fn a_tenants_bucket_keeps_its_name_too() {
    let server = Server::start();
    server.root().put("/admin/user?uid=acme$app&display-name=App&access-key=ACME&secret-key=secret").ok();
    server.root().with_keys("ACME", "secret").put("/billing").ok();
    let billing = serving("billing", "/billing");
    assert!(
        refused(&billing.upload(&server, &billing.grant()), 400).contains("hide the bucket acme/billing")
    );
}
