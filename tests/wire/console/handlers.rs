//! The console goes through the same plugins as the command line.

use serde_json::json;

use super::Session;
use crate::harness::Server;
use crate::plugins::support::{PLUGINS, Probe, refused};

#[test]
fn the_console_has_no_way_around_a_removed_or_replaced_handler() {
    let server = Server::start();
    let app = server.customer("app");
    let operator = Session::of(&server, &server.root());
    let customer = Session::of(&server, &app);
    assert_eq!(customer.get("me")["id"], app.id);
    assert_eq!(customer.get("me/history?span=week")["step_seconds"], 6 * 3600);

    for (handler, route) in [("users", "me"), ("usage", "me/history")] {
        server.root().delete(&format!("{PLUGINS}/{handler}")).ok();
        assert!(refused(&customer.request("GET", route), 501).contains(&format!("restore {handler}")));
    }
    Probe::named("quotas")
        .routes(json!([{ "path": "/_weirgate/quotas", "methods": ["GET"] }]))
        .install(&server);
    let refusing = operator.request("GET", "quotas/app?do=fail&name=too-large&message=No.");
    assert_eq!(refused(&refusing, 400), "No.");
    assert_eq!(operator.status("quotas/app?status=409"), 409);
}
