//! Lifecycle rules, under a clock that the tests move.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::raw::{Key, Space};
use weirgate_engine::{Condition, Deletion, Engine, ListQuery, Listed, Options, Plan, VersionEntry};
use weirgate_model::lifecycle::{Filter, Rule, SupersededWhen, When};
use weirgate_model::{
    Attributes, Bucket, BucketAddress, Clock, Lock, ManualClock, ObjectKey, Record, Retention, RetentionMode,
    Timestamp, Upload, UploadId, User, UserId, Versioning,
};

const DAY: u64 = 86_400;
/// Noon of day 0.
const START: u64 = 20_000 * DAY + DAY / 2;

struct Bench {
    engine: Arc<Engine>,
    bucket: Bucket,
    clock: Arc<ManualClock>,
    folder: tempfile::TempDir,
}

async fn open(folder: &tempfile::TempDir, clock: Arc<dyn Clock>) -> Arc<Engine> {
    Engine::open(Options { clock, ..Options::new(folder.path().join("data")) }).await.unwrap()
}

fn midnight(day: u64) -> Timestamp {
    Timestamp::from_seconds((START / DAY + day) * DAY)
}

fn rule(prefix: &str) -> Rule {
    Rule {
        enabled: true,
        filter: Filter { prefix: Some(prefix.into()), ..Filter::default() },
        ..Rule::default()
    }
}

fn expiring(prefix: &str, days: u32) -> Rule {
    Rule { expiry: Some(When::Days(days)), ..rule(prefix) }
}

impl Bench {
    async fn new(versioning: Versioning, rules: &[Rule]) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(START)));
        let engine = open(&folder, clock.clone()).await;
        let owner = UserId::new("owner").unwrap();
        let mut txn = engine.begin();
        txn.create_user(User::new(owner.clone(), engine.now())).await.unwrap();
        txn.commit().await.unwrap();
        let bucket =
            engine.buckets().draft_bucket(BucketAddress::parse("bucket").unwrap(), owner).await.unwrap();
        let bucket = Bucket { versioning, ..bucket };
        engine.buckets().create_bucket(&bucket).await.unwrap();
        let bench = Self { engine, bucket, clock, folder };
        bench.set_rules(rules).await;
        bench
    }

    async fn set_rules(&self, rules: &[Rule]) {
        let change = |bucket: &mut Bucket| {
            bucket.lifecycle = rules.into();
            Ok::<_, weirgate_engine::Error>(())
        };
        self.engine.buckets().update_bucket(&self.bucket, change).await.unwrap();
    }

    async fn reopen(self) -> Self {
        let Self { engine, bucket, clock, folder } = self;
        engine.close().await.unwrap();
        drop(engine);
        Self { engine: open(&folder, clock.clone()).await, bucket, clock, folder }
    }

    async fn put_with(&self, key: &str, size: usize, attributes: Attributes) {
        let key = ObjectKey::new(key).unwrap();
        let mut upload_writer =
            self.engine.objects().begin_object(&self.bucket, &key, Plan::default()).await.unwrap();
        upload_writer.write(&vec![1; size]).await.unwrap();
        self.engine
            .objects()
            .put_object(
                &self.bucket,
                &key,
                upload_writer.end(),
                attributes,
                &Condition::default(),
                Default::default(),
            )
            .await
            .unwrap();
    }

    async fn put(&self, key: &str, size: usize) {
        self.put_with(key, size, Attributes::default()).await;
    }

    async fn delete(&self, keys: impl IntoIterator<Item = String>) {
        let deletions: Vec<_> =
            keys.into_iter().map(|key| Deletion::of(ObjectKey::new(&key).unwrap(), None)).collect();
        self.engine
            .objects()
            .delete_objects(&self.bucket, &self.bucket.owner_inner_id(), &deletions, Default::default())
            .await
            .unwrap();
    }

    /// Each version as `key:size`, with its class if it has one; a delete marker as `key:-`.
    async fn versions(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut bytes = 0;
        let note = |listed: Listed<VersionEntry>| {
            let Listed::Entry(key, VersionEntry { object, .. }) = listed else { return };
            let size = if object.is_delete_marker() { "-".into() } else { object.size.to_string() };
            lines.push(format!("{key}:{size}{}", object.attributes.storage_class.unwrap_or_default()));
            bytes += object.size;
        };
        let query = ListQuery { limit: 10_000, ..ListQuery::default() };
        self.engine.objects().list_versions(&self.bucket, query, None, note).await.unwrap();
        assert_eq!(self.stored().await, bytes);
        lines
    }

    async fn stored(&self) -> u64 {
        self.engine.begin().user_tally(&self.bucket.owner).await.unwrap().bytes
    }

    /// What is left just after the midnight that starts `day`.
    async fn on_day(&self, day: u64) -> Vec<String> {
        self.clock.set(midnight(day));
        self.engine.objects().apply_lifecycles().await.unwrap();
        self.versions().await
    }
}

