use serde_json::json;

use super::support::{PLUGINS, Probe, ask, customer, patch, patched, refused, status};
use crate::harness::{MIB, Server};

#[test]
fn a_file_that_cannot_run_is_refused_with_advice_and_the_running_version_stays() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    let good = Probe::named("probe").edition('B').file();
    let code = weirgate_package::split(&good).unwrap().code.into_owned();
    let with_manifest =
        |manifest: &str| weirgate_package::attach_manifest(&code, manifest.as_bytes()).unwrap();
    let changed = |field: &str, value| {
        let mut probe = Probe::named("probe");
        probe.manifest[field] = value;
        probe.file()
    };

    for (file, fault, advice) in [
        (b"".to_vec(), "not WebAssembly", "weirgate plugin build"),
        (b"#!/bin/sh\n".to_vec(), "not WebAssembly", "weirgate plugin build"),
        (b"\0asm\x01\0\0\0".to_vec(), "core WebAssembly module", "weirgate plugin build"),
        (good[..good.len() / 2].to_vec(), "truncated", "copy it again"),
        (good[..good.len() - 1].to_vec(), "truncated", "copy it again"),
        (code.clone(), "no manifest", "weirgate plugin build"),
        (patched(&good, "plugin/users", "plugin/!sers"), "did not compile", "Build it again"),
        (
            patched(&good, "@1.1.0", "@1.9.0"),
            "interface 1.9.0, and this gateway has 1.1.0",
            "Upgrade the gateway",
        ),
        (patched(&good, "@1.1.0", "@2.0.0"), "interface 2.0.0", "Upgrade the gateway"),
        (
            patched(&good, "plugin/handler", "plugin/handlez"),
            "does not export weirgate:plugin/handler",
            "plugin!",
        ),
        (patched(&good, "plugin/clock", "plugin/clogs"), "weirgate:plugin/clogs", "unchanged interface"),
        (with_manifest("{"), "EOF", "plugin.json"),
        (changed("manifest", json!(2)), "format is 2", "Upgrade the gateway"),
        (changed("name", json!("My Plugin")), "not a plugin name", "lower-case"),
        (changed("capabilites", json!([])), "unknown field `capabilites`", "`capabilities`"),
        (changed("capabilities", json!(["users:all"])), "\"users:all\" is not a capability", "users:read"),
        (changed("routes", json!([])), "1 to 128 routes", "plugin.json"),
        (Probe::named("probe").open_to("everyone").file(), "not an access", "public"),
        (Probe::named("probe").open_to("s3:ListBucket").file(), "s3:ListBucket", "\"bucket\": true"),
    ] {
        let message = refused(&server.root().post(PLUGINS).body(file), 400);
        assert!(message.contains(fault) && message.contains(advice), "{fault}: {message}");
        assert_eq!(ask(&server, "/?probe"), "probe-edition-A");
    }
    assert_eq!(status(&server, "probe")["history"].as_array().unwrap().len(), 1);
}

#[test]
fn a_component_that_is_too_large_is_refused_before_it_is_sent() {
    let server = Server::start();
    let mut connection = server.root().connect();
    connection
        .write(&server.root().post(PLUGINS).header("content-length", 64 * MIB + 1).head_bytes())
        .unwrap();
    assert_eq!(connection.read_response().unwrap().status, 400);
}

#[test]
fn a_route_that_is_taken_is_refused_by_name() {
    let server = Server::start();
    for (route, status, named) in [
        (json!({ "subresource": "ostor-users" }), 409, "ostor-users already serves /?ostor-users"),
        (json!({ "subresource": "acl", "bucket": true }), 400, "itself serves /BUCKET?acl"),
        (json!({ "subresource": "prefix", "bucket": true }), 400, "itself serves /BUCKET?prefix"),
        (json!({ "bucket": true }), 400, "itself serves /BUCKET."),
        (json!({}), 400, "itself serves /."),
        (json!({ "path": "/photos" }), 400, "itself serves /photos"),
        (json!({ "path": "/swift/v1" }), 400, "itself serves /swift/v1"),
        (json!({ "path": "/_weirgate/plugins" }), 400, "itself serves /_weirgate/plugins"),
        (json!({ "path": "/admin/../photos" }), 400, "/admin/../photos"),
    ] {
        let mut route = route;
        route["methods"] = json!(["GET"]);
        let message = refused(&Probe::named("rival").routes(json!([route])).upload(&server, ""), status);
        assert!(message.contains(named), "{message}");
    }
    refused(&server.root().get(&format!("{PLUGINS}/rival")), 404);
}

#[test]
fn a_rollback_cannot_take_back_a_route_that_has_a_new_holder() {
    let server = Server::start();
    let on = |subresource: &str| json!([{ "subresource": subresource, "methods": ["GET"] }]);
    Probe::named("first").routes(on("shared")).install(&server);
    Probe::named("first").routes(on("elsewhere")).install(&server);
    Probe::named("second").routes(on("shared")).edition('B').install(&server);

    let message = refused(&server.root().post(&format!("{PLUGINS}/first/rollback")), 409);
    assert!(message.contains("second already serves /?shared"), "{message}");
    assert_eq!(ask(&server, "/?shared"), "probe-edition-B");
}

#[test]
fn only_a_system_user_who_signs_the_whole_request_manages_plugins() {
    let server = Server::start();
    let app = customer(&server, "app@example.com").client;
    for client in [app, server.anonymous()] {
        client.get(PLUGINS).fails(403, "AccessDenied");
        client.post(PLUGINS).body("x").fails(403, "AccessDenied");
        client.delete(&format!("{PLUGINS}/ostor-users")).fails(403, "AccessDenied");
    }
    assert!(server.root().get(PLUGINS).v2(PLUGINS).fails(403, "AccessDenied").contains("version 4"));
    let swapped_body = Probe::named("probe").upload(&server, "").v4().body(Probe::named("other").file());
    swapped_body.fails(400, "XAmzContentSHA256Mismatch");
}

#[test]
fn bad_settings_are_named_and_change_nothing() {
    let server = Server::start();
    let before = Probe::named("probe").install(&server)["limits"].clone();
    for (changes, named) in [
        (json!({ "cpu": "1s", "memroy": "8MiB" }), "\"memroy\" is not a limit"),
        (json!({ "cpu": "abc" }), "cpu cannot be \"abc\""),
        (json!({ "cpu": 5 }), "written like 5s"),
        (json!({ "concurrency": -1 }), "from 1 to 32"),
        (json!({ "memory": "1GiB" }), "memory times concurrency"),
        (json!(["cpu"]), "JSON object"),
    ] {
        let message = refused(&patch(&server, "probe", "limits", changes), 400);
        assert!(message.contains(named), "{message}");
    }
    refused(&patch(&server, "probe", "config", json!({ "big": "x".repeat(MIB) })), 400);
    refused(&patch(&server, "missing", "config", json!({})), 404);
    refused(&server.root().post(&format!("{PLUGINS}/probe/restore")), 400);
    assert_eq!(status(&server, "probe")["limits"], before);
}
