//! The commands of plugins, as the pages run them.

use serde_json::{Value, json};

use super::Session;
use crate::harness::{MIB, Server};
use crate::plugins::commands::weirgate;
use crate::plugins::declared_commands::shop;
use crate::plugins::support::{ask, last_audited, refused, succeeds};

fn serving() -> Server {
    let server = Server::start();
    let own = |words: &str, request: &str, arguments: Value| json!({ "words": words, "help": "Help", "for": "customers", "request": request, "arguments": arguments });
    let commands = json!([
        own("shop find", "GET /?shop&do=find&user={user}", json!([{ "name": "user" }])),
        own("shop set", "POST /?shop&do=set&key=a", json!([{ "name": "file", "type": "file" }])),
        own("shop fill", "GET /?shop&fill={bytes}", json!([{ "name": "bytes", "type": "size" }])),
        own("shop answer", "GET /?shop&status={status}", json!([{ "name": "status" }])),
        own("shop peek", "GET /?shop&ostor-users", json!([])),
        { "words": "shop rename", "help": "Help", "arguments": [{ "name": "user" }],
          "request": "POST /_shop?do=rename&user={user}" },
    ]);
    shop(commands).asking(&["users:read", "users:write"]).install(&server);
    server
}

#[test]
fn a_command_runs_with_the_rights_of_whoever_is_signed_in() {
    let server = serving();
    let [app, bot] = ["app", "bot"].map(|name| server.customer(name));
    let session = Session::of(&server, &app);
    let root = Session::of(&server, &server.root());
    let post = |session: &Session, rest: &str| session.request("POST", &format!("commands/shop/shop/{rest}"));

    assert_eq!(
        post(&session, &format!("find?user={}", app.id)).ok().json(),
        json!({ "text": "app@example.com" })
    );
    refused(&post(&session, &format!("find?user={}", bot.id)), 403);
    refused(&post(&session, &format!("rename?user={}", app.id)), 404);
    refused(&post(&root, "peek"), 501);
    assert_eq!(refused(&post(&session, "find"), 400), "user is required");
    assert_eq!(refused(&post(&session, "find?user=a&do=trap"), 400), "the command has no input \"do\"");
    assert_eq!(server.console().post("/api/commands/shop/shop/peek").send().status, 401);

    post(&session, "set?file=a.txt").body("stored").ok();
    assert_eq!(ask(&server, "/?shop&do=get&key=a"), "stored");
    post(&root, &format!("rename?user={}", bot.id)).ok();
    assert!(last_audited(&server).concat().contains("Renamed"));
}

#[test]
fn a_command_is_billed_and_limited_as_any_call_is() {
    let server = serving();
    let app = server.customer("app");
    let session = Session::of(&server, &app);
    let run = || session.request("POST", "commands/shop/shop/fill?bytes=100").send().status;
    let billed = || {
        let bills = succeeds(&mut weirgate(&server, &format!("usage {} --json", app.id)));
        let bill = &serde_json::from_str::<Value>(&bills).unwrap()["items"][0];
        ["requests", "bytes_out"].map(|name| bill[name].as_u64().unwrap())
    };

    let [requests, bytes] = billed();
    assert_eq!(run(), 200);
    assert_eq!(billed(), [requests + 1, bytes + 100]);

    let limits = json!({ "per_minute": { "other": 1 } }).to_string();
    server.root().request("PATCH", &format!("/_weirgate/limits/user:{}", app.id)).body(limits).ok();
    assert_eq!([run(), run()], [200, 503]);
}

#[test]
fn a_plugin_chooses_neither_the_type_nor_the_size_of_what_a_browser_gets() {
    let server = serving();
    let session = Session::of(&server, &server.root());
    let post = |rest: &str| session.request("POST", &format!("commands/shop/shop/{rest}"));

    assert_eq!(post(&format!("fill?bytes={MIB}")).ok().header("content-type"), Some("application/json"));
    assert!(refused(&post(&format!("fill?bytes={}", MIB + 1)), 422).contains("more than the 1 MiB"));
    assert_eq!(refused(&post("answer?status=302"), 502), "302 Found: probe-edition-A");
}
