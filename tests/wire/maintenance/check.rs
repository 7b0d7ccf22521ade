//! `weirgate check`, and that what it finds is never served.

use std::fs;

use serde_json::{Value, json};
use weirgate_engine::raw::{Key, Space};
use weirgate_model::{Bounds, Change, ObjectHead, Tally, UserId};

use super::installation;
use super::support::{
    VERSIONED, assert_sound, check, flip, offline, under_load, weirgate, with_damaged_tallies,
};
use crate::harness::{KIB, MIB, Server, data};
use crate::plugins::support::{refused, succeeds};

fn names(findings: &[Value]) -> Vec<Value> {
    findings
        .iter()
        .map(|found| json!([found["kind"], found["bucket"], found["key"], found["version"]]))
        .collect()
}

#[test]
fn concurrent_writes_raise_no_alarm_and_are_not_repaired() {
    let server = Server::start();
    let customer = server.customer("customer");
    under_load(&server, &customer, || {
        for flags in [&[][..], &["--repair"]].repeat(12) {
            assert_eq!(check(&server, flags), [] as [Value; 0]);
        }
    });
    assert!(succeeds(&mut weirgate(&server, &["check"])).contains("0 damaged, 0 repaired"));
}

#[test]
fn a_flipped_bit_is_named_by_bucket_key_and_version_and_never_served() {
    let (server, root) = Server::with_bucket();
    let volumes = server.data_dir().join("volumes");
    let large = data(1, 17 * MIB);
    root.put("/bucket?versioning").body(VERSIONED).ok();
    let put = |key: &str, body: &[u8]| {
        root.put(&format!("/bucket/{key}")).body(body).ok().header("x-amz-version-id").unwrap().to_owned()
    };
    let packed = data(2, 100 * KIB);
    let lost = data(3, 200 * KIB);
    let old = put("packed", &packed);
    put("packed", b"the newer version");
    let missing = put("missing", &lost);
    fs::remove_file(server.files("volumes/0001/files").remove(0)).unwrap();
    let upload = root.start_upload("/bucket/line%0Abreak");
    let parts = upload.complete(&[upload.add(7, data(4, KIB))]).ok();
    let unfinished = root.start_upload("/bucket/unfinished");
    unfinished.add(1, data(5, KIB));
    flip(&volumes, &packed[70 * KIB..][..32]);
    flip(&volumes, &data(4, KIB)[..32]);
    flip(&volumes, &data(5, KIB)[..32]);
    // Past what one step of a check reads.
    let version = put("large", &large);
    flip(&server.data_dir().join("volumes/0001/files"), &large[16 * MIB + 70 * KIB..][..32]);

    let findings = check(&server, &["--repair"]);
    let expected = [
        json!(["data", "bucket", "large", version]),
        json!(["data", "bucket", "line\nbreak", parts.header("x-amz-version-id")]),
        json!(["data", "bucket", "missing", missing]),
        json!(["data", "bucket", "packed", old]),
        json!(["data", "bucket", "unfinished", null]),
    ];
    assert_eq!(names(&findings), expected);
    assert_eq!(findings[4]["upload"], unfinished.id);
    let text = String::from_utf8(weirgate(&server, &["check"]).output().unwrap().stdout).unwrap();
    assert!(
        text.lines().count() == 6 && text.contains(r#"key "line\nbreak""#) && text.contains("part 7"),
        "{text}"
    );

    let packed_version = format!("/bucket/packed?versionId={old}");
    for (target, body, bad) in
        [(&*packed_version, &packed, 70 * KIB), ("/bucket/large", &large, 16 * MIB + 70 * KIB)]
    {
        let range = |from: usize, to: usize| root.get(target).header("range", format!("bytes={from}-{to}"));
        let block = bad / (64 * KIB) * (64 * KIB);
        for request in
            [root.get(target), range(bad, bad), range(block, block), range(block - 9, block), range(5, bad)]
        {
            let served = root.connect().try_send(&request).is_ok_and(|reply| reply.status != 500);
            assert!(!served, "{target} {:?}", request.value("range"));
        }
        assert!(range(block - 100, block - 1).ok().body == body[block - 100..block]);
        assert_eq!(
            root.put("/bucket/copy").header("x-amz-copy-source", target).send().code(),
            "InternalError"
        );
    }
    root.get("/bucket/copy").fails(404, "NoSuchKey");
    root.get("/bucket/missing").fails(500, "InternalError");
    root.get("/bucket/line%0Abreak").fails(500, "InternalError");
    assert_eq!(root.get("/bucket/packed").ok().text(), "the newer version");

    for finding in &findings[..4] {
        let key = crate::harness::signing::escape(finding["key"].as_str().unwrap());
        root.delete(&format!("/bucket/{key}?versionId={}", finding["version"].as_str().unwrap())).ok();
    }
    root.delete(&unfinished.target).ok();
    assert_sound(&server);
}

#[test]
fn a_damaged_record_is_named_and_leads_to_no_wrong_repair() {
    let (mut server, root) = Server::with_bucket();
    root.put("/bucket/harmed").header("x-amz-meta-note", "a mark in the record").body("text").ok();
    root.put("/bucket/sound").body("text").ok();
    server.stop();
    flip(&server.data_dir().join("metadata.redb"), b"a mark in the record");
    server.launch();
    assert_eq!(names(&check(&server, &["--repair"])), [json!(["record", "bucket", "harmed", null])]);
    root.get("/bucket/harmed").fails(500, "InternalError");
    assert_eq!(root.head("/bucket").ok().header("x-rgw-bytes-used"), Some("8"));
}

#[test]
fn every_index_and_counter_is_repaired_while_writes_go_on() {
    let mut server = Server::with(&installation::FLAGS);
    installation::fill(&server);
    assert_sound(&server);
    server.stop();
    server.arguments.clear();
    let harmed = offline(&server, async |engine| {
        let mut txn = engine.begin();
        let mut harmed = 0;
        for (key, tally) in
            txn.raw().scan::<Tally>(&Key::new(Space::Tally).range(), usize::MAX).await.unwrap()
        {
            txn.raw().put(key, &tally.moved(Change::object(1 << 20), Bounds::NONE, 0).unwrap());
            harmed += 1;
        }
        let customer =
            |key: &Key| key.as_bytes().to_ascii_lowercase().windows(8).any(|word| word == b"customer");
        for space in [Space::AccessKey, Space::Email, Space::OwnedBucket, Space::Queue, Space::Expiry] {
            for (key, ()) in txn.raw().scan(&Key::new(space).range(), usize::MAX).await.unwrap() {
                if customer(&key) || matches!(space, Space::Queue | Space::Expiry) {
                    txn.raw().delete(key);
                    harmed += 1;
                }
            }
        }
        for (key, head) in
            txn.raw().scan::<ObjectHead>(&Key::new(Space::Object).range(), usize::MAX).await.unwrap()
        {
            if head.older > 0 {
                txn.raw().put(key, &ObjectHead { older: 0, older_null: None, ..head });
                harmed += 1;
            }
        }
        txn.raw().put(Key::new(Space::AccessKey).text("STALE"), &UserId::new("customer").unwrap());
        txn.commit().await.unwrap();
        harmed + 1
    });
    // Outbox entries whose queue has no record would be dropped by a running gateway, so that is repaired first.
    let first = offline(&server, async |engine| {
        let mut repaired = 0;
        let mut from = None;
        while from.as_deref().is_none_or(|from: &str| from < "0b") {
            let step = weirgate_maintenance::Maintenance::new(engine.clone())
                .checks()
                .step(from.as_deref(), true)
                .await
                .unwrap();
            repaired += step.findings.iter().filter(|finding| finding.repaired).count();
            from = step.next;
        }
        repaired
    });
    server.launch();
    installation::customer(&server).get("/versions/key?versionId=null").fails(404, "NoSuchVersion");
    let unrepaired = check(&server, &[]);
    assert!(unrepaired.len() > 3 && unrepaired.iter().all(|finding| finding["repairable"] == true));

    let findings = under_load(&server, &installation::customer(&server), || check(&server, &["--repair"]));
    assert_eq!(first + findings.len(), harmed, "{findings:#?}");
    assert_sound(&server);
    installation::read_back(&server);
}

#[test]
fn a_damaged_counter_is_counted_afresh() {
    let server = with_damaged_tallies(&[]);
    let root = server.root();
    root.put("/bucket/more").body("text").fails(500, "InternalError");
    assert_eq!(check(&server, &["--repair"]).iter().filter(|found| found["repaired"] == true).count(), 4);
    root.put("/bucket/more").body("text").ok();
    assert_eq!(root.head("/bucket").ok().header("x-rgw-bytes-used"), Some("123461"));
    assert_sound(&server);
}

#[test]
fn only_system_users_check_and_back_up_and_bad_input_is_refused() {
    let server = Server::start();
    let customer = server.customer("customer");
    let root = server.root();
    for client in [&*customer, &server.anonymous()] {
        for (method, path) in
            [("POST", "check"), ("GET", "scrub"), ("POST", "backups"), ("GET", "backups/1/records")]
        {
            client.request(method, &format!("/_weirgate/{path}")).fails(403, "AccessDenied");
        }
    }
    assert!(refused(&root.post("/_weirgate/check?from=zz"), 400).contains("position"));
    assert!(refused(&root.post("/_weirgate/check?repair=maybe"), 400).contains("true or false"));
    assert!(refused(&root.get("/_weirgate/backups/1/records"), 400).contains("lapsed"));
    assert!(
        refused(&root.post("/_weirgate/backups/1/blobs").body(r#"{"blobs":[1],"offset":9}"#), 400)
            .contains("lapsed")
    );
    assert!(refused(&root.post("/_weirgate/backups/1/blobs").body("["), 400).contains("must name blobs"));
    root.post(&format!("/_weirgate/check?from=20-{}", u64::MAX)).ok();
}
