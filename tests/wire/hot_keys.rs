//! Bulk work gets through while one of its keys is rewritten without a pause.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::harness::{Client, Server, wait_until};

/// Runs `work` while another client keeps rewriting `/bucket/KEY`.
fn while_rewriting(root: &Client, key: &str, work: impl FnOnce() + Send) {
    let is_over = AtomicBool::new(false);
    let path = format!("/bucket/{key}");
    std::thread::scope(|scope| {
        let rewriting = scope.spawn(|| {
            let mut connection = root.connect();
            while !is_over.load(Ordering::SeqCst) {
                assert_eq!(connection.send(&root.put(&path).body("x")).status, 200);
            }
        });
        let outcome = scope.spawn(work).join();
        is_over.store(true, Ordering::SeqCst);
        rewriting.join().and(outcome).unwrap();
    });
}

fn delete(root: &Client, keys: impl Iterator<Item = String>) -> String {
    let objects: String = keys.map(|key| format!("<Object><Key>{key}</Key></Object>")).collect();
    root.post("/bucket?delete").body(format!("<Delete>{objects}</Delete>")).ok().text().into()
}

fn versioned_bucket(server: &Server) -> Client {
    let root = server.root();
    root.put("/bucket").ok();
    let enabled = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
    root.put("/bucket?versioning").body(enabled).ok();
    root
}

#[test]
fn a_bulk_delete_is_answered_while_one_of_its_keys_is_rewritten() {
    let server = Server::start();
    let root = versioned_bucket(&server);
    while_rewriting(&root, "0100", || {
        let answer = delete(&root, (0..1000).map(|number| format!("{number:04}")));
        assert_eq!(answer.matches("<Deleted>").count(), 1000);
    });
}

#[test]
fn lifecycle_gets_past_a_key_with_many_versions_that_is_rewritten() {
    let server = Server::with(&["--lifecycle-day", "1"]);
    let root = versioned_bucket(&server);
    // Delete markers are the quickest versions to make.
    for _ in 0..2 {
        delete(&root, (0..1000).map(|_| "hot".into()));
    }
    root.put("/bucket/later").body("old").ok();
    root.put("/bucket/later").body("new").ok();
    let count = |prefix: &str, element: &str| {
        root.get(&format!("/bucket?versions&prefix={prefix}")).ok().text().matches(element).count()
    };
    let expiry =
        "<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>";
    let rules = format!(
        "<LifecycleConfiguration><Rule><Filter/><Status>Enabled</Status>{expiry}</Rule></LifecycleConfiguration>"
    );
    while_rewriting(&root, "hot", || {
        root.put("/bucket?lifecycle").body(&rules).ok();
        wait_until("the key after the hot one to lose its old version", || count("later", "<Version>") == 1);
    });
    wait_until("one version to be left", || count("hot", "<VersionId>") == 1);
    root.delete("/bucket?lifecycle").ok();
    assert_eq!(root.get("/bucket/hot").ok().text(), "x");
}
