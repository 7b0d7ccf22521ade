//! Metadata that is damaged, empty or out of date, and `weirgate salvage`.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use super::support::{VERSIONED, assert_sound, check, flip, health, offline, positions, weirgate};
use crate::harness::{Client, KIB, Server, data, wait_until};
use crate::plugins::support::{fails, succeeds};

const OBJECTS: u64 = 300;

fn database(server: &Server) -> PathBuf {
    server.data_dir().join("metadata.redb")
}

fn volumes(server: &Server) -> Vec<(PathBuf, Vec<u8>)> {
    let mut files = server.files("volumes");
    files.sort();
    files.into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn target(number: u64) -> String {
    format!("/bucket/object-{number:04}")
}

fn body(number: u64) -> Vec<u8> {
    data(number, if number.is_multiple_of(100) { 200 * KIB } else { 100 })
}

fn stopped_with_objects() -> (Server, Client) {
    let (mut server, root) = Server::with_bucket();
    for number in 0..OBJECTS {
        root.put(&target(number)).body(body(number)).ok();
    }
    server.stop();
    (server, root)
}

/// The objects that get `status`. All others must be served whole.
fn answered_with(root: &Client, status: u16) -> Vec<u64> {
    let gets_status = |number: &u64| {
        let reply = root.get(&target(*number)).send();
        assert!(reply.status == status || (reply.status == 200 && reply.body == body(*number)), "{number}");
        reply.status == status
    };
    (0..OBJECTS).filter(gets_status).collect()
}

fn zero_the_pages_of(server: &Server, text: &str) {
    let mut file = fs::read(database(server)).unwrap();
    for at in positions(&file, text.as_bytes()) {
        let page = &mut file[at / 4096 * 4096..][..4096];
        if page[0] == 1 {
            page.fill(0);
        }
    }
    fs::write(database(server), file).unwrap();
}

#[test]
fn an_empty_or_short_file_is_refused_and_nothing_is_touched() {
    let (mut server, root) = stopped_with_objects();
    let sound = fs::read(database(&server)).unwrap();
    let stored = volumes(&server);
    for length in [0, 100, sound.len() - 4096] {
        fs::write(database(&server), &sound[..length]).unwrap();
        assert!(server.refusal().contains("weirgate salvage"), "{length}");
        assert!(fs::read(database(&server)).unwrap() == sound[..length] && volumes(&server) == stored);
    }
    fs::write(database(&server), b"").unwrap();
    assert!(fails(&mut weirgate(&server, &["salvage"])).contains("nothing readable"));
    fs::write(database(&server), [&sound[..], &[0; 4096]].concat()).unwrap();
    succeeds(&mut weirgate(&server, &["salvage"]));
    server.launch();
    assert_eq!(answered_with(&root, 404), [] as [u64; 0]);
}

#[test]
fn older_metadata_deletes_nothing_and_the_newer_serves_it_all_again() {
    let (mut server, root) = Server::with_bucket();
    for number in 0..OBJECTS {
        if number == 50 {
            server.stop();
            fs::copy(database(&server), server.folder.path().join("older")).unwrap();
            server.launch();
        }
        root.put(&target(number)).body(body(number)).ok();
    }
    server.stop();
    let newer = fs::read(database(&server)).unwrap();
    fs::copy(server.folder.path().join("older"), database(&server)).unwrap();
    server.launch();
    wait_until("the warning", || {
        health(&server).1["problems"] == serde_json::json!(["metadata-rolled-back"])
    });
    // This thins the first pack, whose other blobs the newer metadata will look for where they are.
    for number in 1..45 {
        root.delete(&target(number)).ok();
    }
    for number in 0..20 {
        root.put(&format!("/bucket/meanwhile-{number}")).body(data(number, 200 * KIB)).ok();
    }
    wait_until("the unknown data to be counted", || server.metric("weirgate_unknown_bytes") > 420_000.0);
    server.restart();
    server.stop();

    fs::write(database(&server), newer).unwrap();
    server.launch();
    assert_eq!(answered_with(&root, 404), [] as [u64; 0]);
    for number in 0..20 {
        root.put(&format!("/bucket/afterwards-{number}")).body(data(number, 200 * KIB)).ok();
    }
    assert_sound(&server);
}

#[test]
fn older_metadata_is_reported_though_all_that_it_lacks_is_in_a_pack_that_it_knows() {
    let (mut server, root) = Server::with_bucket();
    root.put(&target(1)).body(body(1)).ok();
    let older = fs::read(database(&server)).unwrap();
    root.put(&target(2)).body(body(2)).ok();
    server.stop();
    let newer = fs::read(database(&server)).unwrap();
    fs::write(database(&server), older).unwrap();
    server.launch();
    wait_until("the warning", || {
        health(&server).1["problems"] == serde_json::json!(["metadata-rolled-back"])
    });

    server.stop();
    fs::write(database(&server), newer).unwrap();
    server.launch();
    assert!(root.get(&target(2)).ok().body == body(2));
    assert_sound(&server);
    assert_eq!(health(&server).1["status"], "ok");
}

#[test]
fn salvage_wants_every_volume() {
    let (server, _) = stopped_with_objects();
    fs::rename(server.data_dir().join("volumes/0001"), server.folder.path().join("away")).unwrap();
    fs::create_dir(server.data_dir().join("volumes/0001")).unwrap();
    // With them goes all that says that the volume holds anything.
    zero_the_pages_of(&server, "volume");
    let before = fs::read(database(&server)).unwrap();
    assert!(fails(&mut weirgate(&server, &["salvage"])).contains("is not mounted"));
    assert!(fs::read(database(&server)).unwrap() == before && volumes(&server).is_empty());
}

#[test]
fn objects_whose_bucket_has_left_no_record_get_another() {
    let (mut server, root) = Server::with_bucket();
    root.put("/forgotten").ok();
    (0..OBJECTS).for_each(|number| drop(root.put(&format!("/forgotten/{number:04}")).body("kept").ok()));
    server.stop();
    zero_the_pages_of(&server, "forgotten");

    let report = weirgate(&server, &["salvage"]).output().unwrap().stdout;

    offline(&server, async |engine| {
        let buckets = engine.begin().buckets(None, 10, |bucket| bucket).await.unwrap();
        let shelter = buckets.iter().find(|bucket| bucket.address.name().starts_with("salvaged-")).unwrap();
        assert!(str::from_utf8(&report).unwrap().contains(shelter.address.name()));
        assert_eq!(engine.objects().object(shelter, "0150", None).await.unwrap().unwrap().size, 4);
    });
}

#[test]
fn a_restore_takes_the_place_of_the_marker_that_salvage_has_left() {
    let (mut server, root) = Server::with_bucket();
    root.put("/bucket?versioning").body(VERSIONED).ok();
    for number in 0..OBJECTS {
        root.put(&target(number)).body("older").ok();
    }
    for number in 0..OBJECTS {
        root.put(&target(number))
            .header("x-amz-meta-age", format!("newest-{number}"))
            .body(body(number))
            .ok();
    }
    succeeds(&mut weirgate(&server, &["backup", "backup", "--with-master-key"]));
    server.stop();
    zero_the_pages_of(&server, "newest-150");
    let report = weirgate(&server, &["salvage"]).output().unwrap().stdout;
    assert!(str::from_utf8(&report).unwrap().contains("a delete marker stands"));
    server.launch();
    assert!(answered_with(&root, 404).contains(&150));

    succeeds(&mut weirgate(&server, &["restore", "backup", "--bucket", "bucket"]));

    assert_eq!(answered_with(&root, 404), [] as [u64; 0]);
    assert_sound(&server);
}

#[test]
fn a_flipped_bit_in_a_key_gives_500_for_that_object_alone_and_salvage_puts_it_right() {
    let (mut server, root) = stopped_with_objects();
    flip(&database(&server), b"object-0150\0\0");
    server.launch();
    assert_eq!(answered_with(&root, 500), [150]);
    root.put(&target(150)).header("if-none-match", "*").body("other").fails(500, "InternalError");
    root.get("/bucket?list-type=2").fails(500, "InternalError");
    root.put("/bucket/zebra").body("elsewhere, writes go on").ok();
    wait_until("health to say so", || health(&server).1["status"] == "degraded");
    assert!(check(&server, &[])[0]["problem"].as_str().unwrap().contains("weirgate salvage"));
    assert!(fails(&mut weirgate(&server, &["salvage"])).contains("in use"));

    server.kill();
    assert!(server.refusal().contains("weirgate salvage"));
    assert!(succeeds(&mut weirgate(&server, &["salvage"])).contains("metadata.damaged-1"));
    server.launch();
    assert_eq!(answered_with(&root, 404), [] as [u64; 0]);
    assert_eq!(root.get("/bucket/zebra").ok().text(), "elsewhere, writes go on");
    assert_sound(&server);
    assert_eq!(health(&server).1["status"], "ok");
}

#[test]
fn a_zeroed_page_is_named_by_check_backup_and_salvage_and_the_rest_is_served() {
    let (mut server, root) = stopped_with_objects();
    zero_the_pages_of(&server, "object-0150");
    server.launch();
    let lost = answered_with(&root, 500);
    assert!(lost.contains(&150) && lost.len() < 60, "{lost:?}");
    // Emptying the neighbouring pages makes the database merge them with the damaged one.
    for number in (lost[0] - 60..lost[0]).chain(lost[lost.len() - 1] + 1..lost[lost.len() - 1] + 60) {
        if root.delete(&target(number)).send().status == 204 {
            root.put(&format!("/bucket/zebra-{number}")).ok();
        }
    }
    lost.iter().for_each(|number| drop(root.get(&target(*number)).fails(500, "InternalError")));
    assert_eq!(check(&server, &["--repair"]).len(), 1);
    assert!(
        fails(&mut weirgate(&server, &["backup", "whole", "--with-master-key"]))
            .contains("a page of metadata.redb is damaged")
    );
    succeeds(&mut weirgate(&server, &["backup", "rest", "--with-master-key", "--skip-damaged"]));

    server.stop();
    let output = weirgate(&server, &["salvage", "--json"]).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(!output.status.success() && report["lost"].as_array().unwrap().len() == 1, "{report}");
    assert!(
        report["lost"][0].as_str().unwrap().contains("after bucket \"bucket\", key \"object-01"),
        "{report}"
    );
    server.launch();
    lost.iter().for_each(|number| drop(root.get(&target(*number)).fails(404, "NoSuchKey")));
    assert!(root.get(&target(299)).ok().body == body(299));
    assert_sound(&server);
}

#[test]
fn a_backup_that_waits_does_not_grow_the_file_and_a_purge_shrinks_it() {
    let (server, root) = Server::with_bucket();
    let length = || fs::metadata(database(&server)).unwrap().len() as usize;
    let put = |number: u64| {
        root.put(&target(number)).header("x-amz-meta-filler", "x".repeat(7000)).ok();
    };
    put(0);
    let backup = root.post("/_weirgate/backups").ok().json()["id"].clone();
    (0..600).for_each(|_| put(0));
    assert!(length() < 5000 * KIB, "{}", length());
    root.get(&format!("/_weirgate/backups/{backup}/records")).ok();
    root.delete(&format!("/_weirgate/backups/{backup}")).ok();

    (0..1000).for_each(put);
    root.put("/last").ok();
    root.put("/last/key").body("kept").ok();
    assert!(length() > 8000 * KIB);
    root.delete("/admin/bucket?bucket=bucket&purge-objects=true").ok();
    wait_until("the file to shrink", || length() < 2500 * KIB);
    assert_eq!(root.get("/last/key").ok().text(), "kept");
    assert_sound(&server);
}
