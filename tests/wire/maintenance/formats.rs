//! Data directories and backups of earlier releases, in `tests/fixtures`. Each must open, and read back whole.

use std::path::Path;
use std::process::Command;

use weirgate_engine::raw::{Key, Space};
use weirgate_engine::{Deletion, Error};
use weirgate_model::notification::Notification;
use weirgate_model::outbox::ChangeContext;
use weirgate_model::swift::Manifest;
use weirgate_model::usage::{Charge, Counters, Outcome};
use weirgate_model::{
    Attributes, Bucket, BucketAddress, ObjectKey, Operation, Record, RecordError, UserId, format_of,
};

use super::installation::{self, FLAGS};
use super::support::{assert_sound, offline, weirgate};
use crate::harness::{Server, files_under, wait_until};
use crate::plugins::support::succeeds;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/data");

/// The fixtures grow old, and their records must not be dropped for that.
fn opening(archive: &Path) -> Server {
    let server = Server::unstarted(&["--usage-retention", "0", "--audit-retention", "0"]);
    succeeds(Command::new("tar").arg("-xzof").arg(archive).current_dir(server.folder.path()));
    server
}

/// A data directory of the last release, yet to be started.
pub fn released() -> Server {
    opening(&Path::new(FIXTURES).join("format-1-released.tar.gz"))
}

fn assert_reads_back_whole(archive: &Path) {
    let mut server = opening(archive);
    server.launch();
    assert_sound(&server);
    installation::read_back(&server);
    let usage = server.root().get("/admin/usage?uid=journaled").ok().json();
    assert_eq!(usage["summary"][0]["total"]["ops"], 7, "{usage}");
    // The work that was queued gets done.
    wait_until("the garbage to go", || server.files("volumes/0001/files").len() == 1);
    installation::customer(&server).put("/versions/key").body("goes on").ok();
    server.restart();
    assert_sound(&server);
}

/// Leaves the records too that a running gateway has only for a moment.
fn write_fixture(archive: &Path) {
    let mut server = Server::with(&FLAGS);
    installation::fill(&server);
    server.arguments[3] = "86400".into();
    server.restart();
    let root = server.root();
    for bucket in ["/deleted", "/purged"] {
        root.put(bucket).ok();
        root.put(&format!("{bucket}/key")).body([0; 200_000]).ok();
    }
    root.post("/admin/account?name=firm").ok();
    root.post("/?Action=CreateUser&UserName=app").ok();
    root.post("/?Action=CreateAccessKey&UserName=app").ok();
    // Reading the ledger aggregates the journal, which opens a report.
    root.get("/admin/usage").ok();
    server.stop();
    offline(&server, async |engine| {
        let bucket = async |name| {
            engine.buckets().bucket(&BucketAddress::parse(name).unwrap()).await.unwrap().unwrap()
        };
        let deleted = bucket("deleted").await;
        let deletion = Deletion::of(ObjectKey::new("key").unwrap(), None);
        engine
            .objects()
            .delete_objects(&deleted, &deleted.owner_inner_id(), &[deletion], Default::default())
            .await
            .unwrap();
        // Another site's delete leaves a tombstone, and a manifest on its way a watch and a hold on its segments.
        let watched = bucket("watched").await;
        let deletion = Deletion::of(ObjectKey::new("gone").unwrap(), None);
        let cause = ChangeContext { replica_of: Some(engine.now()), ..ChangeContext::default() };
        engine
            .objects()
            .delete_objects(&watched, &watched.owner_inner_id(), &[deletion], cause)
            .await
            .unwrap();
        let manifest = Some(Manifest::Dynamic { container: "watched".into(), prefix: "parts/".into() });
        let attributes = Attributes { manifest, ..Attributes::default() };
        let key = ObjectKey::new("large").unwrap();
        let notify = async |of: &[Notification]| {
            let change = |bucket: &mut Bucket| {
                of.clone_into(&mut bucket.notifications);
                Ok::<_, Error>(())
            };
            engine.buckets().update_bucket(&watched, change).await.unwrap();
        };
        notify(&[]).await;
        let data = engine.objects().begin_object(&watched, &key, Default::default()).await.unwrap().end();
        let manifest = engine
            .objects()
            .put_object(&watched, &key, data, attributes, &Default::default(), ChangeContext::default())
            .await
            .unwrap();
        notify(&watched.notifications).await;
        engine.outbox().watch_segments(&watched, &key, &manifest).await.unwrap();
        engine.tasks().run_tasks().await.unwrap();
        let mut txn = engine.begin();
        txn.remove_bucket(&*bucket("purged").await, true).await.unwrap();
        let accounts = engine.accounts();
        let shop =
            weirgate_model::User { is_reseller: true, ..accounts.draft_user(Some("shop"), None).unwrap() };
        let gone = accounts.draft_user(Some("former-customer"), None).unwrap();
        let gone = weirgate_model::User { customer_of: Some(shop.id.clone()), ..gone };
        for user in [&shop, &gone] {
            txn.create_user(user.clone()).await.unwrap();
        }
        txn.delete_user(&gone.id).await.unwrap();
        let address = weirgate_model::BucketAddress::parse("resold").unwrap();
        txn.raw().add_bucket(&engine.buckets().draft_bucket(address, shop.id).await.unwrap());
        txn.raw().delete(Key::new(Space::System).text("sampling-began"));
        txn.raw().delete(Key::new(Space::System).text("sampling-ended"));
        txn.commit().await.unwrap();
        engine.usage().sample_storage().await.unwrap();
        let payer = weirgate_model::InnerId::new(&UserId::new("journaled").unwrap(), 0);
        let operation = Operation::GetObject;
        let charge = Charge { payer, bucket: None, operation, outcome: Outcome::Success };
        engine.usage().record_usage(charge, Counters { requests: 7, ..Counters::default() });
        engine.usage().flush_usage().await.unwrap();
        for &space in Space::ALL {
            let records = engine.begin().raw().scan::<()>(&Key::new(space).range(), 1).await.unwrap();
            assert!(!records.is_empty(), "the fixture has no record in {space:?}");
        }
    });
    let mut tar = Command::new("tar");
    tar.args(["--exclude=reserve", "--exclude=local-access", "--numeric-owner", "-czf"]).arg(archive);
    succeeds(tar.arg("weirgate-data").current_dir(server.folder.path()));
}

