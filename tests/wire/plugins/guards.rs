//! Plugins that check uploads. `tests/clients/plugins` has forms and Swift.

use serde_json::{Value, json};

use super::commands::weirgate;
use super::support::{Probe, log, narrow, patch, status, succeeds};
use crate::harness::signing::{base64, md5};
use crate::harness::{KIB, MIB, Request, Server};

fn guard(server: &Server, steps: &str) {
    Probe::named("probe").start(server, json!({ "guard": true }), "guard", steps);
}

fn last_seen(server: &Server) -> Vec<Value> {
    serde_json::from_str(log(server, "probe").last().unwrap()).unwrap()
}

fn with_own_key(request: Request) -> Request {
    let start = "x-amz-server-side-encryption-customer";
    let key = [7; 32];
    request
        .header(&format!("{start}-algorithm"), "AES256")
        .header(&format!("{start}-key"), base64(key))
        .header(&format!("{start}-key-md5"), md5(key))
}

#[test]
fn a_guard_sees_the_sender_the_headers_the_size_and_the_start() {
    let server = Server::start();
    let app = server.customer("photos");
    guard(&server, "do=tell,tag");
    let body = [&b"the data"[..], &[0; 100 * KIB]].concat();
    with_own_key(app.put("/photos/a"))
        .header("x-amz-meta-by", "me")
        .header("user-agent", "cam")
        .body(&body)
        .ok();

    let seen = last_seen(&server);
    assert_eq!(json!(seen[..4]), json!(["photos", "a", app.id, app.id]));
    assert_eq!(json!(seen[5..10]), json!(["127.0.0.1", "put", body.len(), 64 * KIB, "the data"]));
    let headers = seen[10].as_str().unwrap();
    assert!(headers.contains("user-agent=cam") && headers.contains("x-amz-meta-by=me"), "{headers}");
    assert!(!headers.contains("authorization") && !headers.contains("customer-key"), "{headers}");
    assert_eq!(app.get("/photos/a?tagging").ok().all("Value"), ["put"]);
}

#[test]
fn a_guard_sees_the_start_of_a_copy_and_of_whichever_part_comes_first() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/source").body("copied").ok();
    guard(&server, "do=tell");
    root.put("/bucket/copy").header("x-amz-copy-source", "bucket/source").ok();
    assert_eq!(json!(last_seen(&server)[6..10]), json!(["copy", 6, 6, "copied"]));

    let start = root.post("/bucket/parts?uploads").header("content-type", "video/mp4");
    let upload = start.header("x-amz-server-side-encryption", "AES256").start_upload();
    upload.add(1, "left out");
    upload.complete(&[upload.add(3, vec![b'3'; 5 * MIB]), upload.add(4, "4")]).ok();
    let seen = last_seen(&server);
    assert_eq!(json!(seen[6..10]), json!(["multipart", 5 * MIB + 1, 64 * KIB, "33333333"]));
    assert!(seen[10].as_str().unwrap().contains("content-type=video/mp4"));
}

#[test]
fn parts_under_a_customers_key_pass_only_if_the_guard_can_read_them() {
    let (server, root) = Server::with_bucket();
    guard(&server, "do=tell");
    let upload = with_own_key(root.post("/bucket/parts?uploads")).start_upload();
    let part = (1, with_own_key(upload.part(1)).body("secret").ok().header("etag").unwrap().to_owned());
    let complete = upload.complete(&[part]);
    assert!(complete.fails(403, "AccessDenied").contains("send the key with the completion"));
    with_own_key(complete).ok();
    assert_eq!(last_seen(&server)[9], "secret");
}

#[test]
fn a_refused_upload_leaves_the_old_version() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/a").body("old").ok();
    guard(&server, "do=fail&name=invalid-file&message=No%20thanks.");
    assert_eq!(
        root.put("/bucket/a").body("new").fails(403, "AccessDenied"),
        "the guard probe refuses this upload: No thanks."
    );
    assert_eq!(root.get("/bucket/a").ok().text(), "old");
    root.delete("/bucket/a").ok();
}

#[test]
fn a_guard_that_fails_refuses_unless_the_operator_chose_otherwise() {
    let (server, root) = Server::with_bucket();
    guard(&server, "do=trap");
    patch(&server, "probe", "limits", json!({ "cpu": "100ms" })).ok();
    for steps in ["do=trap", "do=spin", "do=set&key=k", "do=fail&name=oops&message=private"] {
        patch(&server, "probe", "config", json!({ "guard": steps })).ok();
        let message = root.put("/bucket/a").body("x").fails(503, "ServiceUnavailable");
        assert!(message.ends_with("the guard probe has failed; its log says why"), "{message}");
    }
    assert_eq!(status(&server, "probe")["failures"], 4);
    root.get("/bucket/a").fails(404, "NoSuchKey");

    succeeds(&mut weirgate(&server, "plugin scope probe --on-failure allow"));
    root.put("/bucket/a").body("x").ok();
}

#[test]
fn what_a_guard_remembers_reaches_no_other_customer_and_fails_no_upload() {
    let server = Server::start();
    let [app, bot] = ["photos", "logs"].map(|name| server.customer(name));
    guard(&server, "do=remember");
    for _ in 0..20 {
        app.put("/photos/a").body("x").ok();
        bot.put("/logs/a").body("x").ok();
    }
}

#[test]
fn a_guard_runs_only_within_its_scope() {
    let server = Server::start();
    let [app, bot] = ["photos", "logs"].map(|name| server.customer(name));
    guard(&server, "do=fail&name=denied&message=no");
    let statuses =
        || [app.put("/photos/a"), bot.put("/logs/a")].map(|request| request.body("x").send().status);
    assert_eq!(statuses(), [403, 403]);
    succeeds(&mut weirgate(&server, "plugin scope probe --bucket photos"));
    assert_eq!(statuses(), [403, 200]);
    narrow(&server, "probe", json!({ "customers": [bot.id] })).ok();
    assert_eq!(statuses(), [200, 403]);
    assert_eq!(status(&server, "probe")["calls"], 4);

    succeeds(&mut weirgate(&server, "plugin remove probe"));
    assert_eq!(statuses(), [200, 200]);
}
