//! What plugins cost: `cargo bench --workspace --bench plugins`. Linux only, on an idle machine.
//!
//! Each figure is set against a baseline from the same run, in alternating rounds.

#![allow(clippy::unwrap_used, dead_code, unused_imports)]

#[path = "../wire/harness/mod.rs"]
mod harness;
#[path = "../wire/plugins/support.rs"]
mod support;

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use harness::{KIB, Request, Server, in_parallel, wait_until};
use serde_json::json;
use support::{PLUGINS, Probe, ask, narrow, patch, queue, status, wait_for_queue};

const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(2);

fn main() {
    swaps();
    cost_of_a_call();
    reads_beside_a_spinning_plugin();
    uploads_with_triggers();
}

/// Four gateways take turns, so that each stores as much as the others.
fn uploads_with_triggers() {
    let servers = [(); 4].map(|()| Server::with_bucket().0);
    let [_, elsewhere, guarded, followed] = &servers;
    for server in [elsewhere, guarded] {
        patch(server, "upload-guard", "config", json!({ "refuse": "executables" })).ok();
    }
    elsewhere.root().put("/other").ok();
    narrow(elsewhere, "upload-guard", json!({ "buckets": ["other"] })).ok();
    Probe::named("probe").start(followed, json!({ "events": ["object-created"] }), "event", "do=count");
    let (mut events, mut most_waiting) = (0, 0);
    let mut rate = |server: &Server| {
        let upload = |number: usize| server.root().put(&format!("/bucket/{number}")).body([0; 4 * KIB]);
        let requests: u64 =
            in_parallel(32, |number| Load::for_a_round(&upload(number), 1).requests).iter().sum();
        if std::ptr::eq(server, followed) {
            events += requests;
            most_waiting = most_waiting.max(queue(server, "probe")[0]);
            wait_for_queue(server, "probe", [0; 3]);
        }
        requests as f64 / ROUND.as_secs_f64()
    };
    servers.iter().for_each(|server| _ = rate(server));
    let [plain, shares @ ..] = medians(|| {
        let [plain, elsewhere, guarded, followed] = servers.each_ref().map(&mut rate);
        [plain, elsewhere / plain, guarded / plain, followed / plain]
    });
    println!("4 KiB uploads a second: {plain:.0} with no trigger");
    let cases =
        ["a guard on another bucket", "upload-guard on their bucket", "a plugin that counts their events"];
    for (case, share) in cases.iter().zip(shares) {
        println!("  with {case}: {:.0}%", share * 100.0);
    }
    assert_eq!(ask(followed, "/?probe&do=get&key=count"), events.to_string());
    println!(
        "  it counted all {events} events, and at most {most_waiting} were waiting at the end of a round"
    );
}

fn swaps() {
    let server = Server::start();
    let uploads = ['A', 'B'].map(|letter| Probe::named("probe").edition(letter).upload(&server, ""));
    uploads[0].ok();
    let stop = AtomicBool::new(false);
    let (resident, load) = thread::scope(|scope| {
        let load =
            scope.spawn(|| Load::run(&server.root().get("/?probe"), 8, || stop.load(Ordering::Relaxed)));
        let swap = |count: usize| {
            (1..=count).for_each(|round| drop(uploads[round % 2].ok()));
            server.resident_mib()
        };
        let resident = scope.spawn(move || [swap(100), swap(900)]).join();
        stop.store(true, Ordering::Relaxed);
        (resident.unwrap(), load.join().unwrap())
    });
    println!("1,000 swaps: {} of {} requests failed", load.failed, load.requests);
    let growth = (resident[1] / resident[0] - 1.0) * 100.0;
    println!(
        "  resident after 100: {:.1} MiB; after 1,000: {:.1} MiB ({growth:+.1}%)",
        resident[0], resident[1]
    );
}

/// The baseline is an admin request that is signed, routed and counted alike, and answered natively.
fn cost_of_a_call() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    let targets =
        [&format!("{PLUGINS}/probe/config"), "/?probe", "/?ostor-users&emailAddress=root@localhost"];
    let requests = targets.map(|target| server.root().get(target));
    requests.iter().for_each(|request| drop(request.ok()));
    for connections in [1, 8] {
        let micros_each = |request: &Request| {
            let before = server.cpu();
            let load = Load::for_a_round(request, connections);
            (server.cpu() - before).as_secs_f64() * 1e6 / load.requests as f64
        };
        let [native, probe, users] = medians(|| requests.each_ref().map(micros_each));
        println!("gateway CPU per request, {connections} at a time: native {native:.0} µs");
        println!(
            "  a plugin that does nothing adds {:.0} µs; ostor-users, reading a user, {:.0} µs",
            probe - native,
            users - native
        );
    }
}

fn reads_beside_a_spinning_plugin() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    patch(&server, "probe", "limits", json!({ "cpu": "100ms" })).ok();
    server.root().put("/bucket").ok();
    server.root().put("/bucket/small").body([0; 4 * KIB]).ok();
    let rate =
        || Load::for_a_round(&server.root().get("/bucket/small"), 16).requests as f64 / ROUND.as_secs_f64();
    let rate_while_spinning = || {
        let stop = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                Load::run(&server.root().get("/?probe&do=spin"), 12, || stop.load(Ordering::Relaxed))
            });
            wait_until("every slot to be taken", || status(&server, "probe")["running"] == 8);
            let rate = rate();
            stop.store(true, Ordering::Relaxed);
            rate
        })
    };
    let [alone, beside] = medians(|| [rate(), rate_while_spinning()]);
    println!(
        "4 KiB reads a second: {alone:.0} alone, {beside:.0} beside a spinning plugin ({:.0}%)",
        beside / alone * 100.0
    );
}

fn medians<const N: usize>(mut round: impl FnMut() -> [f64; N]) -> [f64; N] {
    let mut rounds = [(); ROUNDS].map(|()| round());
    std::array::from_fn(|figure| {
        rounds.sort_by(|first, second| first[figure].total_cmp(&second[figure]));
        rounds[ROUNDS / 2][figure]
    })
}

struct Load {
    requests: u64,
    failed: u64,
}

impl Load {
    /// Sends `request`, signed once, over and over on each connection.
    fn run(request: &Request, connections: usize, is_over: impl Fn() -> bool + Sync) -> Self {
        let request = request.clone().v4();
        let counts = in_parallel(connections, |_| {
            let mut connection = request.client.connect();
            let mut load = Self { requests: 0, failed: 0 };
            while !is_over() {
                load.requests += 1;
                load.failed += u64::from(connection.send(&request).status != 200);
            }
            load
        });
        Self {
            requests: counts.iter().map(|load| load.requests).sum(),
            failed: counts.iter().map(|load| load.failed).sum(),
        }
    }

    fn for_a_round(request: &Request, connections: usize) -> Self {
        let start = Instant::now();
        let load = Self::run(request, connections, || start.elapsed() > ROUND);
        assert_eq!(load.failed, 0);
        load
    }
}
