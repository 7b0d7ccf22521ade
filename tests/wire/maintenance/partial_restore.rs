//! `weirgate restore --user` and `--bucket`, into a running gateway.

use serde_json::Value;

use super::installation::{self, SECRET_KEY};
use super::support::{VERSIONED, assert_sound, flip, weirgate};
use crate::harness::{MIB, Server, data};
use crate::plugins::support::{fails, succeeds};

fn run(server: &Server, line: &str) -> String {
    succeeds(&mut weirgate(server, &Vec::from_iter(line.split(' '))))
}

fn refusal(server: &Server, line: &str) -> String {
    fails(&mut weirgate(server, &Vec::from_iter(line.split(' '))))
}

#[test]
fn a_purged_customer_comes_back_with_every_object_and_no_key() {
    let server = Server::with(&installation::FLAGS);
    installation::fill(&server);
    let root = server.root();
    let other = server.customer("other");
    run(&server, "backup backup --with-master-key");
    other.put("/other/later").body("untouched").ok();
    root.delete("/admin/user?uid=customer&purge-data=true").ok();
    assert!(refusal(&server, "restore backup --bucket plain").contains("--user"));

    assert!(run(&server, "restore backup --user customer@example.com").contains("no keys"));
    installation::customer(&server).get("/plain").fails(403, "InvalidAccessKeyId");
    let user = root.get("/admin/user?uid=customer").ok().json();
    let credentials = ["keys", "swift_keys"].map(|kind| user[kind].as_array().unwrap().len());
    assert_eq!((credentials, &user["email"]), ([0, 0], &Value::from("customer@example.com")));

    root.put(&format!("/admin/user?key&uid=customer&access-key=CUSTOMERKEY&secret-key={SECRET_KEY}")).ok();
    installation::read_contents(&server);
    assert_eq!(other.get("/other/later").ok().text(), "untouched");
    assert!(run(&server, "restore backup --user customer").contains("Restored 0 objects"));
    assert!(root.get("/_weirgate/audit").ok().text().contains("restored from a backup"));
    assert_sound(&server);

    // What has been restored is backed up and restored like anything else.
    run(&server, "backup backup --with-master-key");
    root.delete("/admin/bucket?bucket=encrypted&purge-objects=true").ok();
    run(&server, "restore backup --bucket encrypted");
    installation::read_contents(&server);
}

#[test]
fn a_bucket_gets_what_it_lacks_and_nothing_newer_is_replaced() {
    let server = Server::start();
    let ann = server.customer("ann");
    for key in ["deleted", "replaced"] {
        ann.put(&format!("/ann/{key}")).header("x-amz-acl", "public-read").body("old").ok();
    }
    ann.put("/ann/large").body(data(1, 20 * MIB)).ok();
    ann.put("/history").ok();
    ann.put("/history?versioning").body(VERSIONED).ok();
    let put = |body| ann.put("/history/key").body(body).ok().header("x-amz-version-id").unwrap().to_owned();
    let mut versions = vec![put("first"), put("second")];
    run(&server, "backup backup --with-master-key");
    for key in ["deleted", "large"] {
        ann.delete(&format!("/ann/{key}")).ok();
    }
    ann.put("/ann/replaced").body("new").ok();
    versions.push(put("third"));
    ann.delete(&format!("/history/key?versionId={}", versions[0])).ok();

    let report = run(&server, &format!("restore backup --user {}", ann.id));
    assert!(report.contains("Restored 3 objects") && report.contains("2 were left"), "{report}");
    assert_eq!(
        ["deleted", "replaced"].map(|key| ann.get(&format!("/ann/{key}")).ok().body),
        [b"old", b"new"]
    );
    assert!(ann.get("/ann/large").ok().body == data(1, 20 * MIB));
    versions.reverse();
    assert_eq!(ann.get("/history?versions").ok().all("VersionId"), versions);
    assert_eq!(ann.get(&format!("/history/key?versionId={}", versions[2])).ok().text(), "first");

    run(&server, "restore backup --bucket ann --as earlier");
    assert_eq!(ann.get("/earlier/replaced").ok().text(), "old");
    server.anonymous().get("/earlier/replaced").fails(403, "AccessDenied");
    assert!(run(&server, "restore backup --bucket ann --as earlier").contains("Restored 0 objects"));
    assert!(refusal(&server, "restore backup --bucket ann --as history").contains("is another bucket"));
    assert!(refusal(&server, "restore backup --bucket ann --as BAD_name!").contains("name"));
    server.root().delete("/admin/bucket?bucket=ann&purge-objects=true").ok();
    ann.put("/ann").header("x-amz-acl", "public-read").ok();
    assert!(refusal(&server, "restore backup --bucket ann").contains("is another bucket"));
    ann.put("/earlier?acl").header("x-amz-acl", "public-read").ok();
    assert!(refusal(&server, "restore backup --bucket ann --as earlier").contains("shared more widely"));
    assert_sound(&server);
}

#[test]
fn nothing_goes_to_whoever_has_the_name_now_and_quotas_bind() {
    let server = Server::start();
    let ann = server.customer("ann");
    let bob = server.customer("bob");
    for key in ["sound", "harmed"] {
        ann.put(&format!("/ann/{key}")).body(format!("ann's {key} data")).ok();
    }
    run(&server, "backup backup --with-master-key");
    server.root().delete("/admin/bucket?bucket=ann&purge-objects=true").ok();
    bob.put("/ann").ok();
    assert!(refusal(&server, "restore backup --bucket ann").contains("another user's now"));
    server.root().delete(&format!("/admin/user?uid={}", ann.id)).ok();
    server.root().put(&format!("/admin/user?uid={}&display-name=Another", ann.id)).ok();
    for what in [format!("--user {}", ann.id), "--bucket ann --as copy".into()] {
        assert!(refusal(&server, &format!("restore backup {what}")).contains("user has the id"));
    }
    assert!(bob.get("/ann").ok().all("Key").is_empty());
    assert!(refusal(&server, "restore backup --bucket absent").contains("has no bucket \"absent\""));
    let backup = server.folder.path().join("backup");
    assert!(
        refusal(&Server::start(), &format!("restore {} --bucket ann", backup.display()))
            .contains("another installation")
    );

    let for_bob = format!("restore backup --bucket ann --as copy --owner {}", bob.id);
    run(&server, &format!("quota set {} 5B", bob.id));
    assert!(refusal(&server, &for_bob).contains("quota"));
    run(&server, &format!("quota set {} 1MiB", bob.id));
    flip(&backup.join("data/volumes"), b"ann's harmed data");
    assert!(refusal(&server, &for_bob).contains("key \"harmed\" is lost"));
    assert_eq!(bob.get("/copy").ok().all("Key"), ["sound"]);
    assert_sound(&server);
}

#[test]
fn a_grant_that_the_old_bucket_ignored_does_not_come_to_life() {
    let server = Server::start();
    let ann = server.customer("ann");
    ann.put("/ann/key").header("x-amz-acl", "public-read").body("private").ok();
    let block = "<PublicAccessBlockConfiguration><IgnorePublicAcls>true</IgnorePublicAcls></PublicAccessBlockConfiguration>";
    ann.put("/ann?publicAccessBlock").body(block).ok();
    run(&server, "backup backup --with-master-key");
    server.root().delete("/admin/bucket?bucket=ann&purge-objects=true").ok();
    ann.put("/ann").ok();

    run(&server, "restore backup --bucket ann");

    assert_eq!(ann.get("/ann/key").ok().text(), "private");
    server.anonymous().get("/ann/key").fails(403, "AccessDenied");
}
