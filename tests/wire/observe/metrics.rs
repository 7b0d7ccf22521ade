//! The console listener, and what /metrics counts.

use std::net::TcpListener;

use crate::harness::{MIB, Server, data, in_parallel, wait_until};

fn requests(server: &Server, operation: &str, outcome: &str) -> f64 {
    server.metric(&format!("weirgate_requests_total{{operation=\"{operation}\",outcome=\"{outcome}\"}}"))
}

#[test]
fn every_request_is_counted_once_by_its_operation_and_outcome() {
    let server = Server::start();
    let alice = server.customer("alice");
    alice.put("/alice/key").body(data(1, 1000)).ok();
    in_parallel(4, |_| (0..25).for_each(|_| drop(alice.get("/alice/key").ok())));
    assert_eq!(server.metric("weirgate_received_bytes_total"), 1000.0);
    assert_eq!(server.metric("weirgate_sent_bytes_total"), 100_000.0);

    alice.get("/alice/missing").fails(404, "NoSuchKey");
    alice.with_keys("NOBODY", "secret").get("/alice/key").fails(403, "InvalidAccessKeyId");
    assert_eq!(server.anonymous().get("/%ff").send().status, 400);
    alice.set_limits("ops&list=1");
    alice.get("/alice").ok();
    alice.get("/alice").fails(503, "SlowDown");
    for (operation, outcome, count) in [
        ("PutObject", "success", 1.0),
        ("GetObject", "success", 100.0),
        ("GetObject", "user-error", 1.0),
        ("GetObject", "denied", 1.0),
        ("Unrouted", "user-error", 1.0),
        ("ListObjects", "throttled", 1.0),
        ("ListObjects", "system-error", 0.0),
    ] {
        assert_eq!(requests(&server, operation, outcome), count, "{operation} {outcome}");
    }
    assert_eq!(server.metric("weirgate_first_byte_seconds_count{class=\"get\"}"), 102.0);
    // The throttled listing was held for a second.
    assert_eq!(server.metric("weirgate_first_byte_seconds_bucket{class=\"list\",le=\"60\"}"), 2.0);
    assert!(server.metric("weirgate_first_byte_seconds_bucket{class=\"list\",le=\"0.25\"}") <= 1.0);
    assert!(server.metric("weirgate_first_byte_seconds_sum{class=\"list\"}") >= 1.0);
    assert_eq!(server.metric("weirgate_plugin_calls_total{plugin=\"ostor-limits\"}"), 1.0);
    assert_eq!(server.metric("weirgate_store_up"), 1.0);
    assert!(server.metric("process_resident_memory_bytes") > MIB as f64);
}

#[test]
fn a_download_is_in_flight_until_its_client_leaves() {
    let server = Server::start();
    let alice = server.customer("alice");
    alice.put("/alice/key").body(data(2, MIB)).ok();
    alice.set_limits("bandwidth&out=16");
    let mut socket = std::net::TcpStream::connect(alice.address()).unwrap();
    std::io::Write::write_all(&mut socket, &alice.get("/alice/key").head_bytes()).unwrap();
    wait_until("the download to begin", || server.metric("weirgate_requests_in_flight") == 1.0);
    drop(socket);
    wait_until("it to be counted", || requests(&server, "GetObject", "incomplete") == 1.0);
    assert_eq!(server.metric("weirgate_requests_in_flight"), 0.0);
}

#[test]
fn no_name_that_a_client_chooses_becomes_a_label() {
    let server = Server::start();
    let visit = |name: &str| {
        let customer = server.customer(name);
        customer.put(&format!("/{name}/{name}")).ok();
        customer.request(&name.to_uppercase(), &format!("/{name}?{name}")).send();
        let page = server.console().get("/metrics").ok();
        assert!(!page.text().to_lowercase().contains(name) && !page.text().contains(&customer.id));
        page.text().lines().count()
    };
    assert_eq!(visit("alice"), visit("bertha"));
}

#[test]
fn a_console_address_that_was_asked_for_must_be_free_and_off_opens_none() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let refusal =
        Server::unstarted(&["--console-listen", &taken.local_addr().unwrap().to_string()]).refusal();
    assert!(refusal.contains("--console-listen") && refusal.contains("in use"), "{refusal}");
    assert!(Server::unstarted(&["--console-tls"]).refusal().contains("--tls-cert"));

    let mut server = Server::with(&["--console-listen", "off"]);
    server.root().put("/bucket").ok();
    assert!(!server.log().contains("/metrics"));
    server.stop();
}
