//! A version with another `state` migrates what the plugin has stored.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::support::{PLUGINS, Probe, ask, patch, refused, status};
use crate::harness::{Server, wait_until};

fn second() -> Probe {
    Probe::named("probe").edition('B').with("state", json!(2))
}

#[test]
fn an_upgrade_and_a_rollback_each_migrate_once() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    ask(&server, "/?probe&do=count");
    second().install(&server);
    assert_eq!(ask(&server, "/?probe&do=dump,remove&key=migrated"), "count=1\nmigrated=1 to 2\n\ndone");
    second().edition('C').install(&server);
    server.root().post(&format!("{PLUGINS}/probe/rollback")).ok();
    assert_eq!(ask(&server, "/?probe&do=dump"), "count=1\n");
    server.root().post(&format!("{PLUGINS}/probe/rollback")).ok();
    assert_eq!(ask(&server, "/?probe&do=edition,dump"), "probe-edition-A\ncount=1\nmigrated=2 to 1\n");
}

#[test]
fn a_plugin_that_has_stored_nothing_needs_no_migration() {
    let server = Server::start();
    second().install(&server);
    assert_eq!(ask(&server, "/?probe&do=count,dump"), "1\ncount=1\n");
    Probe::named("probe").install(&server);
    assert_eq!(ask(&server, "/?probe&do=get&key=migrated"), "2 to 1");
}

#[test]
fn a_migration_that_fails_changes_nothing() {
    let server = Server::start();
    Probe::named("probe").asking(&["users:write"]).install(&server);
    ask(&server, "/?probe&do=count");
    for (steps, cause) in [("do=trap", "crashed"), ("do=create", "only the plugin's own data")] {
        patch(&server, "probe", "config", json!({ "migrate": steps })).ok();
        let message = refused(&second().asking(&["users:write"]).upload(&server, ""), 400);
        assert!(message.contains("from state 1 to 2") && message.contains(cause), "{message}");
    }
    assert_eq!(ask(&server, "/?probe&do=edition,dump"), "probe-edition-A\ncount=1\n");
}

#[test]
fn calls_during_a_migration_all_succeed_and_none_is_lost() {
    let server = Server::start();
    Probe::named("probe").install(&server);
    let stop = AtomicBool::new(false);
    let counts = std::thread::scope(|scope| {
        let count = |_| {
            std::iter::repeat_with(|| ask(&server, "/?probe&do=count"))
                .take_while(|_| !stop.load(Ordering::Relaxed))
                .count()
                + 1
        };
        let load = scope.spawn(move || crate::harness::in_parallel(4, count));
        wait_until("calls", || status(&server, "probe")["calls"].as_u64() > Some(5));
        let replies = [second(), Probe::named("probe"), second()]
            .map(|version| version.upload(&server, "").send().status);
        stop.store(true, Ordering::Relaxed);
        assert_eq!(replies, [200; 3]);
        load.join().unwrap()
    });
    assert_eq!(ask(&server, "/?probe&do=get&key=count"), counts.iter().sum::<usize>().to_string());
}