#[tokio::test]
async fn objects_expire_by_age_and_date_at_the_next_midnight_and_no_sooner() {
    let rules = [
        expiring("logs/", 2),
        expiring("logs/debug/", 1),
        Rule { expiry: Some(When::Date(midnight(5))), ..rule("promo/") },
        Rule { enabled: false, ..expiring("", 1) },
    ];
    let bench = Bench::new(Versioning::Never, &rules).await;
    for key in ["logs", "logs/a", "logs/debug/a", "logs/z", "promo/a"] {
        bench.put(key, 1).await;
    }
    assert_eq!(bench.on_day(1).await.len(), 5);
    bench.put("logs/z", 2).await;
    assert_eq!(bench.on_day(2).await, ["logs:1", "logs/a:1", "logs/z:2", "promo/a:1"]);
    assert_eq!(bench.on_day(3).await, ["logs:1", "logs/z:2", "promo/a:1"]);
    assert_eq!(bench.on_day(4).await, ["logs:1", "promo/a:1"]);
    assert_eq!(bench.on_day(5).await, ["logs:1"]);
}

#[tokio::test]
async fn a_filter_needs_all_its_tags_and_a_size_strictly_within_its_bounds() {
    let tags = |pairs: &[(&str, &str)]| {
        pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect()
    };
    let filtered = |filter| Rule { filter, ..expiring("", 1) };
    let rules = [
        filtered(Filter { tags: tags(&[("kind", "tmp"), ("team", "a")]), ..Filter::default() }),
        filtered(Filter { larger_than: Some(10), smaller_than: Some(12), ..Filter::default() }),
    ];
    let bench = Bench::new(Versioning::Never, &rules).await;
    for (key, pairs) in [
        ("all", &[("kind", "tmp"), ("more", ""), ("team", "a")][..]),
        ("one", &[("kind", "tmp")]),
        ("other", &[("kind", "tmp"), ("team", "b")]),
    ] {
        bench.put_with(key, 1, Attributes { tags: tags(pairs), ..Attributes::default() }).await;
    }
    for size in 10..=12 {
        bench.put(&format!("size{size}"), size).await;
    }
    assert_eq!(bench.on_day(2).await, ["one:1", "other:1", "size10:10", "size12:12"]);
}

#[tokio::test]
async fn a_versioned_object_gets_a_marker_then_loses_its_versions_and_at_last_the_marker() {
    let old = Rule { superseded_expiry: Some(SupersededWhen { days: 2, keep: None }), ..rule("") };
    let markers = Rule { expires_lone_markers: Some(true), ..rule("cleared") };
    let bench = Bench::new(Versioning::Enabled, &[expiring("aging", 3), old, markers]).await;
    for (key, size) in [("aging", 1), ("aging", 2), ("cleared", 3), ("marked", 4)] {
        bench.put(key, size).await;
    }
    bench.delete(["cleared", "marked"].map(Into::into)).await;
    assert_eq!(bench.on_day(2).await.len(), 6);
    assert_eq!(bench.on_day(3).await, ["aging:2", "marked:-"]);
    assert_eq!(bench.on_day(4).await, ["aging:-", "aging:2", "marked:-"]);
    assert_eq!(bench.on_day(6).await, ["aging:-", "aging:2", "marked:-"]);
    assert_eq!(bench.on_day(7).await, ["aging:-", "marked:-"]);
    assert_eq!(bench.on_day(8).await, ["marked:-"]);
}

