//! The log's formats, and the access log.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{MIB, Server, data, wait_for, wait_until};

fn parse(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{line}"))).collect()
}

/// Makes a read fail in the store, and gives the id that the client saw.
fn failed_request(server: &Server) -> String {
    let root = server.root();
    root.put("/bucket").ok();
    root.put("/bucket/key").body(data(1, 4 * MIB)).ok();
    for file in server.files("volumes") {
        fs::write(&file, vec![0; fs::read(&file).unwrap().len()]).unwrap();
    }
    let reply = root.get("/bucket/key").send();
    assert_eq!(reply.status, 500);
    reply.header("x-amz-request-id").unwrap().into()
}

#[test]
fn a_failure_is_logged_with_the_id_that_the_client_saw() {
    let server = Server::start();
    let id = failed_request(&server);
    let is_it = |line: &str| line.contains("ERROR") && line.ends_with(&format!(" request_id=\"{id}\""));
    assert!(server.log().lines().any(is_it), "{}", server.log());
}

#[test]
fn the_log_can_be_json() {
    let mut server = Server::with(&["--log-format", "json"]);
    let id = failed_request(&server);
    server.stop();
    let lines = parse(&server.log());
    let failure = lines.iter().find(|line| line["message"] == "a request failed").unwrap();
    assert_eq!((&failure["level"], &failure["request_id"]), (&json!("ERROR"), &json!(id)));
    let last = lines.last().unwrap();
    assert_eq!((&last["message"], last.get("request_id")), (&json!("stopped"), None));
}

#[test]
fn the_access_log_has_each_request_and_no_secret_and_follows_a_rotation() {
    let mut server = Server::with(&["--access-log", "access.log"]);
    let alice = server.customer("alice");
    let path = server.folder.path().join("access.log");
    let agent = "tool \"1\" \u{9b}31m";
    let put = alice.put("/alice/a%1B%0Ab").header("user-agent", agent).body("12345").ok();
    server.root().put("/admin/user?key&uid=nobody&secret-key=hunter2").fails(404, "NoSuchUser");
    server.anonymous().get("/alice/key").fails(403, "AccessDenied");
    let text = wait_for("five lines", || {
        fs::read_to_string(&path).ok().filter(|text| text.matches('\n').count() == 5)
    });
    assert!(text.is_ascii() && !text.contains("hunter2") && !text.contains('\u{1b}'), "{text}");
    let lines = parse(&text);
    let expected = json!({
        "request_id": put.header("x-amz-request-id"), "client": "127.0.0.1", "method": "PUT",
        "path": "/alice/a%1B%0Ab", "operation": "PutObject", "user": alice.id, "bucket": "alice", "status": 200,
        "error": null, "outcome": "success", "bytes_in": 5, "bytes_out": 0, "user_agent": "tool \"1\" %C2%9B31m",
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&lines[2][name], value, "{name}");
    }
    assert_eq!((&lines[4]["user"], &lines[4]["error"]), (&Value::Null, &json!("AccessDenied")));

    fs::rename(&path, path.with_extension("old")).unwrap();
    alice.get("/alice/a%1B%0Ab").ok();
    server.stop();
    let after = parse(&fs::read_to_string(&path).unwrap());
    assert_eq!((after.len(), &after[0]["bytes_out"]), (1, &json!(5)));
}

#[test]
fn an_access_log_that_cannot_be_written_costs_no_request() {
    assert!(
        Server::unstarted(&["--access-log", "missing/access.log"]).refusal().contains("missing/access.log")
    );

    let mut server = Server::unstarted(&["--access-log", "logs/access.log"]);
    fs::create_dir(server.folder.path().join("logs")).unwrap();
    server.launch();
    fs::remove_dir_all(server.folder.path().join("logs")).unwrap();
    server.root().put("/bucket").ok();
    wait_until("the loss to be counted", || server.metric("weirgate_access_log_dropped_lines_total") == 1.0);
    wait_until("it to be logged", || server.log().contains("the access log cannot be written"));
}
