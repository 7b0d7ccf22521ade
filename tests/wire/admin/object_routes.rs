//! A plugin's routes on objects.

use serde_json::json;

use crate::harness::Server;
use crate::plugins::support::{PLUGINS, Probe, refused};

fn install(server: &Server) {
    let routes = json!([
        { "subresource": "redact", "object": true, "methods": ["GET"], "access": "s3:GetObject" },
        { "subresource": "redact", "object": true, "methods": ["POST"], "access": "s3:DeleteObject" },
    ]);
    Probe::named("redact").routes(routes).install(server);
}

#[test]
fn the_plugin_answers_in_place_of_the_object_and_learns_its_key() {
    let server = Server::with(&["--domain", "s3.test"]);
    install(&server);
    let owner = server.customer("owner");
    owner.put("/owner/a%20b/c").body("raw").ok();

    assert_eq!(owner.get("/owner/a%20b/c?redact&do=object-key").ok().text(), "a b/c");
    assert_eq!(
        owner.get("/a%20b/c?redact&do=object-key").header("host", "owner.s3.test").ok().text(),
        "a b/c"
    );
    assert_eq!(owner.get("/owner/a%20b/c").ok().text(), "raw");
    owner.get("/owner/missing?redact").fails(404, "NoSuchKey");
    owner.get("/nowhere/key?redact").fails(404, "NoSuchBucket");
    owner.put("/owner/a%20b/c?redact=1").fails(405, "MethodNotAllowed");
}

#[test]
fn the_bucket_and_the_object_decide_as_in_s3() {
    let server = Server::start();
    install(&server);
    let owner = server.customer("owner");
    let guest = server.customer("guest");
    owner.put("/owner/private").ok();
    owner.put("/owner/public").header("x-amz-acl", "public-read").ok();
    owner.put("/owner/inbox/letter").ok();
    let statement = json!({
        "Effect": "Allow", "Principal": "*", "Action": "s3:DeleteObject", "Resource": "arn:aws:s3:::owner/inbox/*",
    });
    owner.put("/owner?policy").body(json!({ "Statement": [statement] }).to_string()).ok();

    for client in [&*guest, &server.anonymous(), &server.root()] {
        client.get("/owner/public?redact").ok();
        client.post("/owner/inbox/letter?redact").ok();
        for key in ["private", "missing", "inbox/letter"] {
            client.get(&format!("/owner/{key}?redact")).fails(403, "AccessDenied");
        }
        client.post("/owner/public?redact").fails(403, "AccessDenied");
    }
    server.root().post(&format!("/?ostor-users&id={}&disable", owner.id)).ok();
    guest.get("/owner/public?redact").fails(403, "UserSuspended");
}

#[test]
fn a_removed_plugins_route_never_reaches_the_object() {
    let server = Server::start();
    install(&server);
    let owner = server.customer("owner");
    owner.put("/owner/key").body("raw").ok();
    server.root().delete(&format!("{PLUGINS}/redact")).ok();
    for method in ["GET", "PUT", "DELETE"] {
        for query in ["redact", "redact=1"] {
            owner.request(method, &format!("/owner/key?{query}")).fails(501, "NotImplemented");
        }
    }
    assert_eq!(owner.get("/owner/key").ok().text(), "raw");
}

#[test]
fn a_route_that_mixes_objects_with_something_else_is_refused() {
    let server = Server::start();
    for (mut route, named) in [
        (json!({ "subresource": "acl", "object": true }), "itself serves /BUCKET/KEY?acl"),
        (json!({ "object": true }), "itself serves /BUCKET/KEY."),
        (json!({ "subresource": "x", "object": true, "bucket": true }), "cannot have \"object\""),
        (
            json!({ "subresource": "x", "object": true, "access": "s3:ListBucket" }),
            "not an action on an object",
        ),
        (json!({ "subresource": "x", "bucket": true, "access": "s3:GetObject" }), "needs \"object\": true"),
    ] {
        route["methods"] = json!(["GET"]);
        let message = refused(&Probe::named("rival").routes(json!([route])).upload(&server, ""), 400);
        assert!(message.contains(named), "{message}");
    }
}
