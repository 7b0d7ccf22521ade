//! Lost volumes and damaged objects, as the health route, `weirgate status` and the metrics report them.

use std::fs;

use serde_json::json;

use super::support::{assert_sound, check, flip, health, weirgate};
use crate::harness::{KIB, Server, data, files_under, wait_until};
use crate::plugins::support::succeeds;

fn wait_for_state(server: &Server, status: u16, state: &str, problems: &[&str]) {
    wait_until(state, || health(server) == (status, json!({ "status": state, "problems": problems })));
}

#[test]
fn the_route_needs_no_key_and_no_plugin_and_shows_maintenance() {
    let server = Server::start();
    succeeds(&mut weirgate(&server, &["plugin", "remove", "ostor-health"]));
    wait_for_state(&server, 200, "ok", &[]);
    server.anonymous().head("/_weirgate/health").ok();
    server.anonymous().put("/_weirgate/health").fails(403, "AccessDenied");
    server.root().request("PATCH", "/_weirgate/settings").body(r#"{"maintenance": 1}"#).ok();
    wait_for_state(&server, 503, "maintenance", &[]);
}

#[test]
fn an_empty_mount_point_takes_no_upload_and_the_volume_is_served_again_when_it_is_back() {
    for (folder, is_lost_while_running) in
        [("volumes/0001", true), ("volumes/0001", false), ("volumes", false)]
    {
        let (mut server, root) = Server::with_bucket();
        let mount_point = server.data_dir().join(folder);
        let away = server.folder.path().join("away");
        for size in [KIB, 200 * KIB] {
            root.put(&format!("/bucket/{size}")).body(data(1, size)).ok();
        }
        if !is_lost_while_running {
            server.stop();
        }
        fs::rename(&mount_point, &away).unwrap();
        fs::create_dir(&mount_point).unwrap();
        if !is_lost_while_running {
            server.launch();
        }
        for size in [KIB, KIB, 200 * KIB] {
            root.put("/bucket/new").body(data(2, size)).fails(503, "ServiceUnavailable");
        }
        root.get(&format!("/bucket/{}", 200 * KIB)).fails(503, "ServiceUnavailable");
        wait_for_state(&server, 503, "failing", &["volume-lost"]);
        assert_eq!(server.anonymous().get("/?ostor-health").send().status, 503);
        assert!(succeeds(&mut weirgate(&server, &["status"])).contains("Volume 1 is missing or not mounted"));
        assert_eq!(server.metric(r#"weirgate_problem{kind="volume-lost"}"#), 1.0);
        assert!(files_under(&mount_point).is_empty());

        fs::rename(&away, &mount_point).unwrap();
        wait_for_state(&server, 200, "ok", &[]);
        for size in [KIB, 200 * KIB] {
            assert!(root.get(&format!("/bucket/{size}")).ok().body == data(1, size));
            root.put("/bucket/new").body(data(2, size)).ok();
        }
        assert_sound(&server);
    }
}

#[test]
fn nothing_is_acknowledged_onto_a_disk_that_has_been_replaced() {
    let (mut server, root) = Server::with_bucket();
    root.put("/bucket/old").body("on the dead disk").ok();
    let volume = server.data_dir().join("volumes/0001");
    let away = server.folder.path().join("away");
    fs::rename(&volume, &away).unwrap();
    fs::create_dir(&volume).unwrap();
    for marker in files_under(&away).iter().filter(|path| path.parent() == Some(&away)) {
        fs::write(volume.join(marker.file_name().unwrap()), b"").unwrap();
    }

    let is_stored = |number: &u64| root.put(&format!("/bucket/{number}")).body("new").send().status == 200;
    let stored = Vec::from_iter((0..3).filter(is_stored));

    assert!(stored.contains(&2));
    server.restart();
    stored.iter().for_each(|number| assert_eq!(root.get(&format!("/bucket/{number}")).ok().text(), "new"));
}

#[test]
fn damage_is_reported_from_the_first_read_or_check_until_the_object_is_gone() {
    let (mut server, root) = Server::with_bucket();
    for seed in [1, 2] {
        root.put(&format!("/bucket/{seed}")).body(data(seed, KIB)).ok();
    }
    assert_eq!(server.metric("weirgate_stored_bytes"), 2048.0);
    for seed in [1, 2] {
        flip(&server.data_dir().join("volumes"), &data(seed, KIB)[..32]);
    }
    root.get("/bucket/1").fails(500, "InternalError");
    wait_for_state(&server, 200, "degraded", &["damage"]);
    server.restart();
    wait_for_state(&server, 200, "degraded", &["damage"]);
    assert_eq!(check(&server, &[]).len(), 2);
    server.restart();
    assert_eq!(server.metric("weirgate_damaged_items"), 2.0);
    assert!(succeeds(&mut weirgate(&server, &["status"])).contains("damaged: at least 2"));
    root.delete("/bucket/1").ok();
    root.put("/bucket/2").body("sound").ok();
    assert_sound(&server);
    wait_for_state(&server, 200, "ok", &[]);
}

#[test]
fn only_a_complete_backup_sets_the_backup_time() {
    let (server, root) = Server::with_bucket();
    let begun = root.post("/_weirgate/backups").ok().json()["id"].clone();
    root.delete(&format!("/_weirgate/backups/{begun}")).ok();
    assert_eq!(server.metric("weirgate_last_backup_timestamp_seconds"), 0.0);
    let report = succeeds(&mut weirgate(&server, &["backup", "backup", "--with-master-key", "--json"]));
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let time = weirgate_model::Timestamp::parse(report["time"].as_str().unwrap()).unwrap();
    assert_eq!(server.metric("weirgate_last_backup_timestamp_seconds"), time.seconds() as f64);
}
