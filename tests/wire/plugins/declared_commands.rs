//! The commands that a manifest declares, on the command line.

use std::fs;
use std::net::TcpListener;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use weirgate_builtins::for_tests::INVOICE;

use super::commands::weirgate;
use super::support::{PLUGINS, Probe, ask, customer, fails, patch, succeeds};
use crate::harness::{Client, MIB, Server};

/// It serves `/?shop` to everyone who signs, and `/_shop` to system users.
pub fn shop(commands: Value) -> Probe {
    let mut probe = Probe::named("shop").routes(json!([
        { "subresource": "shop", "methods": ["GET", "POST"], "access": "self" },
        { "path": "/_shop", "methods": ["GET", "POST"] },
    ]));
    probe.manifest["commands"] = commands;
    probe
}

fn serving(commands: Value) -> Server {
    let server = Server::start();
    shop(commands).install(&server);
    server
}

fn store(server: &Server, key: &str, reply: impl ToString) {
    server.root().post(&format!("/?shop&do=set&key={key}")).body(reply.to_string()).ok();
}

fn as_user(server: &Server, user: &Client, words: &str) -> Command {
    let mut command = weirgate(server, words);
    command.env("AWS_ACCESS_KEY_ID", &user.access_key).env("AWS_SECRET_ACCESS_KEY", &user.secret_key);
    command
}

/// Its first page is stored under `first`, and each other under the `next` that leads to it.
fn list_command() -> Value {
    json!({
        "words": "plan list",
        "help": "List the plans",
        "request": "GET /?shop&do=get&key={after}&key=first&limit={limit}",
        "output": { "table": { "rows": "items", "next": "next", "empty": "There is no plan.", "columns": [
            { "title": "Plan", "field": "name" },
            { "title": "Quota", "field": "quota.bytes", "format": "size" },
            { "title": "Price", "field": "cents", "format": "cents" },
        ] } },
    })
}

fn assign_command() -> Value {
    json!({
        "words": "plan assign",
        "help": "Give a user a plan",
        "arguments": [{ "name": "plan" }, { "name": "user", "help": "An id" }],
        "options": [
            { "name": "note" },
            { "name": "months", "type": "integer", "min": -1, "max": 12, "default": "1" },
            { "name": "quota", "type": "size" },
            { "name": "trial", "type": "boolean" },
            { "name": "cycle", "type": "choice", "choices": ["monthly", "yearly"] },
        ],
        "request": "POST /_shop/{plan}?do=echo&user={user}&note={note}",
    })
}

#[test]
fn typed_values_reach_the_path_the_query_and_the_body() {
    let server = serving(json!([assign_command()]));
    let sent = |words: &str| {
        let echo = succeeds(&mut weirgate(&server, words));
        let body: Value = serde_json::from_str(echo.lines().last().unwrap()).unwrap();
        (echo.split(" bucket=").next().unwrap().to_owned(), body)
    };

    let (line, body) = sent("plan assign gold app");
    assert_eq!(line, "POST /_shop/gold?do=echo&user=app");
    assert_eq!(body, json!({ "months": 1, "trial": false }));
    let (line, body) =
        sent("plan assign gold -a&b=é --note x --months -1 --quota 1.5kB --trial --cycle yearly");
    assert_eq!(line, "POST /_shop/gold?do=echo&user=-a%26b%3D%C3%A9&note=x");
    assert_eq!(body, json!({ "months": -1, "quota": 1500, "trial": true, "cycle": "yearly" }));
    assert_eq!(sent("plan assign gold app --quota unlimited").1.get("quota"), Some(&Value::Null));

    for (words, cause) in [
        ("plan assign gold", "<USER>"),
        ("plan assign gold app --months 13", "it must be at most 12"),
        ("plan assign gold app --months many", "write a whole number"),
        ("plan assign gold app --quota 3parsecs", "is no unit"),
        ("plan assign gold app --cycle daily", "monthly, yearly"),
        ("plan assign .. app", "plan cannot be \"..\""),
    ] {
        let refusal = fails(&mut weirgate(&server, words));
        assert!(refusal.contains(cause), "{words}: {refusal}");
    }
}