#[tokio::test]
async fn with_versioning_suspended_a_marker_takes_the_null_versions_place() {
    let bench = Bench::new(Versioning::Suspended, &[expiring("", 1)]).await;
    bench.put("key", 1).await;
    assert_eq!(bench.on_day(2).await, ["key:-"]);
}

#[tokio::test]
async fn the_newest_old_versions_and_locked_ones_are_spared() {
    let old = Rule { superseded_expiry: Some(SupersededWhen { days: 1, keep: Some(2) }), ..rule("") };
    let bench = Bench::new(Versioning::Enabled, &[old]).await;
    let retention = Some(Retention { mode: RetentionMode::Governance, until: midnight(4) });
    for (size, lock) in
        [(1, Lock { retention, legal_hold: None }), (2, Lock { retention: None, legal_hold: Some(true) })]
    {
        bench.put_with("key", size, Attributes { lock, ..Attributes::default() }).await;
    }
    for size in 3..=6 {
        bench.put("key", size).await;
    }
    assert_eq!(bench.on_day(3).await, ["key:6", "key:5", "key:4", "key:2", "key:1"]);
    assert_eq!(bench.on_day(4).await, ["key:6", "key:5", "key:4", "key:2"]);
}

#[tokio::test]
async fn transitions_relabel_current_and_old_versions_in_turn() {
    let moves = Rule {
        transitions: vec![(When::Days(3), "COLD".into()), (When::Days(1), "WARM".into())],
        superseded_transitions: vec![(SupersededWhen { days: 2, keep: None }, "ICE".into())],
        ..rule("")
    };
    let bench = Bench::new(Versioning::Enabled, &[moves]).await;
    bench.put("key", 1).await;
    bench.put("key", 2).await;
    assert_eq!(bench.on_day(2).await, ["key:2WARM", "key:1"]);
    assert_eq!(bench.on_day(4).await, ["key:2COLD", "key:1ICE"]);
}

#[tokio::test]
async fn abandoned_uploads_are_aborted_and_their_room_comes_back() {
    let bench =
        Bench::new(Versioning::Never, &[Rule { abort_uploads_after_days: Some(1), ..rule("tmp/") }]).await;
    let engine = &bench.engine;
    let bucket = &bench.bucket;
    for key in (0..20).map(|number| format!("tmp/{number}")).chain(["kept".into()]) {
        let key = ObjectKey::new(&key).unwrap();
        let id = UploadId(engine.new_id().await.unwrap());
        let upload = Upload {
            id,
            initiated: engine.now(),
            initiator: bucket.owner_inner_id(),
            attributes: Attributes::default(),
            algorithm: None,
            composite: false,
            terms: Default::default(),
        };
        engine.objects().create_upload(bucket, &key, &upload).await.unwrap();
        let mut upload_writer = engine.objects().begin_part(bucket, id, 1, Plan::default()).await.unwrap();
        upload_writer.write(b"0123456789").await.unwrap();
        engine
            .objects()
            .put_part(bucket, &key, id, 1, upload_writer.end(), Default::default())
            .await
            .unwrap();
    }
    for (day, left) in [(1, 21), (2, 1)] {
        bench.clock.set(midnight(day));
        engine.objects().apply_lifecycles().await.unwrap();
        let uploads = engine.objects().list_uploads(
            bucket,
            ListQuery { limit: 100, ..ListQuery::default() },
            None,
            |_| (),
        );
        assert_eq!((uploads.await.unwrap().count as u64, bench.stored().await), (left, left * 10));
    }
}

