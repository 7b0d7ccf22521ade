//! The background scrub.

use serde_json::Value;

use super::support::{flip, weirgate, with_damaged_tallies};
use crate::harness::{KIB, MIB, Server, data, wait_for, wait_until};
use crate::plugins::support::succeeds;

fn status(server: &Server) -> Value {
    server.root().get("/_weirgate/scrub").ok().json()
}

#[test]
fn a_scrub_keeps_to_its_rate_resumes_after_a_kill_and_shows_what_it_found() {
    let mut server = Server::with(&["--scrub-rate", "0"]);
    let root = server.root();
    root.put("/bucket").ok();
    let bodies = [("first", data(1, KIB)), ("large", data(2, 17 * MIB)), ("last", data(3, KIB))];
    bodies.iter().for_each(|(key, body)| drop(root.put(&format!("/bucket/{key}")).body(body).ok()));
    for (_, body) in [&bodies[0], &bodies[2]] {
        flip(&server.data_dir().join("volumes/0001/packs"), &body[..32]);
    }
    assert!(succeeds(&mut weirgate(&server, &["check", "--scrub"])).contains("No scrub has run"));

    // At this rate the step that reads the first 16 MiB is followed by a pause of 16 seconds.
    server.arguments[1] = "1".into();
    server.restart();
    let paused = wait_for("some data", || {
        Some(status(&server)).filter(|now| now["running"]["bytes"].as_u64() > Some(0))
    });
    assert!(paused["running"]["bytes"] == 16 * MIB && paused["running"]["damaged"] == 1, "{paused}");
    assert!(
        server.log().contains(r#"found damage finding=bucket "bucket", key "first""#),
        "{}",
        server.log()
    );
    assert_eq!(status(&server), paused);

    server.kill();
    server.arguments[1] = "1000".into();
    server.launch();
    let last = wait_for("the end", || Some(status(&server)["last"].clone()).filter(Value::is_object));
    assert!(last["began"] == paused["running"]["began"] && last["bytes"] == 17 * MIB + 2 * KIB, "{last}");
    assert!(server.log().contains(r#"key "last""#) && !server.log().contains(r#"key "first""#));
    let shown = weirgate(&server, &["check", "--scrub"]).output().unwrap();
    let text = String::from_utf8(shown.stdout).unwrap();
    assert!(
        !shown.status.success() && text.contains("2 damaged") && text.contains(r#"key "first""#),
        "{text}"
    );

    root.delete("/bucket/first").ok();
    root.delete("/bucket/last").ok();
    assert_eq!(status(&server)["last"], last);
    server.arguments.extend(["--scrub-interval".into(), "1".into()]);
    server.restart();
    wait_until("the next scrub", || status(&server)["last"]["damaged"] == 0);
}

#[test]
fn a_scrub_repairs_only_if_it_is_told_to() {
    let mut server = with_damaged_tallies(&["--scrub-interval", "1"]);
    wait_until("the damage to be found", || status(&server)["last"]["damaged"] == 4);
    assert!(!server.log().contains("has repaired"));
    server.arguments.push("--scrub-repair".into());
    server.restart();
    wait_until("a scrub that leaves none", || status(&server)["last"]["damaged"] == 0);
    assert_eq!(server.log().matches("has repaired").count(), 4);
}