#[test]
fn a_file_is_sent_once_the_change_is_confirmed() {
    let server = serving(json!([{
        "words": "plan set",
        "help": "Store a plan",
        "arguments": [{ "name": "name" }, { "name": "file", "type": "file" }],
        "request": "POST /_shop?do=set&key={name}",
        "confirm": "This replaces {name} with {file}.",
        "done": "Stored {name}.",
    }]));
    fs::write(server.folder.path().join("gold.toml"), "price = 5").unwrap();
    fs::write(server.folder.path().join("large"), vec![0; MIB + 1]).unwrap();

    let refusal = fails(&mut weirgate(&server, "plan set gold gold.toml"));
    assert_eq!(refusal, "weirgate: This replaces gold with gold.toml. Add --yes to go ahead.\n");
    assert!(fails(&mut weirgate(&server, "plan set gold large --yes")).contains("larger than the 1 MiB"));
    assert!(fails(&mut weirgate(&server, "plan set gold missing --yes")).contains("Cannot read missing"));
    assert_eq!(ask(&server, "/?shop&do=get&key=gold"), "nothing");

    assert_eq!(succeeds(&mut weirgate(&server, "plan set gold gold.toml --yes")), "Stored gold.\n");
    assert_eq!(ask(&server, "/?shop&do=get&key=gold"), "price = 5");
    let piped = fs::File::open(server.folder.path().join("gold.toml")).unwrap();
    assert_eq!(succeeds(weirgate(&server, "plan set tin - --yes --json").stdin(piped)), "\"done\"\n");
    assert_eq!(ask(&server, "/?shop&do=get&key=tin"), "price = 5");
}

