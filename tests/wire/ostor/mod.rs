//! The ostor API, as its four built-in plugins serve it.

mod limits;
mod quotas;
mod usage;
mod users;

use crate::harness::Server;

const SUBRESOURCES: [&str; 4] = ["ostor-users", "ostor-limits", "ostor-quotas", "ostor-usage"];

#[test]
fn version_2_may_sign_the_subresource_or_leave_it_out() {
    let server = Server::start();
    let request = || server.root().request("PUT", "/?ostor-limits&emailAddress=root@localhost&ops&default=0");
    request().v2("/?ostor-limits").ok();
    request().v2("/").ok();
    request().v2("/?ostor-users").fails(403, "SignatureDoesNotMatch");
}

#[test]
fn a_method_that_is_not_served_is_refused() {
    let server = Server::start();
    assert!(server.root().put("/?ostor-usage").fails(405, "MethodNotAllowed").contains("GET, DELETE"));
    server.root().post("/?ostor-quotas&default=user").fails(405, "MethodNotAllowed");
}

#[test]
fn the_gateway_has_no_native_copy_of_the_api() {
    let server = Server::start();
    for subresource in SUBRESOURCES {
        server.root().delete(&format!("/_weirgate/plugins/{subresource}")).ok();
        server.root().get(&format!("/?{subresource}")).fails(501, "NotImplemented");
    }
}
