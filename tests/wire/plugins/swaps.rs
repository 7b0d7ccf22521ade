use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use serde_json::json;
use weirgate_engine::Engine;
use weirgate_runtime::{Plugins, Source};

use super::support::{PLUGINS, Probe, ask, patch, refused, status};
use super::upstream::{CAPABILITY, Upstream, server_with_egress};
use crate::harness::signing::sha256;
use crate::harness::{Server, in_parallel, wait_until};

fn act(server: &Server, name: &str, action: &str) -> crate::harness::Request {
    server.root().post(&format!("{PLUGINS}/{name}/{action}"))
}

#[test]
fn a_hundred_swaps_under_load_fail_no_request() {
    let server = Server::start();
    let uploads = ['A', 'B'].map(|letter| Probe::named("probe").edition(letter).upload(&server, ""));
    uploads[0].ok();
    let done = AtomicBool::new(false);
    let answered = AtomicUsize::new(0);
    let load = |_| {
        let mut connection = server.root().connect();
        let request = server.root().get("/?probe").v4();
        while !done.load(Ordering::SeqCst) {
            let reply = connection.send(&request);
            assert!(reply.status == 200 && reply.text().starts_with("probe-edition-"), "{reply:?}");
            answered.fetch_add(1, Ordering::SeqCst);
        }
    };
    let swap = || {
        for round in 1..=100 {
            uploads[round % 2].ok();
            assert_eq!(ask(&server, "/?probe"), ["probe-edition-A", "probe-edition-B"][round % 2]);
            let before = answered.load(Ordering::SeqCst);
            wait_until("the load to go on", || answered.load(Ordering::SeqCst) > before);
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| in_parallel(3, load));
        let swapped = scope.spawn(swap).join();
        done.store(true, Ordering::SeqCst);
        swapped.unwrap();
    });
    assert_eq!(status(&server, "probe")["failures"], 0);
}

#[test]
fn a_call_in_flight_finishes_on_the_version_that_it_began_on() {
    let server = server_with_egress();
    let upstream = Upstream::start();
    Probe::named("probe").asking(&[CAPABILITY]).install(&server);
    thread::scope(|scope| {
        let call =
            scope.spawn(|| ask(&server, &format!("/?probe&do=fetch,count,edition&url={}", upstream.url())));
        let held = upstream.next();
        Probe::named("probe").edition('B').install(&server);
        assert_eq!(ask(&server, "/?probe"), "probe-edition-B");
        held.answer("200 OK", "late");
        assert_eq!(call.join().unwrap(), "200 late\n1\nprobe-edition-A");
    });
}

#[test]
fn a_swap_its_settings_and_its_data_survive_a_crash() {
    let mut server = Server::start();
    Probe::named("probe").install(&server);
    patch(&server, "probe", "config", json!({ "colour": "green" })).ok();
    patch(&server, "probe", "limits", json!({ "cpu": "2s" })).ok();
    ask(&server, "/?probe&do=count");
    Probe::named("probe").edition('B').install(&server);

    server.kill();
    server.launch();
    assert_eq!(ask(&server, "/?probe&do=edition,count,config&key=colour"), "probe-edition-B\n2\ngreen");
    assert_eq!(status(&server, "probe")["limits"]["cpu"], "2s");
    act(&server, "probe", "rollback").ok();
    assert_eq!(ask(&server, "/?probe"), "probe-edition-A");
}

#[test]
fn a_restart_compiles_nothing_unless_the_cache_is_damaged() {
    let mut server = Server::with(&["--plugin-cache", "weirgate-data/plugin-cache"]);
    Probe::named("probe").install(&server);
    let compilations_after_use = |server: &Server| {
        assert_eq!(ask(server, "/?probe"), "probe-edition-A");
        ask(server, "/?ostor-quotas&default=user");
        server.log().matches("compiling").count()
    };
    assert_eq!(compilations_after_use(&server), 2);
    server.restart();
    assert_eq!(compilations_after_use(&server), 0);

    server.stop();
    for file in
        server.files("plugin-cache").iter().filter(|file| file.extension().is_some_and(|kind| kind == "code"))
    {
        let mut code = fs::read(file).unwrap();
        let middle = code.len() / 2;
        code[middle] ^= 1;
        fs::write(file, code).unwrap();
    }
    server.launch();
    assert_eq!(compilations_after_use(&server), 2);
}