#[test]
fn the_data_directory_of_every_release_reads_back_whole() {
    let archives: Vec<_> = std::fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!archives.is_empty());
    archives.iter().for_each(|archive| assert_reads_back_whole(archive));
}

#[test]
fn the_backup_of_every_release_restores_whole_and_takes_the_next_backup() {
    let archives = files_under(&Path::new(FIXTURES).with_file_name("backups"));
    assert!(!archives.is_empty());
    for archive in archives {
        let mut server = opening(&archive);
        succeeds(&mut weirgate(&server, &["restore", "backup"]));
        server.launch();
        assert_sound(&server);
        installation::read_back(&server);
        assert!(
            succeeds(&mut weirgate(&server, &["backup", "backup", "--with-master-key", "--verify"]))
                .contains(" 0 B had to be copied")
        );
    }
}

#[test]
fn the_format_rises_with_a_warning_unless_it_is_kept() {
    let mut server = released();
    let format = server.data_dir().join("format");
    server.arguments.push("--keep-format".into());
    server.launch();
    installation::customer(&server).put("/watched/key").body("goes on").ok();
    server.stop();
    offline(&server, async |engine| {
        let spaces = Space::ALL.iter().map(|space| Key::new(*space).range());
        for range in spaces {
            for (key, Format(format)) in engine.begin().raw().scan(&range, usize::MAX).await.unwrap() {
                assert_eq!(format, 1, "{key}");
            }
        }
    });
    assert_eq!(std::fs::read_to_string(&format).unwrap(), "1\n");
    server.arguments.pop();
    server.launch();
    assert!(server.log().contains("no earlier release can open"));
    assert_eq!(std::fs::read_to_string(&format).unwrap(), "2\n");
}

/// Reads any record as its format.
#[derive(serde::Serialize, serde::Deserialize)]
struct Format(u8);

impl Record for Format {
    fn decode(bytes: &[u8]) -> Result<Self, RecordError> {
        Ok(Self(format_of(bytes)))
    }
}

/// With `WEIRGATE_FIXTURE=NAME`, what it writes becomes one of the fixtures.
#[test]
fn this_release_writes_a_fixture_with_every_kind_of_record() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let archive = folder.path().join("fixture.tar.gz");
    write_fixture(&archive);
    assert_reads_back_whole(&archive);
    if let Ok(name) = std::env::var("WEIRGATE_FIXTURE") {
        std::fs::copy(archive, format!("{FIXTURES}/{name}.tar.gz")).unwrap();
    }
}
