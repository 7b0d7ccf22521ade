//! `weirgate backup` and `weirgate restore`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::installation;
use super::support::{
    MASTER_KEY, assert_sound, check, flip, numbered, under_load, weirgate, with_outside_key,
};
use crate::harness::{KIB, MIB, Server, data, files_under, in_parallel, wait_until};
use crate::plugins::support::{fails, succeeds};

fn folder(server: &Server) -> PathBuf {
    server.folder.path().join("backup")
}

#[track_caller]
fn back_up(server: &Server, flags: &[&str]) -> Value {
    serde_json::from_str(&succeeds(with_key(server, "backup").arg("--json").args(flags))).unwrap()
}

fn with_key(server: &Server, place: &str) -> Command {
    weirgate(server, &["backup", place, "--with-master-key"])
}

fn restore(from: &Path, into: &Server) -> Command {
    weirgate(into, &["restore", from.to_str().unwrap()])
}

/// A running gateway from the backup of `server`.
#[track_caller]
fn restored(server: &Server) -> Server {
    let mut copy = Server::unstarted(&[]);
    copy.variables = server.variables.clone();
    succeeds(&mut restore(&folder(server), &copy));
    copy.launch();
    assert_sound(&copy);
    copy
}

fn blob_bytes(server: &Server) -> usize {
    files_under(&folder(server).join("data/volumes"))
        .iter()
        .map(|file| file.metadata().unwrap().len() as usize)
        .sum()
}

#[test]
fn a_restore_brings_back_objects_users_usage_and_plugins() {
    let server = Server::with(&installation::FLAGS);
    installation::fill(&server);
    let usage = |server: &Server| server.root().get("/admin/usage?uid=customer").ok().json();
    // The last request before the backup is in it too.
    installation::customer(&server).get("/plain/small").ok();
    assert!(succeeds(&mut with_key(&server, "backup")).contains("The master key is in the backup"));
    let copy = restored(&server);
    assert_eq!(usage(&copy), usage(&server));
    installation::read_back(&copy);
    installation::customer(&copy).put("/versions/key").body("goes on").ok();
    assert_sound(&copy);
}

#[test]
fn a_backup_under_load_shows_one_moment() {
    let server = Server::start();
    let customer = server.customer("customer");
    under_load(&server, &customer, || (0..4).for_each(|_| drop(back_up(&server, &[]))));
    let copy = restored(&server);
    let client = copy.anonymous().with_keys(&customer.access_key, &customer.secret_key);
    let keys = client.get("/busy").ok().all("Key");
    assert!(keys.len() >= 4);
    for body in keys.iter().map(|key| client.get(&format!("/busy/{key}")).ok().body) {
        assert!(body == numbered(u64::from_le_bytes(body[..8].try_into().unwrap())));
    }
}

#[test]
fn a_second_backup_copies_what_is_new_and_drops_what_is_gone() {
    let (server, root) = Server::with_bucket();
    // More than one order of blobs, and a blob that is longer than one answer.
    in_parallel(8, |thread| {
        let mut connection = root.connect();
        (0..130).for_each(|key| {
            drop(connection.send(&root.put(&format!("/bucket/{thread}-{key}")).body("small")))
        });
    });
    root.put("/bucket/kept").body(data(1, 9 * MIB)).ok();
    root.put("/bucket/gone").body(data(2, 3 * MIB)).ok();
    assert_eq!(back_up(&server, &[])["copied_blobs"], 1042);
    assert_eq!(back_up(&server, &[])["copied_blobs"], 0);
    root.delete("/bucket/gone").ok();
    root.put("/bucket/0-0").body("changed").ok();
    root.put("/bucket/kept?tagging").body("<Tagging><TagSet/></Tagging>").ok();
    let third = back_up(&server, &[]);
    assert!(
        third["copied_blobs"] == 1 && third["copied_bytes"] == 7 && blob_bytes(&server) < 10 * MIB,
        "{third}"
    );
    let copy = restored(&server);
    assert!(copy.root().get("/bucket/kept").ok().body == data(1, 9 * MIB));
    assert_eq!(copy.root().get("/bucket/0-0").ok().text(), "changed");
    copy.root().get("/bucket/gone").fails(404, "NoSuchKey");
}

