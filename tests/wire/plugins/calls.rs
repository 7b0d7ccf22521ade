//! What a handler sees of its request, and what becomes of its reply and its writes.

use std::thread;

use serde_json::json;

use super::support::{Probe, ask, customer, log, patch};
use super::upstream::{CAPABILITY, Upstream, server_with_egress};
use crate::harness::{KIB, MIB, Server, in_parallel};

fn with_probe() -> Server {
    let server = server_with_egress();
    Probe::named("probe").asking(&["users:read", "secrets:read", CAPABILITY]).install(&server);
    server
}

#[test]
fn a_handler_sees_the_request_but_not_its_signature() {
    let server = with_probe();
    let request =
        || server.root().post("/?probe&do=echo,caller&x=a%20b").header("x-colour", "green").body("the body");
    for signed in [request().v4(), request().v2("/?probe"), request().presigned_v4(60)] {
        let reply = signed.ok();
        let seen = reply.text();
        let id = reply.header("x-amz-request-id").unwrap();
        for expected in
            ["POST /?probe&do=echo,caller&x=a%20b", "x-colour: green", "\nthe body\n", id, "system: true"]
        {
            assert!(seen.contains(expected), "{expected} in {seen}");
        }
        assert!(!seen.to_lowercase().contains("signature") && !seen.contains("authorization"), "{seen}");
    }
}

#[test]
fn a_body_is_verified_and_limited_before_a_handler_gets_it() {
    let server = with_probe();
    server.root().post("/?probe&do=count").body(vec![0; MIB]).ok();
    assert_eq!(server.root().post("/?probe&do=count").body(vec![0; MIB + 1]).send().status, 400);
    server
        .root()
        .post("/?probe&do=count")
        .body("signed")
        .v4()
        .body("forged")
        .fails(400, "XAmzContentSHA256Mismatch");
    assert_eq!(ask(&server, "/?probe&do=count"), "2");
}

#[test]
fn writes_are_kept_only_with_a_status_below_400() {
    let server = with_probe();
    assert_eq!(server.root().get("/?probe&do=count&status=399").send().status, 399);
    let refusal = server.root().get("/?probe&do=count&status=400").send();
    assert_eq!((refusal.status, refusal.text()), (400, "2"));
    server.root().get("/?probe&do=count,fail&name=no-such-plan&message=None.").fails(404, "NoSuchPlan");
    assert_eq!(ask(&server, "/?probe&do=count"), "2");
}

#[test]
fn an_errors_name_means_the_same_to_the_gateway_and_to_the_sdk() {
    let server = with_probe();
    let names = "denied method-not-allowed conflict not-implemented unreachable unavailable storage-full \
        invalid-plan too-large no-such-plan plan-exists something-else";
    for name in names.split(' ') {
        let error = weirgate_sdk::Error::new(name, "");
        server
            .root()
            .get(&format!("/?probe&do=fail&name={name}&message=why"))
            .fails(error.status(), &error.code());
    }
}

#[test]
fn a_plugin_cannot_break_the_framing_of_its_reply() {
    let server = with_probe();
    let with = |query: &str| server.root().get(&format!("/?probe&{query}"));
    assert_eq!(with("header=X-Plan&value=gold").ok().header("x-plan"), Some("gold"));
    for query in [
        "header=content-length&value=1",
        "header=x-a&value=b%0D%0Ax-c:d",
        "header=a%20b",
        "status=101",
        "status=600",
    ] {
        with(query).fails(500, "InternalError");
    }
    let reply = with("do=fail&name=invalid-%3Cb%3E%0D%0A&message=%3C/Message%3E%0D%0Ax-c:%20d").send();
    assert_eq!((reply.code(), reply.header("x-c")), ("InvalidB", None));
    assert_eq!(reply.first("Message").unwrap(), "</Message>\\r\\nx-c: d");
}

#[test]
fn racing_calls_lose_no_update() {
    let server = with_probe();
    let mut counts =
        in_parallel(12, |_| [(); 10].map(|()| ask(&server, "/?probe&do=count").parse::<u32>().unwrap()))
            .concat();
    counts.sort();
    assert_eq!(counts, Vec::from_iter(1..=120));
}

#[test]
fn a_call_that_has_reached_outside_is_not_run_again() {
    let server = with_probe();
    let upstream = Upstream::start();
    thread::scope(|scope| {
        scope.spawn(|| {
            server
                .root()
                .get(&format!("/?probe&do=count,fetch&url={}", upstream.url()))
                .fails(409, "Conflict")
        });
        let held = upstream.next();
        assert_eq!(ask(&server, "/?probe&do=count"), "1");
        held.answer("200 OK", "");
    });
    assert!(!upstream.has_caller());
}

#[test]
fn keys_and_configuration_are_private_to_a_plugin() {
    let server = with_probe();
    Probe::named("probe-2").install(&server);
    server.root().post("/?probe&do=set&key=plans/gold").body("mine").ok();
    ask(&server, "/?probe&do=set-many&times=1200");
    patch(&server, "probe", "config", json!({ "plans/gold": "a-token-kept-sealed" })).ok();

    let steps = "do=get,config,keys&key=plans/gold&prefix=plans/";
    assert_eq!(ask(&server, &format!("/?probe&{steps}")), "mine\na-token-kept-sealed\nplans/gold");
    assert_eq!(ask(&server, "/?probe&do=keys").split(' ').count(), 1201);
    assert_eq!(ask(&server, &format!("/?probe-2&{steps}")), "nothing\n\n");
    let stored = std::fs::read(server.data_dir().join("metadata.redb")).unwrap();
    assert!(!String::from_utf8_lossy(&stored).contains("a-token-kept-sealed"));
}

#[test]
fn keys_and_values_are_limited_in_size() {
    let server = with_probe();
    let set = |key: usize, value: usize| {
        server.root().post(&format!("/?probe&do=set&key={}", "k".repeat(key))).body(vec![0; value])
    };
    set(512, 256 * KIB).ok();
    set(513, 1).fails(400, "InvalidArgument");
    set(0, 1).fails(400, "InvalidArgument");
    set(1, 256 * KIB + 1).fails(400, "TooLarge");
}

#[test]
fn a_log_line_holds_no_secret_key_and_stays_one_line() {
    let server = with_probe();
    let app = customer(&server, "app@example.com");
    ask(&server, &format!("/?probe&do=log-secret,log&user={}&times=1&message=a%0AINFO%20b%1B[2J", app.id));
    assert_eq!(log(&server, "probe"), ["the secret is [secret]", "a\\nINFO b\\u{1b}[2J"]);
    assert!(server.log().contains("the secret is") && !server.log().contains(&app.client.secret_key));
}
