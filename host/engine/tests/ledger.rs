//! Storage figures, usage records and background tasks, under a clock that the tests move.

#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use weirgate_engine::raw::{Key, Space};
use weirgate_engine::{Condition, Deletion, Engine, Options, Plan};
use weirgate_model::audit::Actor;
use weirgate_model::usage::{Charge, Counters, Ledger, Outcome};
use weirgate_model::{
    Attributes, Bounds, Bucket, BucketAddress, Change, InnerId, ManualClock, ObjectKey, Operation, Settings,
    Tally, Timestamp, User, UserId,
};

const DAY: u64 = 86_400;
const START: u64 = 20_000 * DAY;

struct Site {
    engine: Arc<Engine>,
    clock: Arc<ManualClock>,
    folder: tempfile::TempDir,
}

fn id(name: &str) -> UserId {
    UserId::new(name).unwrap()
}

impl Site {
    async fn new() -> Self {
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(START)));
        Self::open(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), clock).await
    }

    async fn open(folder: tempfile::TempDir, clock: Arc<ManualClock>) -> Self {
        let engine =
            Engine::open(Options { clock: clock.clone(), ..Options::new(folder.path()) }).await.unwrap();
        engine.format().raise().await.unwrap();
        Self { engine, clock, folder }
    }

    async fn reopen(self) -> Self {
        self.engine.close().await.unwrap();
        drop(self.engine);
        Self::open(self.folder, self.clock).await
    }

    /// Makes the bucket, and its owner if need be.
    async fn bucket(&self, owner: &str, name: &str) -> Bucket {
        let mut txn = self.engine.begin();
        if txn.user(&id(owner)).await.unwrap().is_none() {
            txn.create_user(User::new(id(owner), self.engine.now())).await.unwrap();
        }
        txn.commit().await.unwrap();
        let bucket =
            self.engine.buckets().draft_bucket(BucketAddress::parse(name).unwrap(), id(owner)).await.unwrap();
        self.engine.buckets().create_bucket(&bucket).await.unwrap();
        bucket
    }

    async fn put(&self, bucket: &Bucket, key: &str, size: usize) {
        let key = ObjectKey::new(key).unwrap();
        let mut upload_writer =
            self.engine.objects().begin_object(bucket, &key, Plan::default()).await.unwrap();
        upload_writer.write(&vec![7; size]).await.unwrap();
        self.engine
            .objects()
            .put_object(
                bucket,
                &key,
                upload_writer.end(),
                Attributes::default(),
                &Condition::default(),
                Default::default(),
            )
            .await
            .unwrap();
    }

    fn count_a_read(&self, payer: &str) {
        let charge = Charge {
            payer: InnerId::new(&id(payer), 0),
            bucket: None,
            operation: Operation::GetObject,
            outcome: Outcome::Success,
        };
        self.engine.usage().record_usage(charge, Counters { requests: 1, ..Counters::default() });
    }

    fn pass(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    async fn records(&self, space: Space) -> usize {
        self.engine.begin().raw().scan::<()>(&Key::new(space).range(), usize::MAX).await.unwrap().len()
    }

    async fn stored(&self, user: &str) -> u64 {
        self.engine.begin().user_tally(&id(user)).await.unwrap().bytes
    }
}

/// What is stored now, and the peak of every hour so far.
#[derive(Default)]
struct Model {
    bytes: u64,
    peaks: BTreeMap<u64, u64>,
}

impl Model {
    fn reach(&mut self, hour: u64) {
        let next = self.peaks.keys().next_back().map_or(hour, |last| last + 1);
        (next..=hour).for_each(|hour| _ = self.peaks.insert(hour, self.bytes));
    }

    fn change(&mut self, hour: u64, old: u64, new: u64) {
        self.reach(hour);
        self.bytes = self.bytes - old + new;
        self.peaks.entry(hour).and_modify(|peak| *peak = self.bytes.max(*peak));
    }

