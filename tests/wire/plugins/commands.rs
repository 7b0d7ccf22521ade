//! `weirgate plugin` and `weirgate request`.

use std::fs;
use std::process::Command;

use super::support::{Probe, customer, fails, succeeds};
use crate::harness::Server;

/// The binary with these words as its arguments. It finds the server by its data directory.
pub fn weirgate(server: &Server, words: &str) -> Command {
    let mut command = server.command();
    command.args(words.split(' '));
    command
}

#[test]
fn an_operator_installs_lists_rolls_back_and_removes() {
    let server = Server::start();
    let run = |words: &str| succeeds(&mut weirgate(&server, words));
    for letter in ['A', 'B'] {
        let file = Probe::named("probe").asking(&["users:read"]).edition(letter).file();
        fs::write(server.folder.path().join(format!("{letter}.wasm")), file).unwrap();
    }
    let inspected = run("plugin inspect A.wasm");
    for expected in
        ["weirgate:plugin@1.1.0", "GET POST  /?probe  access: system", "users:read  find and list users"]
    {
        assert!(inspected.contains(expected), "{inspected}");
    }

    assert!(fails(&mut weirgate(&server, "plugin install A.wasm")).contains("--allow users:read"));
    assert!(run("plugin install A.wasm --allow users:read").starts_with("probe A is running"));
    assert!(run("plugin install B.wasm --as-system").contains("as system"));
    assert_eq!(run("request GET /?probe"), "probe-edition-B");
    let listed = run("plugin list");
    let row = |name: &str| {
        listed.lines().find(|line| line.starts_with(name)).unwrap().split_whitespace().collect::<Vec<_>>()
    };
    assert_eq!((&row("probe")[1..3], row("ostor-users")[2]), (&["B", "installed"][..], "built-in"));

    assert!(run("plugin rollback probe").starts_with("probe A is running"));
    assert_eq!(run("request GET /?probe"), "probe-edition-A");
    assert_eq!(run("plugin remove probe"), "probe is removed.\n");
    assert!(fails(&mut weirgate(&server, "request GET /?probe")).contains("501 NotImplemented"));
    assert_eq!(run("plugin show probe").split_once("History\n").unwrap().1.lines().count(), 4);
    assert!(fails(&mut weirgate(&server, "plugin rollback missing")).contains("no plugin called missing"));
}

#[test]
fn an_operator_sets_configuration_and_limits_and_reads_the_log() {
    let server = Server::start();
    let run = |words: &str| succeeds(&mut weirgate(&server, words));
    Probe::named("probe").install(&server);
    fs::write(server.folder.path().join("token"), "\u{feff}abc\r\n").unwrap();

    assert_eq!(run("plugin config probe colour=a=b token=@token"), "colour  (hidden)\ntoken   (hidden)\n");
    assert_eq!(run("plugin config probe --secrets"), "colour  a=b\ntoken   abc\n");
    assert_eq!(run("plugin config probe --unset colour"), "token  (hidden)\n");
    assert_eq!(run("plugin config probe"), "token  (hidden)\n");
    assert_eq!(run("request GET /?probe&do=config,log&key=token&times=1&message=hello"), "abc\ndone");
    assert!(run("plugin log probe").ends_with("INFO  hello\n"));

    let limits = run("plugin limits probe memory=32mb cpu=1500ms");
    assert!(limits.contains("memory       32MB") && limits.contains("cpu          1500ms"), "{limits}");
    assert!(run("plugin limits probe --unset cpu").contains("cpu          5s"));

    assert!(run("plugin limits probe storage=1GB response=1GiB").contains("storage      1GB"));
    let refusal = fails(&mut weirgate(&server, "plugin limits probe storage=2.000MB"));
    assert!(refusal.contains("2MB or 2000MB"), "{refusal}");
}

#[test]
fn request_sends_what_was_typed_and_fails_with_the_gateways_error() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    let made =
        succeeds(weirgate(&server, "request put").arg("/?ostor-users&emailAddress=zoë+s3#1@example.com"));
    assert!(made.contains("\"UserEmail\":\"zoë+s3#1@example.com\""), "{made}");

    let echoed =
        succeeds(weirgate(&server, "request POST ?probe&do=echo -i -d hello -H").arg("X-Colour: green"));
    assert!(
        echoed.starts_with("HTTP/1.1 200 OK\n")
            && echoed.contains("x-colour: green")
            && echoed.ends_with("hello")
    );
    let complaint = fails(&mut weirgate(&server, "request GET /?ostor-users&id=0123"));
    assert!(complaint.contains("404 NoSuchUser: There is no user with the id 0123."), "{complaint}");
}

#[test]
fn commands_take_their_gateway_and_keys_from_variables_or_say_what_is_missing() {
    let server = Server::start();
    let root = server.root();
    let app = customer(&server, "app@example.com").client;
    let elsewhere = |client: &crate::harness::Client| {
        let mut command = weirgate(&server, "plugin list --data-dir nowhere");
        command.env("AWS_ENDPOINT_URL", format!("http://{}/", client.address()));
        command.env("AWS_ACCESS_KEY_ID", &client.access_key).env("AWS_SECRET_ACCESS_KEY", &client.secret_key);
        command
    };
    assert!(succeeds(&mut elsewhere(&root)).contains("ostor-users"));
    assert!(fails(&mut elsewhere(&app)).contains("403 AccessDenied"));
    assert!(fails(elsewhere(&root).env_remove("AWS_SECRET_ACCESS_KEY")).contains("both"));
    assert!(
        fails(elsewhere(&root).env("AWS_ENDPOINT_URL", root.address())).contains("must look like http://")
    );
    assert!(fails(elsewhere(&root).env_remove("AWS_ENDPOINT_URL")).contains("Set AWS_ENDPOINT_URL"));
}

#[test]
fn new_refuses_a_name_that_cannot_work_and_overwrites_nothing() {
    let server = Server::unstarted(&[]);
    assert!(fails(&mut weirgate(&server, "plugin new My_Plugin")).contains("lower-case"));
    assert!(fails(&mut weirgate(&server, "plugin new acl")).contains("itself serves /?acl"));
    assert!(fails(&mut weirgate(&server, "plugin build")).contains("weirgate plugin new"));

    succeeds(&mut weirgate(&server, "plugin new hello --lang python"));
    let manifest = server.folder.path().join("hello/plugin.json");
    fs::write(&manifest, "{\n\"name\": }").unwrap();
    assert!(fails(&mut weirgate(&server, "plugin new hello")).contains("already there"));
    assert!(fails(&mut weirgate(&server, "plugin build hello")).contains("line 2"));
}
