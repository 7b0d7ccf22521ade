//! The operator's API is served by plugins, which can be removed, replaced and restored.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Client, Request, Server};
use crate::plugins::commands::weirgate;
use crate::plugins::support::{PLUGINS, Probe, ask, fails, last_audited, refused, status, succeeds};

const HANDLERS: [&str; 7] = ["users", "keys", "limits", "quotas", "buckets", "usage", "settings"];

fn patch(client: &Client, path: &str, body: Value) -> Request {
    client.request("PATCH", &format!("/_weirgate/{path}")).body(body.to_string())
}

fn apply(server: &Server, row: Value) -> Value {
    server.root().post("/_weirgate/apply").body(json!([row]).to_string()).ok().json()[0].clone()
}

fn import(server: &Server, id: &str, max_bytes: Option<u64>) -> Request {
    let user = json!({
        "origin": "elsewhere", "name": id, "system": false, "suspended": false, "forbidden": [], "caps": {},
        "accounts": [], "subusers": [], "keys": [],
        "quota": { "enabled": max_bytes.is_some(), "max_bytes": max_bytes, "max_objects": null },
    });
    server.root().put(&format!("/_weirgate/users/{id}")).body(user.to_string())
}

/// Installs a built-in's own code as an operator's plugin, with a changed manifest.
fn override_with_own_code(server: &Server, name: &str, change: impl FnOnce(&mut Value)) {
    let parts = weirgate_builtins::COMPONENTS.iter().map(|file| weirgate_package::split(file).unwrap());
    let (code, mut manifest) = parts
        .map(|parts| (parts.code, serde_json::from_slice::<Value>(parts.manifest.unwrap()).unwrap()))
        .find(|(_, manifest)| manifest["name"] == name)
        .unwrap();
    change(&mut manifest);
    let asked = manifest["capabilities"].as_array().unwrap().iter();
    let grant: String = asked.map(|capability| format!("allow={}&", capability.as_str().unwrap())).collect();
    let file = weirgate_package::attach_manifest(&code, manifest.to_string().as_bytes()).unwrap();
    server.root().post(&format!("{PLUGINS}?{grant}confirm")).body(file).ok();
}

#[test]
fn a_command_says_that_its_handler_is_missing_and_how_to_restore_it() {
    let server = Server::start();
    let run = |words: &str| succeeds(&mut weirgate(&server, words));
    run("user create app");
    run("plugin remove quotas");

    let refusal = fails(&mut weirgate(&server, "quota set app 5GB"));
    assert!(refusal.contains("The handler for /_weirgate/quotas is missing"), "{refusal}");
    assert!(refusal.contains("weirgate plugin restore quotas"), "{refusal}");
    run("limit set app --ops 10/s");

    run("plugin restore quotas");
    run("quota set app 5GB");
    assert_eq!(server.root().get("/_weirgate/quotas/app").ok().json()["source"], "own");
    let entry = &server.root().get("/_weirgate/audit?newest-first&limit=1").ok().json()["entries"][0];
    assert_eq!(entry["plugin"]["name"], "quotas");
}

#[test]
fn with_every_handler_removed_the_native_routes_still_answer() {
    let server = Server::start();
    let root = server.root();
    for name in HANDLERS {
        root.delete(&format!("{PLUGINS}/{name}")).ok();
    }
    for (path, handler) in [
        ("users", "users"),
        ("users/app/keys", "keys"),
        ("limits/app", "limits"),
        ("quotas/app", "quotas"),
        ("buckets", "buckets"),
        ("users/app/history", "usage"),
        ("settings", "settings"),
    ] {
        let message = refused(&root.get(&format!("/_weirgate/{path}")), 501);
        assert!(message.contains(&format!("restore {handler}`")), "{message}");
    }
    for path in ["status", "clock", "audit", "plugins", "scrub", "health"] {
        root.get(&format!("/_weirgate/{path}")).ok();
    }
}

#[test]
fn an_override_takes_a_handlers_places_but_never_a_native_one() {
    let server = Server::start();
    let on = |path: &str| json!([{ "path": path, "methods": ["GET"] }]);
    for native in
        ["", "/plugins", "/audit", "/status", "/clock", "/health", "/check", "/backups", "/*", "/new"]
    {
        let rival = Probe::named("quotas").routes(on(&format!("/_weirgate{native}")));
        assert!(refused(&rival.upload(&server, "confirm"), 400).contains("itself serves"), "{native}");
    }
    let stranger = Probe::named("stranger").routes(on("/_weirgate/quotas"));
    assert!(refused(&stranger.upload(&server, "confirm"), 409).contains("quotas already serves"));
    let below = Probe::named("stranger").routes(on("/_weirgate/users/app/keys"));
    assert!(refused(&below.upload(&server, ""), 409).contains("from keys"));

    Probe::named("keys").routes(on("/_weirgate/keys")).install(&server);
    assert_eq!(ask(&server, "/_weirgate/keys/any"), "probe-edition-A");
    assert!(refused(&server.root().get("/_weirgate/users/app/keys"), 501).contains("restore keys"));
    let failing = server.root().get("/_weirgate/keys?do=fail&name=no-such-thing&message=Gone.").send();
    assert_eq!((failing.status, failing.json()), (404, json!({ "code": "NoSuchThing", "message": "Gone." })));
    server.root().get("/_weirgate/keys/any").v2("/_weirgate/keys/any").fails(403, "AccessDenied");
}