    fn agrees(&mut self, tally: Tally, hour: u64) {
        self.reach(hour);
        let expected = (self.bytes, self.peaks[&hour], u128::from(self.peaks.values().sum::<u64>()));
        assert_eq!((tally.bytes, tally.peak(hour), tally.byte_hours(hour)), expected);
    }
}

#[tokio::test]
async fn byte_hours_match_a_model_under_random_traffic() {
    let mut site = Site::new().await;
    let mut rng = rand::rngs::SmallRng::seed_from_u64(4);
    let mut buckets = Vec::new();
    for (owner, name) in [("first", "one"), ("first", "two"), ("second", "three")] {
        buckets.push(site.bucket(owner, name).await);
    }
    let mut sizes = BTreeMap::new();
    let mut models = BTreeMap::<String, Model>::new();
    for step in 0..400 {
        site.pass([0, 600, 3600, 30_000][rng.random_range(0..4)]);
        let bucket = &buckets[rng.random_range(0..3)];
        let key = rng.random_range(0..5).to_string();
        let size = if rng.random_bool(0.7) { rng.random_range(1..9000) } else { 0 };
        if size > 0 {
            site.put(bucket, &key, size).await;
        } else {
            let deletion = Deletion::of(ObjectKey::new(&key).unwrap(), None);
            site.engine
                .objects()
                .delete_objects(bucket, &bucket.owner_inner_id(), &[deletion], Default::default())
                .await
                .unwrap();
        }
        let old = sizes.insert((bucket.id, key), size as u64).unwrap_or(0);
        let hour = site.engine.now().hour();
        for name in [bucket.owner.to_string(), bucket.address.to_string()] {
            models.entry(name).or_default().change(hour, old, size as u64);
        }
        if step % 100 == 50 {
            site = site.reopen().await;
        }
        let txn = site.engine.begin();
        for bucket in &buckets {
            models
                .entry(bucket.owner.to_string())
                .or_default()
                .agrees(txn.user_tally(&bucket.owner).await.unwrap(), hour);
            models
                .entry(bucket.address.to_string())
                .or_default()
                .agrees(txn.bucket_tally(bucket.id).await.unwrap(), hour);
        }
    }
}

#[tokio::test]
async fn a_report_appears_when_its_period_ends_and_a_clock_set_back_cannot_change_it() {
    let site = Site::new().await;
    site.count_a_read("payer");
    let txn = site.engine.begin();
    assert!(txn.reports(None, 10).await.unwrap().is_empty());
    site.pass(1800);
    let first = txn.reports(None, 10).await.unwrap()[0];
    let rows = txn.report_rows(first, None, 10).await.unwrap();

    site.clock.set(Timestamp::from_seconds(START));
    site.count_a_read("payer");
    site.pass(3600);
    let reports = txn.reports(None, 10).await.unwrap();
    assert_eq!(reports.iter().map(|report| report.start).collect::<Vec<_>>(), [START, START + 1800]);
    assert_eq!(txn.report_rows(first, None, 10).await.unwrap(), rows);
}

#[tokio::test]
async fn retention_removes_old_records_of_every_kind_and_keeps_the_new() {
    let site = Site::new().await;
    site.bucket("payer", "bucket").await;
    for _ in 0..3 {
        site.count_a_read("payer");
        site.engine.usage().sample_storage().await.unwrap();
        site.engine.usage().sample_storage().await.unwrap();
        let mut txn = site.engine.begin();
        txn.audit(Actor::default(), Some("a change".into())).await.unwrap();
        txn.commit().await.unwrap();
        site.pass(10 * DAY);
    }
    site.engine.begin().reports(None, 1).await.unwrap();
    let spaces = [Space::Ledger, Space::Report, Space::ReportRow, Space::StorageSample, Space::Audit];
    for (days, kept) in [(40, 3), (15, 1)] {
        site.engine.usage().forget_old_usage(days).await.unwrap();
        site.engine.audit().forget_old_audit(days).await.unwrap();
        for space in spaces {
            assert_eq!(
                site.records(space).await,
                if space == Space::Ledger { 2 * kept } else { kept },
                "{space:?}"
            );
        }
    }
    let samples = site
        .engine
        .begin()
        .storage_samples(&InnerId::new(&id("payer"), 0), 0..u64::MAX, None, 10)
        .await
        .unwrap();
    assert_eq!(samples[0].time, START + 20 * DAY);
}