#[test]
fn rollback_undoes_one_change_at_a_time_and_history_says_who_made_it() {
    let server = Server::start();
    let [first, second] = ['A', 'B'].map(|letter| Probe::named("probe").edition(letter));
    first.install(&server);
    second.install(&server);
    second.install(&server);
    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    assert!(server.root().get("/?probe").fails(501, "NotImplemented").contains("removed"));

    for edition in ["probe-edition-B", "probe-edition-A"] {
        act(&server, "probe", "rollback").ok();
        assert_eq!(ask(&server, "/?probe"), edition);
    }
    assert!(refused(&act(&server, "probe", "rollback"), 400).contains("no earlier version"));
    assert_eq!(ask(&server, "/?probe"), "probe-edition-A");

    let root = server.root().get("/?ostor-users&emailAddress=root@localhost").ok().json()["UserId"].clone();
    let history = status(&server, "probe")["history"].as_array().unwrap().clone();
    let expected = [
        ("install", &first),
        ("install", &second),
        ("remove", &second),
        ("rollback", &second),
        ("rollback", &first),
    ];
    assert_eq!(history.len(), expected.len());
    for (entry, (action, probe)) in history.iter().zip(expected) {
        assert_eq!(
            [&entry["action"], &entry["digest"], &entry["by"]],
            [&json!(action), &json!(sha256(probe.file())), &root]
        );
        assert!(weirgate_model::Timestamp::parse(entry["time"].as_str().unwrap()).is_some());
    }
}

#[test]
fn a_built_in_can_be_overridden_removed_and_restored() {
    let mut server = Server::start();
    let target = "/?ostor-quotas&default=user";
    let built_in = ask(&server, target);
    let undoings = [
        server.root().delete(&format!("{PLUGINS}/ostor-quotas")),
        act(&server, "ostor-quotas", "rollback"),
        act(&server, "ostor-quotas", "restore"),
    ];
    for undo in undoings {
        assert_eq!(Probe::named("ostor-quotas").install(&server)["source"], "override");
        assert_eq!(ask(&server, target), "probe-edition-A");
        assert_eq!(undo.ok().json()["source"], "built-in");
        assert_eq!(ask(&server, target), built_in);
    }

    server.root().delete(&format!("{PLUGINS}/ostor-quotas")).ok();
    Probe::named("ostor-limits").install(&server);
    server.restart();
    assert_eq!(ask(&server, "/?ostor-limits"), "probe-edition-A");
    server.root().get(target).fails(501, "NotImplemented");
    act(&server, "ostor-quotas", "restore").ok();
    assert_eq!(ask(&server, target), built_in);
}

#[tokio::test]
async fn a_new_release_updates_its_built_ins_and_leaves_overrides_alone() {
    let mut server = Server::start();
    Probe::named("ostor-limits").install(&server);
    patch(&server, "ostor-users", "limits", json!({ "cpu": "2s" })).ok();
    server.stop();

    // The runtime as another release would open it: on the same data, with other components.
    let newer = ["ostor-limits", "ostor-users"].map(|name| &*Probe::named(name).edition('B').file().leak());
    let engine = Engine::open(weirgate_engine::Options::new(server.data_dir())).await.unwrap();
    let options = weirgate_runtime::Options {
        safe_mode: false,
        reserved: weirgate_runtime::Reserved { is_subresource: |_| false, is_action: |_| false },
        built_ins: newer.to_vec().leak(),
        cache: None,
        egress_policy: Default::default(),
        region: String::new(),
    };
    let [limits, users] = Plugins::open(engine, options).await.unwrap().list().try_into().unwrap();
    assert_eq!((limits.source, &*limits.version), (Source::Override, "A"));
    assert_eq!((users.source, &*users.version, &*users.limits["cpu"]), (Source::BuiltIn, "B", "2s"));
}

#[test]
fn removing_keeps_a_plugins_data_and_purging_erases_it() {
    let server = Server::start();
    let state = || ask(&server, "/?probe&do=count,config&key=colour");
    Probe::named("probe").install(&server);
    patch(&server, "probe", "config", json!({ "colour": "green" })).ok();
    ask(&server, "/?probe&do=set-many&times=1500");
    assert_eq!(state(), "1\ngreen");

    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    Probe::named("probe").install(&server);
    assert_eq!(state(), "2\ngreen");

    server.root().delete(&format!("{PLUGINS}/probe?purge")).ok();
    refused(&server.root().get(&format!("{PLUGINS}/probe")), 404);
    Probe::named("probe").install(&server);
    assert_eq!(state(), "1\n");
    assert_eq!(ask(&server, "/?probe&do=keys"), "count");
}

#[test]
fn a_component_from_each_released_interface_still_runs() {
    let server = Server::start();
    let repository = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    for (version, ..) in super::interface::RELEASED {
        let file = fs::read(repository.join(format!("tests/fixtures/plugins/{version}.wasm"))).unwrap();
        let grant = "allow=users:read,users:write,limits:write,quotas:write,usage:read";
        assert_eq!(
            server.root().post(&format!("{PLUGINS}?{grant}")).body(file).ok().json()["interface"],
            version
        );
        let steps = format!(
            "/?probe&do=create,find,set-limits,set-quota,stored&id={version}&user={version}&email={version}@example.com"
        );
        assert_eq!(ask(&server, &steps), format!("{version}\n{version}@example.com\ndone\ndone\n0"));
    }
}