#[test]
fn a_backup_that_is_killed_leaves_the_earlier_one() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/key").body(data(1, 200 * KIB)).ok();
    back_up(&server, &[]);
    root.put("/bucket/key").body(data(2, 10 * MIB)).ok();
    // So slow that the first answer of 8 MiB is all that arrives.
    let limits = "/?ostor-limits&emailAddress=root@localhost";
    root.put(&format!("{limits}&bandwidth&out=2048")).ok();
    let mut running = with_key(&server, "backup").stdout(Stdio::null()).spawn().unwrap();
    wait_until("the copying to begin", || blob_bytes(&server) > MIB);
    running.kill().unwrap();
    assert!(!running.wait().unwrap().success());
    assert!(restored(&server).root().get("/bucket/key").ok().body == data(1, 200 * KIB));

    root.delete(limits).ok();
    back_up(&server, &[]);
    assert!(restored(&server).root().get("/bucket/key").ok().body == data(2, 10 * MIB));
    assert!(blob_bytes(&server) < 10 * MIB + 100 * KIB);
}

#[test]
fn garbage_waits_for_a_backup_even_across_a_restart() {
    let (mut server, root) = Server::with_bucket();
    root.put("/bucket/key").body(data(1, MIB)).ok();
    let file = server.files("volumes/0001/files").remove(0);
    let blob = u64::from_str_radix(file.file_name().unwrap().to_str().unwrap(), 16).unwrap();
    let backup = format!("/_weirgate/backups/{}", root.post("/_weirgate/backups").ok().json()["id"]);
    root.delete("/bucket/key").ok();
    server.stop();
    super::support::offline(&server, async |engine| engine.storage().collect_garbage().await.unwrap());
    server.launch();
    let lent =
        root.post(&format!("{backup}/blobs")).body(json!({ "blobs": [blob], "offset": 0 }).to_string()).ok();
    assert!(lent.body.len() > MIB);
    root.delete(&backup).ok();
    wait_until("the garbage to be collected", || !file.exists());
}

#[test]
fn without_the_master_key_a_backup_says_so_and_a_restore_takes_only_the_right_one() {
    let mut server = with_outside_key(&"ab".repeat(32), &[]);
    server.launch();
    server.root().put("/bucket").ok();
    server.root().put("/bucket/key").header("x-amz-server-side-encryption", "AES256").body("text").ok();
    assert!(
        succeeds(&mut weirgate(&server, &["backup", "backup"]))
            .contains("The master key is NOT in the backup")
    );

    let target = Server::unstarted(&[]);
    assert!(fails(&mut restore(&folder(&server), &target)).contains("holds no master key"));
    assert!(
        fails(restore(&folder(&server), &target).env(MASTER_KEY, "cd".repeat(32)))
            .contains("another master key")
    );
    assert!(!target.data_dir().exists());
    let copy = restored(&server);
    assert_eq!(copy.root().get("/bucket/key").ok().text(), "text");
    assert!(!copy.data_dir().join("master.key").exists());

    let other = Server::start();
    assert!(fails(&mut weirgate(&other, &["backup", "backup"])).contains("Choose --with-master-key"));
    assert!(!folder(&other).exists());
    assert_eq!(back_up(&other, &[])["has_master_key"], true);
    assert!(
        succeeds(&mut weirgate(&other, &["backup", "backup", "--without-master-key"])).contains("NOT in")
    );
    assert!(files_under(&folder(&other)).iter().all(|file| !file.ends_with("master.key")));
}

#[test]
fn folders_that_hold_something_else_are_left_alone() {
    let server = Server::start();
    let other = Server::start();
    back_up(&server, &[]);
    let backup = folder(&server);
    assert!(fails(&mut with_key(&other, backup.to_str().unwrap())).contains("another installation"));
    assert!(fails(&mut with_key(&server, "weirgate-data")).contains("holds other things"));
    assert!(fails(&mut with_key(&server, "log")).contains("cannot be read"));
    assert!(fails(&mut restore(&backup, &other)).contains("is not empty"));
    assert!(
        fails(&mut restore(&other.data_dir(), &Server::unstarted(&[]))).contains("holds no completed backup")
    );
    restored(&server);
    let manifest = fs::read_to_string(backup.join("backup.json")).unwrap();
    fs::write(backup.join("backup.json"), manifest.replace("\"format\": 2", "\"format\": 3")).unwrap();
    assert!(fails(&mut restore(&backup, &Server::unstarted(&[]))).contains("has format 3"));
}

