//! Running the commands, and doing harm to a data directory.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;
use weirgate_engine::{Engine, Options};

use crate::harness::{Client, KIB, Server, data, files_under, in_parallel};

pub const MASTER_KEY: &str = "WEIRGATE_MASTER_KEY";
pub const VERSIONED: &str = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";

/// A server that is given its master key, and has yet to be launched.
pub fn with_outside_key(key: &str, arguments: &[&str]) -> Server {
    let mut server = Server::unstarted(arguments);
    server.variables.push((MASTER_KEY.into(), key.into()));
    server
}

/// A command with the server's own variables.
pub fn weirgate(server: &Server, arguments: &[&str]) -> Command {
    let mut command = server.command();
    command.args(arguments).envs(server.variables.clone());
    command
}

/// The findings of a check, whose exit status must agree with them.
#[track_caller]
pub fn check(server: &Server, flags: &[&str]) -> Vec<Value> {
    let output = weirgate(server, &["check", "--json"]).args(flags).output().unwrap();
    let text = str::from_utf8(&output.stdout).unwrap();
    let mut lines: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let sum = lines.pop().unwrap_or_default();
    let left = lines.iter().filter(|finding| finding["repaired"] == false).count();
    assert!(sum["damaged"] == left && output.status.success() == (left == 0), "{output:?}");
    lines
}

#[track_caller]
pub fn assert_sound(server: &Server) {
    assert_eq!(check(server, &[]), [] as [Value; 0]);
}

/// The health route's status and body.
pub fn health(server: &Server) -> (u16, Value) {
    let reply = server.anonymous().get("/_weirgate/health").send();
    (reply.status, reply.json())
}

pub fn positions(bytes: &[u8], wanted: &[u8]) -> Vec<usize> {
    // Searching text is the one fast search that the standard library has.
    let bytes = hex::encode(bytes);
    let wanted = hex::encode(wanted);
    bytes.match_indices(&wanted).filter(|(at, _)| at % 2 == 0).map(|(at, _)| at / 2).collect()
}

/// Flips a bit wherever the files under `path` hold `wanted`, and gives those files.
#[track_caller]
pub fn flip(path: &Path, wanted: &[u8]) -> Vec<PathBuf> {
    let mut harmed = Vec::new();
    for file in files_under(path) {
        for at in positions(&fs::read(&file).unwrap(), wanted) {
            OpenOptions::new()
                .write(true)
                .open(&file)
                .unwrap()
                .write_at(&[wanted[0] ^ 1], at as u64)
                .unwrap();
            harmed.push(file.clone());
        }
    }
    assert!(!harmed.is_empty());
    harmed
}

/// Stores an object, and damages the tallies of its bucket, its user, its pack and its volume.
pub fn with_damaged_tallies(arguments: &[&str]) -> Server {
    let mut server = Server::with(arguments);
    server.root().put("/bucket").ok();
    server.root().put("/bucket/key").body(data(1, 123_457)).ok();
    server.stop();
    // Its bytes and the count of one, and then the rounded bytes, which packs and volumes do not have.
    for rounded in [0x80, 0x00] {
        flip(&server.data_dir().join("metadata.redb"), &[0xc1, 0xc4, 0x07, 0x01, rounded]);
    }
    server.launch();
    server
}

/// Works on the store of a stopped server. No job runs meanwhile.
pub fn offline<T>(server: &Server, work: impl AsyncFnOnce(&Arc<Engine>) -> T) -> T {
    let given = server.variables.iter().find(|(name, _)| name == MASTER_KEY);
    let master_key = given.map(|(_, key)| key.parse().unwrap());
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let engine = Engine::open(Options { master_key, ..Options::new(server.data_dir()) }).await.unwrap();
        let outcome = work(&engine).await;
        engine.close().await.unwrap();
        outcome
    })
}

/// What the writers of [`under_load`] store for a number: it says by its start what it should be.
pub fn numbered(number: u64) -> Vec<u8> {
    let length = [0, 100, 5 * KIB, 70 * KIB, 200 * KIB][number as usize % 5];
    [number.to_le_bytes().to_vec(), data(number, length)].concat()
}

/// Runs `work` while `client` overwrites and deletes objects, versions, uploads and whole buckets.
pub fn under_load<T>(server: &Server, client: &Client, work: impl FnOnce() -> T) -> T {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::SeqCst);
        }
    }
    for bucket in ["/busy", "/busy-versions"] {
        client.put(bucket).ok();
    }
    client.put("/busy-versions?versioning").body(VERSIONED).ok();
    let stopped = AtomicBool::new(false);
    let root = server.root();
    let write = |writer: usize| {
        for number in (0..20_000).take_while(|_| !stopped.load(Ordering::SeqCst)) {
            let key = format!("/busy/{writer}-{}", number % 7);
            let body = numbered(number);
            match (writer, number % 4) {
                (0, 3) => drop(client.delete(&key).ok()),
                (0, _) => drop(client.put(&key).body(body).ok()),
                (1, kept) => {
                    let key = format!("/busy-versions/{}", number % 3);
                    let version = client.put(&key).body(body).ok();
                    if kept > 0 {
                        let version = version.header("x-amz-version-id").unwrap();
                        client.delete(&format!("{key}?versionId={version}")).ok();
                    }
                }
                (2, ending) => {
                    let upload = client.start_upload(&key);
                    let part = upload.add(1, body);
                    if ending == 0 { client.delete(&upload.target) } else { upload.complete(&[part]) }.ok();
                }
                _ => {
                    client.put("/passing").ok();
                    client.put("/passing/key").body(body).ok();
                    root.delete("/admin/bucket?bucket=passing&purge-objects=true").ok();
                }
            }
        }
    };
    std::thread::scope(|scope| {
        let _stop = Stop(&stopped);
        scope.spawn(|| in_parallel(4, write));
        crate::harness::wait_until("the load to begin", || client.head("/busy/2-6").send().status == 200);
        work()
    })
}