#[tokio::test]
async fn new_rules_apply_at_once_and_removed_ones_stop() {
    let bench = Bench::new(Versioning::Never, &[expiring("a", 1)]).await;
    bench.put("a", 1).await;
    bench.put("b", 1).await;
    assert_eq!(bench.on_day(1).await.len(), 2);
    bench.set_rules(&[]).await;
    assert_eq!(bench.on_day(2).await.len(), 2);
    bench.set_rules(&[expiring("b", 1)]).await;
    assert_eq!(bench.on_day(2).await, ["a:1"]);
}

#[tokio::test]
async fn a_pass_that_was_cut_off_resumes_after_a_reopen_where_it_stopped() {
    let old = Rule {
        superseded_expiry: Some(SupersededWhen { days: 1, keep: None }),
        expires_lone_markers: Some(true),
        ..rule("")
    };
    let bench = Bench::new(Versioning::Enabled, &[old]).await;
    bench.delete((0..3000).map(|number| format!("key{:04}", number.min(2500)))).await;
    bench.clock.advance(Duration::from_secs(2 * DAY));
    let first_is_gone = async {
        while bench.engine.objects().object(&bench.bucket, "key0000", None).await.unwrap().is_some() {
            tokio::task::yield_now().await;
        }
    };
    tokio::select! {
        biased;
        () = first_is_gone => {}
        _ = bench.engine.objects().apply_lifecycles() => panic!("the pass ended in one step"),
    }
    // A step's commit outlives its caller. This one waits behind it, and lies in what is already done.
    bench.delete(["behind".into()]).await;
    let bench = bench.reopen().await;
    assert!(bench.versions().await.len() > 1000);
    bench.engine.objects().apply_lifecycles().await.unwrap();
    assert_eq!(bench.versions().await, ["behind:-"]);
    assert!(bench.on_day(3).await.is_empty());
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Rubble;

impl Record for Rubble {}

#[tokio::test]
async fn a_pass_reads_only_what_its_rules_cover_and_a_failing_bucket_holds_up_no_other() {
    let broken = Bench::new(Versioning::Never, &[expiring("logs/", 1)]).await;
    let other = broken
        .engine
        .buckets()
        .draft_bucket(BucketAddress::parse("other").unwrap(), broken.bucket.owner.clone())
        .await
        .unwrap();
    // A record that cannot be read fails any pass that comes by it.
    let mut txn = broken.engine.begin();
    txn.raw().put(Key::new(Space::Object).number(broken.bucket.id.0).text("photo"), &Rubble);
    txn.commit().await.unwrap();
    broken.put("logs/a", 1).await;
    broken.clock.set(midnight(2));
    broken.engine.objects().apply_lifecycles().await.unwrap();
    assert_eq!(broken.stored().await, 0);

    broken.set_rules(&[expiring("", 1)]).await;
    broken.engine.buckets().create_bucket(&other).await.unwrap();
    let sound = Bench { bucket: other, ..broken };
    sound.set_rules(&[expiring("", 1)]).await;
    sound.put("key", 1).await;
    sound.clock.set(midnight(4));
    assert!(sound.engine.objects().apply_lifecycles().await.is_err());
    assert!(sound.versions().await.is_empty());
}

#[tokio::test]
async fn the_versions_to_spare_are_counted_across_the_steps_of_one_key() {
    let old = Rule { superseded_expiry: Some(SupersededWhen { days: 1, keep: Some(450) }), ..rule("") };
    let bench = Bench::new(Versioning::Enabled, &[old]).await;
    bench.put("key", 1).await;
    bench.delete((0..900).map(|_| "key".into())).await;
    bench.put("key", 2).await;
    let left = bench.on_day(2).await;
    assert_eq!((left.len(), &*left[0], &*left[450]), (451, "key:2", "key:-"));
}