#[test]
fn damage_at_the_gateway_does_not_replace_a_sound_backup_unasked() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/key").body("the first").ok();
    back_up(&server, &[]);
    root.put("/bucket/key").body("the damaged second").ok();
    root.put("/bucket/other").body("sound").ok();
    flip(&server.data_dir().join("volumes"), b"the damaged second");
    assert!(fails(&mut with_key(&server, "backup")).contains("fails its CRC"));
    assert_eq!(restored(&server).root().get("/bucket/key").ok().text(), "the first");

    assert!(fails(with_key(&server, "backup").arg("--skip-damaged")).contains("a new place"));
    assert_eq!(restored(&server).root().get("/bucket/key").ok().text(), "the first");

    fs::remove_dir_all(folder(&server)).unwrap();
    for _ in 0..2 {
        assert_eq!(back_up(&server, &["--skip-damaged"])["damaged"], 1);
    }
    let mut copy = Server::unstarted(&[]);
    assert!(fails(&mut restore(&folder(&server), &copy)).contains("is not in the backup"));
    copy.launch();
    assert_eq!(copy.root().get("/bucket/other").ok().text(), "sound");
    assert_eq!(check(&copy, &[])[0]["key"], "key");
}

#[test]
fn damage_in_a_backup_is_not_restored_and_a_verifying_backup_repairs_it() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/a-key-to-find").body("text to find").ok();
    back_up(&server, &[]);
    flip(&folder(&server).join("data/volumes"), b"text to find");
    let mut copy = Server::unstarted(&[]);
    assert!(fails(&mut restore(&folder(&server), &copy)).contains("1 blobs are lost"));
    copy.launch();
    copy.root().get("/bucket/a-key-to-find").fails(500, "InternalError");

    flip(&folder(&server).join("snapshot-1"), b"a-key-to-find");
    let target = Server::unstarted(&[]);
    assert!(fails(&mut restore(&folder(&server), &target)).contains("fails its checksum"));
    assert!(!target.data_dir().exists());
    assert_eq!(back_up(&server, &["--verify"])["copied_blobs"], 1);
    assert_eq!(restored(&server).root().get("/bucket/a-key-to-find").ok().text(), "text to find");
}

#[test]
fn a_gateway_does_not_start_on_half_a_restore() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/key").body(data(1, MIB)).ok();
    back_up(&server, &[]);
    // A folder cannot be read as a file, which ends the restore after its records.
    let file = files_under(&folder(&server).join("data/volumes/0001/files")).remove(0);
    fs::remove_file(&file).unwrap();
    fs::create_dir(&file).unwrap();
    let target = Server::unstarted(&[]);
    fails(&mut restore(&folder(&server), &target));
    assert!(target.refusal().contains("a restore that was not finished"));
}

#[test]
fn a_restored_copy_does_not_replace_a_later_backup_of_its_original() {
    let (server, root) = Server::with_bucket();
    back_up(&server, &[]);
    let stale = restored(&server);
    let path = folder(&server);
    let over = |gateway| with_key(gateway, path.to_str().unwrap());
    root.put("/bucket/key").body("later").ok();
    back_up(&server, &[]);
    assert!(fails(&mut over(&stale)).contains("another copy"));

    let heir = restored(&server);
    assert_eq!(heir.root().get("/bucket/key").ok().text(), "later");
    for _ in 0..2 {
        succeeds(&mut over(&heir));
    }
    assert!(fails(&mut over(&server)).contains("another copy"));
}

#[test]
fn a_backup_keeps_its_master_key_until_it_is_told_otherwise() {
    let server = Server::with(&[]);
    assert_eq!(back_up(&server, &[])["has_master_key"], true);
    let key = fs::read_to_string(server.data_dir().join("master.key")).unwrap();
    fs::remove_file(server.data_dir().join("master.key")).unwrap();
    for (flags, kept) in [(&[][..], true), (&["--without-master-key"], false)] {
        let mut command = weirgate(&server, &["backup", "backup", "--json"]);
        let outcome = succeeds(command.args(flags).env(MASTER_KEY, key.trim()));
        assert_eq!(serde_json::from_str::<Value>(&outcome).unwrap()["has_master_key"], kept);
    }
}

#[test]
fn a_gateway_does_not_start_in_a_backup() {
    let server = Server::with(&[]);
    back_up(&server, &[]);
    for place in ["backup", "backup/data"] {
        let mut serve = weirgate(&server, &["serve", "--listen", "127.0.0.1:0", "--data-dir", place]);
        assert!(fails(&mut serve).contains("weirgate restore"));
    }
    restored(&server);
}