#[tokio::test]
async fn a_trim_too_large_for_one_commit_is_finished_by_a_task() {
    let site = Site::new().await;
    (0..21_000).for_each(|payer| site.count_a_read(&format!("payer{payer}")));
    site.pass(3600);
    let mut txn = site.engine.begin();
    txn.trim_ledger(Ledger::Ceph, None, 0..u64::MAX).await.unwrap();
    txn.commit().await.unwrap();
    assert_eq!(site.records(Space::Ledger).await, 22_000);
    site.engine.tasks().run_tasks().await.unwrap();
    assert!(site.engine.begin().ledger_rows(Ledger::Ceph, None, None, 1).await.unwrap().is_empty());
    assert_eq!(site.records(Space::Ledger).await, 21_000);
}

#[tokio::test]
async fn a_purge_outlives_a_restart_and_spares_a_new_user_of_the_same_id() {
    let site = Site::new().await;
    let old = site.bucket("customer", "bucket").await;
    for key in 0..600 {
        site.put(&old, &key.to_string(), 10).await;
    }
    let mut txn = site.engine.begin();
    txn.purge_user(&id("customer")).await.unwrap();
    txn.commit().await.unwrap();

    let site = site.reopen().await;
    site.pass(1);
    site.put(&site.bucket("customer", "bucket").await, "kept", 5).await;
    assert_eq!(site.records(Space::Object).await, 601);
    site.engine.tasks().run_tasks().await.unwrap();
    site.engine.storage().collect_garbage().await.unwrap();
    assert_eq!(
        [site.records(Space::Object).await, site.records(Space::Blob).await, site.records(Space::Task).await],
        [1, 1, 0]
    );
    assert_eq!(site.stored("customer").await, 5);
}

#[tokio::test]
async fn a_recount_finds_and_repairs_a_wrong_tally() {
    let site = Site::new().await;
    let bucket = site.bucket("owner", "bucket").await;
    site.put(&bucket, "key", 100).await;
    let mut txn = site.engine.begin();
    let wrong = Tally::default().moved(Change::object(5000), Bounds::NONE, 0).unwrap();
    txn.raw().put(Key::new(Space::Tally).text("bucket").number(bucket.id.0), &wrong);
    txn.raw().put(Key::new(Space::Tally).text("user").text("owner"), &wrong);
    txn.commit().await.unwrap();

    for (repair, recorded) in [(false, 5000), (true, 5000), (false, 100)] {
        let mut txn = site.engine.begin();
        assert_eq!(
            txn.recount_bucket(&bucket, repair).await.unwrap(),
            (Change::object(recorded), Change::object(100))
        );
        txn.commit().await.unwrap();
    }
    assert_eq!(site.stored("owner").await, 100);
}

#[tokio::test]
async fn a_full_volume_is_followed_by_a_new_one_as_far_as_the_settings_allow() {
    let site = Site::new().await;
    let bucket = site.bucket("owner", "bucket").await;
    let small = Settings { volume_bytes: 1000, max_volumes: 3, ..Settings::default() };
    for (settings, volumes) in [
        (Settings { volume_bytes: 1 << 20, ..small }, 1),
        (Settings { split_volumes: false, ..small }, 1),
        (Settings { max_active_splits: 0, ..small }, 1),
        (small.clone(), 2),
        (small.clone(), 3),
        (small.clone(), 3),
    ] {
        let mut txn = site.engine.begin();
        txn.save_settings(&settings);
        txn.commit().await.unwrap();
        site.put(&bucket, &site.engine.new_id().await.unwrap().to_string(), 1000).await;
        site.engine.config().split_volume().await.unwrap();
        assert_eq!(site.folder.path().join("volumes").read_dir().unwrap().count(), volumes, "{settings:?}");
    }
    assert!(site.folder.path().join("volumes/0003/packs").exists());
}
