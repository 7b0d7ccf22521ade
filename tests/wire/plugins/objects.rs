//! The import `objects`.

use serde_json::json;

use super::support::{Probe, ask, last_audited};
use crate::harness::{KIB, MIB, Server};

const ALL: [&str; 3] = ["objects:read", "objects:write", "objects:delete"];

fn step(name: &str, bucket: &str, key: &str) -> String {
    format!("/?probe&do={name}&bucket={bucket}&key={key}")
}

#[test]
fn a_plugin_reads_writes_tags_lists_and_deletes_off_the_customers_bill() {
    let server = Server::start();
    let (root, app) = (server.root(), server.customer("photos"));
    let rule = "<Rule><ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule>";
    app.put("/photos?encryption")
        .body(format!("<ServerSideEncryptionConfiguration>{rule}</ServerSideEncryptionConfiguration>"))
        .ok();
    let bill = || {
        root.get(&format!(
            "/_weirgate/usage?user={}&start=2020-01-01T00:00:00Z&end=2100-01-01T00:00:00Z",
            app.id
        ))
        .ok()
        .json()
    };
    let before = bill();
    Probe::named("probe").asking(&ALL).install(&server);

    root.post(&step("write-object,tag-object", "photos", "a")).body("some text").ok();
    assert_eq!(last_audited(&server)[0], "object \"a\" written to bucket photos");
    assert_eq!(
        ask(&server, &step("head-object", "photos", "a")),
        "9 [content-type=text/plain x-amz-meta-by=probe] [seen=yes]"
    );
    assert_eq!(ask(&server, &step("read-object", "photos", "a&start=5")), "text");
    root.post(&step("write-object", "photos", "large&times=400")).body(vec![b'x'; 200 * KIB]).ok();
    assert_eq!(ask(&server, &step("list-objects", "photos", "")), "a large");
    for field in ["requests", "bytes_in", "bytes_out"] {
        assert_eq!(bill()["items"][0][field], before["items"][0][field]);
    }

    let large = app.head("/photos/large").ok();
    assert!(large.header("content-length").unwrap().parse::<usize>().unwrap() > 64 * MIB);
    assert_eq!(large.header("x-amz-server-side-encryption"), Some("AES256"));
    ask(&server, &step("delete-object", "photos", "a"));
    root.get(&step("read-object", "photos", "a")).fails(404, "NoSuchObject");
}

#[test]
fn a_call_that_fails_leaves_every_object_as_it_was() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/a").body("old").ok();
    Probe::named("probe").asking(&ALL).install(&server);
    for steps in ["write-object,trap", "delete-object,trap"] {
        root.post(&step(steps, "bucket", "a")).body("new").fails(500, "InternalError");
    }
    root.request("PATCH", "/_weirgate/quotas/bucket:bucket").body(json!({ "max_bytes": 5 }).to_string()).ok();
    root.post(&step("write-object", "bucket", "a")).body("too long").fails(403, "QuotaExceeded");
    assert_eq!(ask(&server, "/bucket/a"), "old");
}

#[test]
fn reading_writing_and_deleting_are_granted_apart() {
    let (server, root) = Server::with_bucket();
    let needs = [
        ("head-object", 0),
        ("read-object", 0),
        ("list-objects", 0),
        ("write-object", 1),
        ("tag-object", 1),
        ("delete-object", 2),
    ];
    for granted in ALL {
        Probe::named("probe").asking(&[granted, "buckets:read", "buckets:write"]).install(&server);
        for (name, needed) in needs {
            root.put("/bucket/a").body("x").ok();
            let expected = if ALL[needed] == granted { 200 } else { 403 };
            assert_eq!(
                root.post(&step(name, "bucket", "a")).send().status,
                expected,
                "{name} with {granted}"
            );
        }
    }
}

#[test]
fn a_caller_gets_only_what_the_bucket_allows_them() {
    let server = Server::start();
    let [app, bot] = ["photos", "logs"].map(|name| server.customer(name));
    Probe::named("probe").asking(&ALL).open_to("public").install(&server);
    app.put("/photos/private").body("mine").ok();
    app.put("/photos/public")
        .header("x-amz-acl", "public-read")
        .header("x-amz-tagging", "a=b")
        .body("ours")
        .ok();
    for stranger in [&*bot, &server.anonymous()] {
        for name in
            ["head-object", "read-object", "list-objects", "write-object", "tag-object", "delete-object"]
        {
            for key in ["private", "missing"] {
                stranger.post(&step(name, "photos", key)).fails(403, "AccessDenied");
            }
        }
        assert!(
            stranger.get(&step("read-object,head-object", "photos", "public")).ok().text().ends_with(" []")
        );
    }
    assert_eq!(app.get(&step("read-object", "photos", "private")).ok().text(), "mine");
    let deny = json!({ "Statement": { "Effect": "Deny", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::photos/*" } });
    app.put("/photos?policy").body(deny.to_string()).ok();
    app.get(&step("read-object", "photos", "private")).fails(403, "AccessDenied");
}

#[test]
fn what_a_plugin_writes_meets_other_guards_and_object_lock() {
    let (server, root) = Server::with_bucket();
    Probe::named("probe").asking(&ALL).install(&server);
    root.put("/vault").header("x-amz-bucket-object-lock-enabled", "true").ok();
    let hold = root.put("/vault/a").header("x-amz-object-lock-legal-hold", "ON");
    let held = hold.header("x-amz-checksum-crc32", crate::harness::signing::crc32("x")).body("x").ok();
    let version = held.header("x-amz-version-id").unwrap();
    root.post(&step("delete-object", "vault", &format!("a&version={version}"))).fails(409, "Locked");

    super::support::patch(&server, "upload-guard", "config", json!({ "refuse": "executables" })).ok();
    root.post(&step("write-object", "bucket", "a")).body("#!/bin/sh").fails(403, "AccessDenied");
}
