use std::thread;

use serde_json::{Value, json};

use super::support::{Probe, ask, customer, log, patch, status};
use super::upstream::{CAPABILITY, Upstream, server_with_egress};
use crate::harness::{KIB, MIB, Server, in_parallel, wait_until};

fn limited(limits: Value) -> Server {
    let server = server_with_egress();
    Probe::named("probe").asking(&["users:read", "users:write", CAPABILITY]).install(&server);
    patch(&server, "probe", "limits", limits).ok();
    server
}

/// Runs `steps` after two writes, expects a 500, and checks that nothing stayed and nothing broke.
#[track_caller]
fn contained(server: &Server, steps: &str) -> String {
    let target =
        format!("/?probe&id=ghost&user=ghost&email=ghost@example.com&key=note&do=create,set,{steps}");
    let message = server.root().post(&target).body("x").fails(500, "InternalError");
    server.root().get("/?ostor-users&emailAddress=ghost@example.com").fails(404, "NoSuchUser");
    assert_eq!(ask(server, "/?probe&do=get&key=note"), "nothing");
    server.root().get("/").ok();
    message
}

#[test]
fn a_crash_costs_only_its_own_request() {
    let server = limited(json!({}));
    for _ in 0..20 {
        assert!(contained(&server, "trap").contains("crashed"));
    }
    contained(&server, "recurse");
    assert!(log(&server, "probe")[0].contains("the probe was told to trap"));
    assert_eq!(status(&server, "probe")["failures"], 21);
}

#[test]
fn memory_is_limited() {
    let server = limited(json!({ "memory": "8MiB" }));
    assert_eq!(ask(&server, "/?probe&do=hog&mib=6"), (6 * MIB).to_string());
    assert!(contained(&server, "hog&mib=8").contains("memory limit of 8MiB"));
}

#[test]
fn what_the_host_holds_for_a_call_is_limited_too() {
    let server = limited(json!({ "memory": "2MiB", "cpu": "100s", "time": "100s" }));
    assert!(contained(&server, "create-many&times=10000").contains("memory limit of 2MiB"));
    patch(&server, "probe", "limits", json!({ "memory": null })).ok();
    assert!(contained(&server, "hoard-handles").contains("handle limit"));
}

#[test]
fn cpu_time_is_limited_in_the_guest_and_in_host_calls() {
    let server = limited(json!({ "cpu": "200ms" }));
    assert!(contained(&server, "spin").contains("cpu limit of 200ms"));
    assert!(contained(&server, "spin-in-host").contains("cpu limit of 200ms"));
}

#[test]
fn waiting_on_a_host_counts_as_time_and_not_as_cpu() {
    let server = limited(json!({ "cpu": "200ms" }));
    let upstream = Upstream::start();
    let fetch = format!("fetch&url={}", upstream.url());
    thread::scope(|scope| {
        let call = scope.spawn(|| ask(&server, &format!("/?probe&do={fetch}")));
        let held = upstream.next();
        // This takes longer than the limit, while the first call waits.
        contained(&server, "spin");
        held.answer("200 OK", "in time");
        assert_eq!(call.join().unwrap(), "200 in time");
    });

    patch(&server, "probe", "limits", json!({ "time": "2s" })).ok();
    assert!(contained(&server, &fetch).contains("time limit of 2s"));
}

#[test]
fn calls_past_the_concurrency_limit_wait_and_past_the_queue_are_refused() {
    let server = limited(json!({ "concurrency": 1, "time": "100s" }));
    let upstream = Upstream::start();
    Probe::named("other").install(&server);
    thread::scope(|scope| {
        scope.spawn(|| ask(&server, &format!("/?probe&do=fetch&url={}", upstream.url())));
        let held = upstream.next();
        scope.spawn(|| in_parallel(32, |_| ask(&server, "/?probe")));
        wait_until("the queue to fill", || status(&server, "probe")["waiting"] == 32);
        assert_eq!(status(&server, "probe")["running"], 1);

        assert!(server.root().get("/?probe").fails(503, "Unavailable").contains("concurrency limit of 1"));
        assert_eq!(ask(&server, "/?other"), "probe-edition-A");
        held.answer("200 OK", "");
    });
}

#[test]
fn a_plugin_that_spins_in_every_slot_starves_neither_s3_nor_other_plugins() {
    let server = limited(json!({ "cpu": "600s", "time": "600s" }));
    let spinners: Vec<_> = (0..12).map(|_| server.root().connect()).collect();
    for mut spinner in spinners.iter().map(|spinner| spinner.stream.get_ref()) {
        std::io::Write::write_all(&mut spinner, &server.root().get("/?probe&do=spin").head_bytes()).unwrap();
    }
    let is_saturated = || {
        let probe = status(&server, "probe");
        probe["running"] == 8 && probe["waiting"] == 4
    };
    wait_until("every slot to be taken", is_saturated);

    let app = customer(&server, "app@example.com").client;
    app.put("/apps-bucket").ok();
    app.put("/apps-bucket/a").body("still here").ok();
    assert_eq!(app.get("/apps-bucket/a").ok().text(), "still here");
    Probe::named("probe").edition('B').install(&server);
    assert!(is_saturated());
}

#[test]
fn a_reply_is_limited_in_size_and_arrives_whole_up_to_there() {
    let server = limited(json!({ "response": "5MiB", "memory": "2MiB" }));
    let body = server.root().get(&format!("/?probe&fill={}", 5 * MIB)).ok().body;
    assert!(
        body.len() == 5 * MIB && body.iter().enumerate().all(|(at, byte)| usize::from(*byte) == at % 251)
    );

    let message = server.root().get(&format!("/?probe&fill={}", 5 * MIB + 1)).fails(500, "InternalError");
    assert!(message.contains("response limit of 5MiB"), "{message}");
}

#[test]
fn stored_bytes_are_limited_and_given_back() {
    let server = limited(json!({ "storage": "2KiB" }));
    let set = |key: &str, length: usize| {
        server.root().post(&format!("/?probe&do=set&key={key}")).body(vec![b'x'; length])
    };
    // With its key and its overhead, each of these takes exactly 1 KiB.
    set("a", KIB - 65).ok();
    set("b", KIB - 65).ok();
    assert!(set("c", 0).fails(507, "StorageFull").contains("storage limit of 2KiB"));
    set("b", KIB - 64).fails(507, "StorageFull");

    patch(&server, "probe", "limits", json!({ "storage": "1KiB" })).ok();
    set("b", 1).ok();
    ask(&server, "/?probe&do=remove&key=a");
    set("c", 100).ok();
    assert_eq!(ask(&server, "/?probe&do=keys"), "b c");
}

#[test]
fn log_volume_is_limited_without_failing_the_call_or_hiding_a_crash() {
    let server = limited(json!({ "log": "1KiB" }));
    // With its overhead a line takes 128 bytes, so 8 fit.
    let write = |times: usize| format!("/?probe&do=log&times={times}&message={}", "x".repeat(64));
    ask(&server, &write(8));
    assert_eq!(log(&server, "probe"), vec!["x".repeat(64); 8]);

    ask(&server, &write(1000));
    assert!(status(&server, "probe")["log_lines_dropped"].as_u64() >= Some(1000 - 8));
    assert!(log(&server, "probe").iter().any(|line| line.contains("log limit")));
    assert!(server.log().lines().filter(|line| line.contains("xxxx")).count() <= 16);
    contained(&server, "hog&mib=64");
    assert!(log(&server, "probe").last().unwrap().contains("memory limit"));
}