#[test]
fn a_table_is_paged_and_printed_for_people_scripts_and_spreadsheets() {
    let server = serving(json!([list_command()]));
    let run = |words: &str| succeeds(&mut weirgate(&server, words));
    let gold = json!({ "name": "gold", "quota": { "bytes": 1536 }, "cents": 123_405 });
    let credit = json!({ "name": "credit, small", "cents": -5 });
    store(&server, "first", json!({ "items": [gold], "next": "second" }));
    store(&server, "second", json!({ "items": [credit], "next": null }));

    let table = "PLAN              QUOTA     PRICE\ngold           1.50 KiB  1,234.05\ncredit, small         -     -0.05\n";
    assert_eq!(run("plan list"), table);
    assert_eq!(run("plan list --csv"), "name,quota.bytes,cents\ngold,1536,123405\n\"credit, small\",,-5\n");
    let json = |words: &str| serde_json::from_str::<Value>(&run(words)).unwrap();
    assert_eq!(json("plan --json list --all"), json!({ "items": [gold, credit], "next": null }));
    assert_eq!(json("plan list --limit 1 --json"), json!({ "items": [gold], "next": "second" }));
    assert_eq!(json("plan list --after second --json")["items"], json!([credit]));
    let cut = weirgate(&server, "plan list --limit 1").output().unwrap();
    assert_eq!(cut.stderr, b"More follow. Add --after 'second', or --all.\n");

    store(&server, "first", json!({ "items": [] }));
    assert_eq!(run("plan list"), "There is no plan.\n");
    for (reply, cause) in [
        (r#"{"items": [], "next": "first"}"#, "go round in a circle"),
        (r#"{"plans": []}"#, "has no list at \"items\""),
        ("<html>", "is not JSON"),
    ] {
        store(&server, "first", reply);
        assert!(fails(&mut weirgate(&server, "plan list")).contains(cause), "{reply}");
    }
}

#[test]
fn a_plugins_text_drives_no_terminal_and_no_spreadsheet() {
    let server = serving(json!([
        list_command(),
        { "words": "plan raw", "help": "Print", "request": "GET /?shop&do=get&key=raw" },
        { "words": "plan refuse", "help": "Fail", "request": "GET /?shop&do=get&key=raw&status=409" },
    ]));
    let run = |words: &str| succeeds(&mut weirgate(&server, words));
    store(&server, "first", json!({ "items": [{ "name": "=1+1\u{1b}[2J\n\u{202e}" }] }));
    store(&server, "raw", "a\tb\u{1b}[2J\r\nc\u{9b}");

    assert!(run("plan list").contains(r"=1+1\u{1b}[2J\n\u{202e}  "));
    assert_eq!(run("plan list --csv").lines().last(), Some(r"'=1+1\u{1b}[2J\n\u{202e},,"));
    assert!(run("plan list --json").contains(r#""=1+1\u001b[2J\n\u202e""#));
    assert_eq!(run("plan raw"), "a\tb\\u{1b}[2J\nc\\u{9b}\n");
    let refusal = fails(&mut weirgate(&server, "plan refuse"));
    assert_eq!(refusal, "weirgate: 409 Conflict: a\\tb\\u{1b}[2J\\r\\nc\\u{9b}\n");
}

#[test]
fn help_completions_and_typos_know_the_commands_of_the_plugins_that_serve() {
    let mut quoting = list_command();
    quoting["help"] = json!("List 'the' $(plans) `now`");
    let server = serving(json!([quoting, assign_command()]));
    let run = |words: &str| succeeds(&mut weirgate(&server, words));

    assert!(run("--help").lines().any(|line| line.split_whitespace().eq(["plan", "list,", "assign"])));
    assert!(run("help plan").contains("List 'the' $(plans) `now`"));
    let help = run("plan assign --help");
    for expected in ["weirgate plan assign [OPTIONS] <PLAN> <USER>", "An id", "--months <N>", "[default: 1]"]
    {
        assert!(help.contains(expected), "{help}");
    }
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        assert!(run(&format!("completions {shell}")).contains("List the plans now"), "{shell}");
    }
    assert!(!run("completions bash --built-in").contains("--cycle"));
    let script = run("completions bash")
        + "COMP_WORDS=(weirgate plan assign --cycle y); COMP_CWORD=4; _weirgate weirgate y --cycle; echo $COMPREPLY";
    fs::write(server.folder.path().join("complete"), script).unwrap();
    assert_eq!(succeeds(Command::new("bash").arg(server.folder.path().join("complete"))), "yearly\n");
    assert!(fails(&mut weirgate(&server, "paln list")).contains("'plan'"));
    assert!(fails(&mut weirgate(&server, "plan lst")).contains("'list'"));
    assert!(fails(&mut weirgate(&server, "usr list")).contains("'user'"));

    run("plugin remove shop");
    assert!(fails(&mut weirgate(&server, "plan list")).starts_with("error: unrecognized subcommand 'plan'"));
}

#[test]
fn help_does_without_a_gateway_that_is_silent_or_gone() {
    let mut server = serving(json!([list_command()]));
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let root = server.root();
    for words in ["--help", "completions bash"] {
        let began = Instant::now();
        let mut command = as_user(&server, &root, words);
        let text =
            succeeds(command.env("AWS_ENDPOINT_URL", format!("http://{}", silent.local_addr().unwrap())));
        assert!(text.contains("master-key") && began.elapsed() < Duration::from_secs(8), "{words}");
    }

    let wrong = root.with_keys(&root.access_key, "wrong");
    assert!(fails(&mut as_user(&server, &wrong, "plan list")).contains("could not be listed: 403"));
    server.stop();
    assert!(succeeds(&mut weirgate(&server, "--help")).contains("master-key"));
    assert!(fails(&mut weirgate(&server, "usr list")).contains("'user'"));
}

#[test]
fn a_command_reaches_its_own_plugin_or_nothing() {
    let server = serving(json!([
        { "words": "peek", "help": "Names another plugin", "request": "GET /?shop&ostor-users" },
    ]));
    let refusal = fails(&mut weirgate(&server, "peek"));
    assert_eq!(refusal, "weirgate: This request was made for a plugin that does not serve it.\n");

    let root = server.root();
    root.put("/kept").ok();
    assert_eq!(root.delete("/kept?shop").header("x-weirgate-plugin", "shop").send().status, 501);
    root.head("/kept").ok();
}

#[test]
fn a_command_reaches_an_object_whatever_its_key() {
    let (server, root) = Server::with_bucket();
    let commands = json!([{
        "words": "peek", "help": "Peek", "arguments": [{ "name": "bucket" }, { "name": "key" }],
        "request": "GET /{bucket}/{key}?peek&do=echo",
    }]);
    let routes =
        json!([{ "subresource": "peek", "object": true, "methods": ["GET"], "access": "s3:GetObject" }]);
    shop(commands).routes(routes).install(&server);
    root.put("/bucket/a/b%3F").body("data").ok();

    let echo = succeeds(&mut weirgate(&server, "peek bucket a/b?"));
    assert!(echo.starts_with("GET /bucket/a") && echo.contains("bucket=Some(\"bucket\")"), "{echo}");
}

#[test]
fn commands_follow_the_admin_prefix_and_reach_buckets() {
    let server = Server::with(&["--admin-prefix", "ops"]);
    let commands = json!([
        { "words": "edition", "help": "Show it", "request": "GET /admin/shop" },
        { "words": "tidy", "help": "Tidy", "for": "customers", "arguments": [{ "name": "bucket" }],
          "request": "GET /{bucket}?tidy" },
    ]);
    let routes = json!([
        { "path": "/admin/shop", "methods": ["GET"] },
        { "subresource": "tidy", "bucket": true, "methods": ["GET"], "access": "s3:ListBucket" },
    ]);
    shop(commands).routes(routes).install(&server);
    let [app, _] = ["app", "bot"].map(|name| server.customer(name));

    assert_eq!(succeeds(&mut weirgate(&server, "edition")), "probe-edition-A\n");
    assert_eq!(succeeds(&mut as_user(&server, &app, "tidy app")), "probe-edition-A\n");
    assert!(fails(&mut as_user(&server, &app, "tidy bot")).contains("Access Denied"));
}

#[test]
fn the_operator_issues_an_invoice_and_its_customer_reads_it() {
    let server = Server::start();
    let app = customer(&server, "app@example.com").client;
    server.root().post(&format!("{PLUGINS}?allow=users:read,usage:read")).body(INVOICE).ok();
    let prices =
        json!({ "currency": "EUR", "storage-gib-month": "0", "download-gib": "0", "thousand-requests": "0" });
    patch(&server, "invoice", "config", prices).ok();

    fs::write(server.folder.path().join("invoice.wasm"), INVOICE).unwrap();
    let inspected = succeeds(&mut weirgate(&server, "plugin inspect invoice.wasm"));
    assert!(inspected.contains("  invoice list   GET /?invoice&year\n"), "{inspected}");

    let issue = "invoice issue app@example.com 2020-01 --yes";
    assert!(fails(&mut as_user(&server, &app, issue)).contains("unrecognized subcommand 'issue'"));
    assert_eq!(
        succeeds(&mut weirgate(&server, issue)),
        "Issued the invoice of app@example.com for 2020-01.\n"
    );
    assert_eq!(fails(&mut weirgate(&server, issue)), "weirgate: The invoice for 2020-01 has been issued.\n");
    let shown = succeeds(&mut as_user(&server, &app, "invoice show --month 2020-01"));
    assert!(
        shown.starts_with("Month     2020-01\nIssued    yes\nCurrency  EUR\nTotal     0.00\n\nITEM"),
        "{shown}"
    );
}
