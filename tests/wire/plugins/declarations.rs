//! What a manifest may declare as commands and pages, and who is offered them.

use serde_json::{Value, json};

use super::commands::weirgate;
use super::declared_commands::shop;
use super::support::{PLUGINS, Probe, refused, succeeds};
use crate::harness::{Client, Server};

fn with(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

fn command(changes: Value) -> Value {
    with(json!({ "words": "plan list", "help": "List", "request": "GET /?shop" }), changes)
}

fn table(changes: Value) -> Value {
    let columns = json!([{ "title": "Plan", "field": "name" }, { "title": "Users", "field": "users", "format": "count" }]);
    json!({ "table": with(json!({ "columns": columns }), changes) })
}

#[test]
fn a_faulty_command_is_refused_with_its_cause() {
    let server = Server::start();
    let option =
        |input: Value| json!({ "options": [with(json!({ "name": "n" }), input)], "request": "POST /?shop" });
    let many = Vec::from_iter((0..33).map(|number| json!({ "name": format!("n{number}") })));
    for (changes, cause) in [
        (json!({ "words": "Plan" }), "\"Plan\" is not a command"),
        (json!({ "words": "plan help" }), "is not a command"),
        (json!({ "words": "a b c d" }), "is not a command"),
        (json!({ "help": "a\u{1b}[2J" }), "with no control characters"),
        (json!({ "help": "a".repeat(201) }), "1 to 200 characters"),
        (json!({ "script": "a.js" }), "unknown field `script`"),
        (json!({ "request": "GET http://example.com/" }), "is not a request"),
        (json!({ "request": "GET /_shop/../x" }), "is not a request"),
        (json!({ "request": "GET /?ostor-users" }), "no route of this plugin serves GET /?ostor-users"),
        (json!({ "request": "GET /_shopping" }), "no route of this plugin"),
        (json!({ "request": "DELETE /?shop" }), "no route of this plugin"),
        (json!({ "request": "GET /?shop&n={n}" }), "in the command \"plan list\", the request names {n}"),
        (json!({ "request": "GET /_shop", "for": "customers" }), "its access is system"),
        (json!({ "options": [{ "name": "n" }] }), "the request must name {n}"),
        (json!({ "options": [{ "name": "n" }], "request": "GET /_shop/{n}" }), "must be required"),
        (json!({ "options": [{ "name": "n", "type": "file" }] }), "a GET has no body"),
        (json!({ "options": [{ "name": "n" }, { "name": "n" }] }), "two arguments or options are called n"),
        (json!({ "options": many }), "33 arguments and options, and 32 are allowed"),
        (json!({ "arguments": [{ "name": "n", "type": "boolean" }] }), "belongs in \"options\""),
        (
            json!({ "arguments": [{ "name": "a", "default": "1" }, { "name": "b" }] }),
            "required argument b follows",
        ),
        (option(json!({ "name": "json" })), "the command line itself has --json"),
        (option(json!({ "type": "choice" })), "needs both"),
        (option(json!({ "type": "choice", "choices": ["$(id)"] })), "is not a choice"),
        (option(json!({ "min": 1 })), "only an integer or a size"),
        (option(json!({ "type": "integer", "max": 1, "default": "2" })), "the default of n is wrong"),
        (json!({ "confirm": "Really {n}?" }), "names {n}"),
        (json!({ "done": "Done {" }), "braces only around a name"),
        (json!({ "output": {} }), "needs \"fields\" or a \"table\""),
        (json!({ "output": table(json!({ "next": "next" })) }), "names {after} and {limit}"),
    ] {
        let message = refused(&shop(json!([command(changes)])).upload(&server, ""), 400);
        assert!(message.contains(cause), "{cause}: {message}");
    }
    let nested = json!([command(json!({})), command(json!({ "words": "plan" }))]);
    assert!(refused(&shop(nested).upload(&server, ""), 400).contains("cannot be told apart"));
}

#[test]
fn a_faulty_page_is_refused_with_its_cause() {
    let server = Server::start();
    let mut probe = shop(json!([
        command(json!({ "for": "customers", "output": table(json!({})) })),
        command(
            json!({ "words": "plan set", "request": "POST /?shop", "options": [{ "name": "n", "type": "integer" }] })
        ),
    ]));
    let shown = |more: Value| with(json!({ "show": "plan list" }), more);
    let set = json!([{ "label": "Set", "run": "plan set" }]);
    for (audience, block, cause) in [
        ("operators", json!({}), "in the page \"plans\", in the block \"Plans\", give either"),
        ("operators", json!({ "show": "user list" }), "not one of this plugin's commands"),
        ("operators", json!({ "show": "plan set" }), "would run whenever the page opens"),
        ("operators", json!({ "form": "plan set", "with": { "m": "1" } }), "no argument or option"),
        ("operators", json!({ "form": "plan set", "with": { "n": "one" } }), "write a whole number"),
        ("operators", json!({ "form": "plan set", "actions": set }), "a form cannot have"),
        (
            "operators",
            shown(json!({ "chart": { "label": "day", "series": ["users"] } })),
            "day, which is no column",
        ),
        (
            "operators",
            shown(json!({ "chart": { "label": "name", "series": ["name"] } })),
            "count, size or cents",
        ),
        ("customers", shown(json!({ "row_actions": set })), "\"plan set\" is for operators"),
    ] {
        let block = with(block, json!({ "title": "Plans" }));
        probe.manifest["pages"] =
            json!([{ "name": "plans", "title": "Plans", "for": audience, "blocks": [block] }]);
        let message = refused(&probe.upload(&server, ""), 400);
        assert!(message.contains(cause), "{cause}: {message}");
    }
}

#[test]
fn one_plugin_has_a_word_and_a_built_in_command_hides_it() {
    let server = Server::start();
    shop(json!([command(json!({}))])).install(&server);
    let rival = |words: &str| {
        let mut probe = Probe::named("rival");
        probe.manifest["commands"] = json!([command(json!({ "words": words, "request": "GET /?rival" }))]);
        probe
    };

    let taken = refused(&rival("plan show").upload(&server, "confirm"), 409);
    assert!(taken.starts_with("The plugin shop already has `weirgate plan`."), "{taken}");
    server.root().delete(&format!("{PLUGINS}/shop")).ok();
    rival("plan show").install(&server);
    let back = server.root().post(&format!("{PLUGINS}/shop/rollback?confirm"));
    assert!(refused(&back, 409).starts_with("The plugin rival already has"));

    let hidden = refused(&rival("user list").upload(&server, ""), 409);
    assert!(hidden.contains("the built-in `weirgate user` hides them"), "{hidden}");
    rival("user list").install(&server);
    let listed = succeeds(&mut weirgate(&server, "user list"));
    assert!(listed.contains("root@localhost"), "{listed}");
}

#[test]
fn each_caller_is_offered_only_what_is_for_them() {
    let server = Server::start();
    let mut probe = shop(json!([
        command(json!({ "words": "own", "for": "customers" })),
        command(json!({ "words": "open" })),
        command(json!({ "words": "capped", "request": "GET /?capped" })),
        command(json!({ "words": "closed", "request": "GET /_shop" })),
    ]));
    let capped = json!({ "subresource": "capped", "methods": ["GET"], "access": "cap:usage=read" });
    probe.manifest["routes"].as_array_mut().unwrap().push(capped);
    let page = |name: &str, audience: &str, block: Value| json!({ "name": name, "title": name, "for": audience, "blocks": [with(block, json!({ "title": "All" }))] });
    probe.manifest["pages"] = json!([
        page("mine", "customers", json!({ "show": "own" })),
        page(
            "theirs",
            "operators",
            json!({ "show": "own", "actions": [{ "label": "Go", "run": "closed" }] })
        ),
        page("secret", "operators", json!({ "show": "closed" })),
    ]);
    probe.install(&server);
    let [app, auditor, reseller] = ["app", "auditor", "reseller"].map(|name| server.customer(name));
    server.root().put(&format!("/admin/user?caps&uid={}&user-caps=usage%3Dread", auditor.id)).ok();
    server
        .root()
        .request("PATCH", &format!("/_weirgate/users/{}", reseller.id))
        .body(r#"{"reseller": true}"#)
        .ok();
    let views = |caller: &Client| {
        let all = caller.get("/_weirgate/commands").ok().json();
        all.as_array().unwrap().iter().find(|views| views["plugin"] == "shop").unwrap().clone()
    };
    let offered = |caller: &Client| {
        let views = views(caller);
        [("commands", "words"), ("pages", "name")].map(|(list, name)| {
            Vec::from_iter(views[list].as_array().unwrap().iter().map(|each| each[name].as_str().unwrap()))
                .join(" ")
        })
    };

    let everything = ["own open capped closed", "mine theirs secret"];
    assert_eq!(offered(&server.root()), everything);
    assert_eq!(offered(&app), ["own", "mine"]);
    assert_eq!(offered(&reseller), ["own", "mine"]);
    assert_eq!(offered(&auditor), ["own capped", "mine theirs"]);
    assert_eq!(views(&auditor)["pages"][1]["blocks"][0]["actions"], json!([]));
    server.anonymous().get("/_weirgate/commands").fails(403, "AccessDenied");

    probe.manifest["resellers"] = json!(true);
    probe.install(&server);
    assert_eq!(offered(&reseller), everything);
}
