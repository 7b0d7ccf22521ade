//! Plugins that run on events and on schedules.

use serde_json::{Value, json};

use super::commands::weirgate;
use super::support::{
    PLUGINS, Probe, ask, log, narrow, patch, queue, refused, status, succeeds, wait_for_queue,
};
use crate::harness::{Server, wait_until};

const OBJECTS: [&str; 2] = ["objects:read", "objects:write"];

fn subscribe(server: &Server, probe: Probe, events: &[&str], steps: &str) {
    probe.start(server, json!({ "events": events }), "event", steps);
}

/// What the probe has recorded since the last call, a line for each event.
fn take_events(server: &Server) -> Vec<String> {
    wait_for_queue(server, "probe", [0; 3]);
    let text = ask(server, "/?probe&do=get,remove&key=events");
    text.lines().filter(|line| line.contains(' ')).map(str::to_owned).collect()
}

#[track_caller]
fn expect_events(server: &Server, expected: &[(&str, &str)]) {
    let events = take_events(server);
    let fits = |(event, (start, detail)): (&String, &(&str, &str))| {
        event.starts_with(start) && event.contains(detail)
    };
    assert!(events.len() == expected.len() && events.iter().zip(expected).all(fits), "{events:#?}");
}

#[test]
fn events_tell_of_objects_buckets_customers_and_keys() {
    let server = Server::start();
    let root = server.root();
    let kinds = ["object", "bucket", "customer"]
        .map(|noun| ["created", "changed", "deleted"].map(|verb| format!("{noun}-{verb}")));
    let kinds =
        Vec::from_iter(kinds.iter().flatten().map(String::as_str).chain(["key-created", "key-deleted"]));
    subscribe(&server, Probe::named("probe"), &kinds, "do=record");

    let app = server.customer("photos");
    let (id, key) = (&app.id, format!("access-key={}", app.access_key));
    let created =
        [("customer-created", "email=photos@example.com"), ("key-created", &key), ("bucket-created", id)];
    expect_events(&server, &created);

    app.put("/photos/a").header("content-type", "image/png").body("12345").ok();
    app.put("/photos/a?tagging").body("<Tagging><TagSet><Tag><Key>k</Key></Tag></TagSet></Tagging>").ok();
    app.put("/photos/refused").header("if-match", "\"other\"").body("x").fails(404, "NoSuchKey");
    app.delete("/photos/a").ok();
    let start = format!("object-created {id} photos a address=127.0.0.1 caller={id} content-type=image/png");
    expect_events(&server, &[(&start, "size=5"), ("object-changed", " a "), ("object-deleted", " a ")]);

    app.set_quota_gb(1);
    app.put("/photos?versioning")
        .body("<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
        .ok();
    app.delete("/photos/a").ok();
    let changed = ("customer-changed", "changed=in-force.max-bytes,quota.enabled,quota.max-bytes");
    expect_events(
        &server,
        &[changed, ("bucket-changed", "photos"), ("object-deleted", "delete-marker=added")],
    );

    root.delete(&format!("/_weirgate/users/{id}?purge")).ok();
    expect_events(&server, &[("customer-deleted", id), ("key-deleted", &key), ("bucket-deleted", "photos")]);
}

#[test]
fn each_crossing_of_a_level_is_one_event() {
    let server = Server::start();
    let triggers =
        json!({ "events": ["quota-level-reached", "quota-level-cleared"], "quota_levels": [50, 90] });
    Probe::named("probe").start(&server, triggers, "event", "do=record");
    let app = server.customer("photos");
    let quota = |target: &str, bytes: u64| {
        let body = json!({ "max_bytes": bytes }).to_string();
        server.root().request("PATCH", &format!("/_weirgate/quotas/{target}")).body(body).ok();
    };
    quota(&app.id, 1000);
    crate::harness::in_parallel(6, |number| app.put(&format!("/photos/{number}")).body([0; 100]).ok());
    expect_events(&server, &[(&format!("quota-level-reached {} - ", app.id), "level=50")]);

    for _ in 0..2 {
        app.put("/photos/large").body([0; 300]).ok();
        app.delete("/photos/large").ok();
    }
    let [up, down] = [("quota-level-reached", "level=90"), ("quota-level-cleared", "level=90")];
    expect_events(&server, &[up, down, up, down]);

    quota("bucket:photos", 600);
    expect_events(&server, &[("quota-level-reached", " photos - bytes=600 level=50"), up]);
}

#[test]
fn a_plugins_writes_come_back_neither_to_it_nor_through_another() {
    let (server, root) = Server::with_bucket();
    for name in ["first", "second"] {
        subscribe(&server, Probe::named(name).asking(&OBJECTS), &["object-created"], "do=copy,count");
    }
    root.put("/bucket/a").body("data").ok();
    wait_until("both to copy each other's copy", || {
        ["first", "second"].iter().all(|name| ask(&server, &format!("/?{name}&do=get&key=count")) == "2")
    });
    assert_eq!([queue(&server, "first"), queue(&server, "second")], [[0; 3]; 2]);
    assert_eq!(root.get("/bucket").ok().all("Key"), ["a", "a+", "a++"]);
    assert_eq!(ask(&server, "/bucket/a%2B%2B"), "data");
}

#[test]
fn a_failing_event_holds_up_no_other_and_can_be_replayed() {
    let (server, root) = Server::with_bucket();
    subscribe(&server, Probe::named("probe"), &["object-created"], "do=count-by-key,choke&name=unavailable");
    subscribe(&server, Probe::named("stuck"), &["object-created"], "do=spin");
    patch(&server, "probe", "limits", json!({ "retries": 1 })).ok();
    for key in ["a", "bad-1", "b", "bad-2", "c"] {
        root.put(&format!("/bucket/{key}")).body("x").ok();
    }
    wait_for_queue(&server, "probe", [0, 0, 2]);
    let counted =
        |keys: &[&str]| String::from_iter(keys.iter().map(|key| format!("object-created {key}=1\n")));
    assert_eq!(ask(&server, "/?probe&do=dump"), counted(&["a", "b", "c"]));
    assert_eq!(server.metric("weirgate_plugin_jobs{plugin=\"probe\",state=\"dead\"}"), 2.0);

    let run = |words: &str| succeeds(&mut weirgate(&server, &format!("plugin dead-letters probe{words}")));
    let letters: Value = serde_json::from_str(&run(" --json")).unwrap();
    let first = &letters[0];
    assert_eq!(
        json!([first["what"], first["attempts"], first["error"]]),
        json!(["object-created bucket/bad-1", 2, "it chokes"])
    );
    assert!(
        log(&server, "probe").iter().any(|line| line.contains("bad-2 has failed, and is now a dead letter"))
    );

    patch(&server, "probe", "config", json!({ "event": "do=count-by-key" })).ok();
    assert_eq!(run(&format!(" --discard --yes --id {}", first["id"].as_str().unwrap())), "Discarded: 1\n");
    assert_eq!(run(" --replay"), "Queued again: 1\n");
    wait_for_queue(&server, "probe", [0; 3]);
    assert_eq!(ask(&server, "/?probe&do=dump"), counted(&["a", "b", "bad-2", "c"]));
}

#[test]
fn an_event_that_the_plugin_calls_invalid_is_not_tried_again() {
    let (server, root) = Server::with_bucket();
    subscribe(&server, Probe::named("probe"), &["object-created"], "do=choke&name=invalid-picture");
    root.put("/bucket/bad").body("x").ok();
    wait_for_queue(&server, "probe", [0, 0, 1]);
    assert_eq!(status(&server, "probe")["failures"], 1);
}

#[test]
fn a_job_cannot_drop_the_writes_of_those_that_share_its_commit() {
    let (server, root) = Server::with_bucket();
    subscribe(&server, Probe::named("probe"), &["object-created"], "do=count,roll-back");
    succeeds(&mut weirgate(&server, "plugin limits probe retries=0"));
    root.put("/bucket/key").body("x").ok();
    wait_for_queue(&server, "probe", [0, 0, 1]);
    assert!(log(&server, "probe").iter().any(|line| line.contains("Only a handler")));
}

#[test]
fn a_broken_plugin_backs_off_and_its_events_outlive_a_crash() {
    let (mut server, root) = Server::with_bucket();
    subscribe(&server, Probe::named("probe"), &["object-created"], "do=trap");
    (0..100).for_each(|number| drop(root.put(&format!("/bucket/{number}")).body("x").ok()));
    wait_until("some to fail", || queue(&server, "probe")[1] > 5);
    assert!(queue(&server, "probe")[0] > 80);

    server.kill();
    server.launch();
    patch(&server, "probe", "config", json!({ "event": "do=count" })).ok();
    wait_for_queue(&server, "probe", [0; 3]);
    assert_eq!(ask(&server, "/?probe&do=get&key=count"), "100");
}

#[test]
fn only_the_operator_subscribes_and_narrows() {
    let server = Server::start();
    let [app, bot] = ["photos", "logs"].map(|name| server.customer(name));
    let probe = Probe::named("probe").with("triggers", json!({ "events": ["object-created"] }));
    assert!(refused(&probe.upload(&server, ""), 400).contains("--allow trigger:event"));
    subscribe(&server, probe, &["object-created"], "do=record");

    assert!(refused(&narrow(&server, "probe", json!({ "buckets": ["fotos"] })), 404).contains("fotos"));
    narrow(&server, "probe", json!({ "customers": ["photos@example.com"] })).ok();
    app.put(&format!("{PLUGINS}/probe/scope")).body("{}").fails(403, "AccessDenied");
    app.put("/photos?notification").body("<NotificationConfiguration/>").ok();
    bot.put("/logs/a").body("x").ok();
    app.put("/photos/b").body("x").ok();
    expect_events(&server, &[("object-created", " photos b ")]);
}

#[test]
fn a_schedule_runs_once_for_each_time_and_makes_up_for_a_stop() {
    let mut server = Server::start();
    Probe::named("probe").start(
        &server,
        json!({ "schedules": { "tick": "* * * * * *" } }),
        "schedule",
        "do=count",
    );
    let runs = |server: &Server| Vec::from_iter(ask(server, "/?probe&do=dump").lines().map(str::to_owned));
    wait_until("a run", || !runs(&server).is_empty());
    server.kill();
    std::thread::sleep(std::time::Duration::from_millis(2500));
    server.launch();
    wait_until("six runs", || runs(&server).len() >= 6);

    let runs = runs(&server);
    let first: u64 = runs[0].trim_start_matches("tick ").trim_end_matches("=1").parse().unwrap();
    assert_eq!(
        runs,
        Vec::from_iter((0..runs.len() as u64).map(|second| format!("tick {}=1", first + 1000 * second)))
    );
}

#[test]
fn triggers_that_cannot_work_are_refused_at_install() {
    let server = Server::start();
    for (triggers, cause) in [
        (json!({ "events": ["object-made"] }), "object-created"),
        (json!({ "events": ["quota-level-reached"] }), "go together"),
        (json!({ "events": ["quota-level-reached"], "quota_levels": [0] }), "from 1 to 100"),
        (json!({ "schedules": { "tick": "every day" } }), "is not a schedule"),
        (json!({ "schedules": { "tick": "$when" } }), "must name a setting"),
        (json!({ "guards": true }), "unknown field"),
    ] {
        let message = refused(&Probe::named("probe").with("triggers", triggers).upload(&server, ""), 400);
        assert!(message.contains(cause), "{message}");
    }
    let manifest = json!({ "manifest": 1, "name": "old", "version": "1", "triggers": { "guard": true } });
    let old = include_bytes!("../../fixtures/plugins/1.0.0.wasm");
    let file = weirgate_package::attach_manifest(old, manifest.to_string().as_bytes()).unwrap();
    assert!(refused(&server.root().post(PLUGINS).body(file), 400).contains("weirgate_sdk::guard!"));
}
