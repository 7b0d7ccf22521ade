//! Outbound requests that wait for the commit, that have a timeout, or whose host is a setting.

use serde_json::json;

use super::support::{PLUGINS, Probe, patch, queue, refused, wait_for_queue};
use super::upstream::Upstream;
use crate::harness::Server;

/// The gateway has no `--allow-egress`, since the operator names the host.
fn with_webhook(upstream: &Upstream) -> Server {
    let server = Server::start();
    let settings = json!({ "url": { "type": "url", "secret": true } });
    Probe::named("probe").asking(&["http:$url"]).with("settings", settings).install(&server);
    patch(&server, "probe", "config", json!({ "url": upstream.url() + "?token=hush-hush" })).ok();
    server
}

fn key_of(head: &str) -> String {
    head.lines().find_map(|line| line.strip_prefix("idempotency-key: ")).unwrap().to_owned()
}

#[test]
fn a_queued_request_goes_only_after_the_commit_and_until_it_arrives() {
    let upstream = Upstream::start();
    let mut server = with_webhook(&upstream);
    server.root().post("/?probe&do=enqueue,trap&url=$url").body("dropped").fails(500, "InternalError");
    assert_eq!(queue(&server, "probe"), [0; 3]);

    server.root().post("/?probe&do=enqueue&url=$url").body("hello").ok();
    let first = upstream.next();
    assert!(
        first.head.starts_with("POST /hook?token=hush-hush ") && first.body == b"hello",
        "{}",
        first.head
    );
    let key = key_of(&first.head);
    first.answer("500 Oops", "");
    let second = upstream.next();
    assert_eq!(key_of(&second.head), key);

    server.kill();
    server.launch();
    upstream.next().answer("204 No Content", "");
    wait_for_queue(&server, "probe", [0; 3]);
    assert!(!server.log().contains("hush-hush"));
}

#[test]
fn a_dead_letter_is_replayed_to_the_corrected_url() {
    let [wrong, right] = [(); 2].map(|()| Upstream::start());
    let server = with_webhook(&wrong);
    patch(&server, "probe", "limits", json!({ "retries": 0 })).ok();
    server.root().post("/?probe&do=enqueue&url=$url").body("hello").ok();
    wrong.next().answer("404 Not Found", "");
    wait_for_queue(&server, "probe", [0, 0, 1]);
    patch(&server, "probe", "config", json!({ "url": right.url() })).ok();
    server.root().post(&format!("{PLUGINS}/probe/dead-letters")).ok();
    assert_eq!(right.next().body, b"hello");
}

#[test]
fn a_setting_grants_its_host_and_port_alone() {
    let [named, other] = [(); 2].map(|()| Upstream::start());
    let server = with_webhook(&named);
    for name in ["fetch", "enqueue"] {
        server.root().post(&format!("/?probe&do={name}&url={}", other.url())).fails(403, "AccessDenied");
    }
    assert!(!other.has_caller());

    let settings = json!({ "url": { "type": "url", "default": other.url() } });
    let own_choice = Probe::named("other").asking(&["http:$url"]).with("settings", settings);
    assert!(refused(&own_choice.upload(&server, &own_choice.grant()), 400).contains("with no default"));
}

#[test]
fn a_request_with_a_timeout_gives_up_on_a_silent_server() {
    let upstream = Upstream::start();
    let server = with_webhook(&upstream);
    server
        .root()
        .post(&format!("/?probe&do=fetch-within&ms=50&url={}", upstream.url()))
        .fails(504, "Timeout");
}