#[test]
fn apply_and_import_do_not_go_around_a_replaced_handler() {
    let server = Server::start();
    let capped = json!({ "user": { "id": "app" }, "quota": { "max_bytes": 5 } });
    assert_eq!(apply(&server, capped.clone())["outcome"], "changed");
    Probe::named("quotas")
        .routes(json!([{ "path": "/_weirgate/quotas", "methods": ["GET"] }]))
        .install(&server);
    server.root().delete(&format!("{PLUGINS}/limits")).ok();

    assert_eq!(apply(&server, capped)["outcome"], "unchanged");
    for (row, handler) in [
        (json!({ "user": { "id": "app" }, "quota": { "max_bytes": 6 } }), "quotas"),
        (json!({ "user": { "id": "app" }, "default_quota": true }), "quotas"),
        (json!({ "user": { "id": "new" }, "per_minute": { "get": 6 } }), "limits"),
    ] {
        let outcome = apply(&server, row);
        assert!(outcome["message"].as_str().unwrap().ends_with(&format!("restore {handler}")), "{outcome}");
    }
    assert!(refused(&import(&server, "new", Some(7)), 400).ends_with("restore quotas"));
    refused(&server.root().get("/_weirgate/users/new"), 404);
    import(&server, "new", None).ok();
    assert_eq!(server.root().get("/_weirgate/users/app").ok().json()["quota"]["max_bytes"], 5);

    fs::write(server.folder.path().join("list.csv"), "id,quota\napp,1GB\n").unwrap();
    assert!(fails(&mut weirgate(&server, "apply list.csv")).contains("restore quotas"));
}

#[test]
fn a_draft_needs_the_capability_for_each_thing_that_it_changes() {
    let server = Server::start();
    let root = server.root();
    root.post("/_weirgate/users").body(r#"{"id": "app"}"#).ok();
    override_with_own_code(&server, "users", |manifest| {
        let withheld = ["users:confer", "users:close", "quotas:write", "keys:write"];
        manifest["capabilities"]
            .as_array_mut()
            .unwrap()
            .retain(|each| withheld.iter().all(|name| each != name));
    });
    assert_eq!(status(&server, "users")["source"], "override");

    patch(&root, "users/app", json!({ "name": "App" })).ok();
    for (request, capability) in [
        (patch(&root, "users/app", json!({ "system": true })), "users:confer"),
        (patch(&root, "users/app", json!({ "reseller": true })), "users:confer"),
        (root.post("/_weirgate/users"), "keys:write"),
        (import(&server, "new", Some(7)), "quotas:write"),
        (root.put("/_weirgate/users/app/closure"), "users:close"),
    ] {
        assert!(refused(&request, 403).ends_with(&format!("granted {capability}.")), "{capability}");
    }
}

#[test]
fn a_dry_run_answers_as_usual_and_leaves_no_trace() {
    let server = Server::start();
    let root = server.root();
    let app = server.customer("app");
    let before = last_audited(&server);
    let new = root.post("/_weirgate/users?dry-run").body(r#"{"id": "new"}"#).ok().json();
    assert_eq!(new["keys"][0]["secret_key"].as_str().unwrap().len(), 40);
    root.post(&format!("/_weirgate/users/{}/keys?dry-run", app.id)).body(r#"{"read_only": true}"#).ok();
    assert_eq!(
        patch(&root, "quotas/bucket:app?dry-run", json!({ "max_objects": 0 })).ok().json()["max_objects"],
        0
    );
    root.delete("/_weirgate/buckets/app?dry-run").ok();

    refused(&root.get("/_weirgate/users/new"), 404);
    app.put("/app/key").ok();
    assert_eq!(last_audited(&server), before);
}

#[test]
fn each_route_admits_only_its_own_kind_of_administrator() {
    let server = Server::start();
    let root = server.root();
    let other = server.customer("other");
    let reseller = server.customer("reseller");
    let holder = server.customer("holder");
    patch(&root, &format!("users/{}", reseller.id), json!({ "reseller": true })).ok();
    root.put(&format!("/admin/user?caps&uid={}&user-caps=users=*;buckets=*;usage=*", holder.id)).ok();

    let mut closed_to_resellers = Vec::new();
    for name in HANDLERS {
        for route in status(&server, name)["routes"].as_array().unwrap() {
            let path = route["path"].as_str().unwrap();
            let target = match path {
                "/_weirgate/keys" => format!("{path}/{}", other.access_key),
                _ => path.replace('*', &other.id),
            };
            for method in route["methods"].as_array().unwrap().iter().filter_map(Value::as_str) {
                let status_of = |client: &Client| client.request(method, &target).send().status;
                assert_eq!(status_of(&server.anonymous()), 403, "{method} {path}");
                // Caps give no rights here, and another customer does not exist for them.
                assert_eq!(status_of(&holder), if name == "keys" { 404 } else { 403 }, "{method} {path}");
                match status_of(&reseller) {
                    403 => closed_to_resellers.push(format!("{method} {}", &path["/_weirgate/".len()..])),
                    status => assert!(status == 404 || target == path, "{method} {path}"),
                }
            }
        }
    }
    assert_eq!(
        closed_to_resellers.join(", "),
        "PUT users, GET users/*/closure, PUT users/*/closure, DELETE users/*/closure, PUT users/*/retention, \
         GET settings, PATCH settings"
    );
    other.get("/").ok();
    assert_eq!(
        refused(&root.post("/_weirgate/settings"), 404),
        "The management API has no POST /_weirgate/settings."
    );
}
