//! Expiring objects, under a clock that the tests move and with the job run only when they say.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::raw::{Key, Space};
use weirgate_engine::{Condition, Deletion, Engine, ListQuery, Options, Plan};
use weirgate_model::{
    Attributes, Bucket, BucketAddress, ManualClock, Object, ObjectKey, Timestamp, User, UserId, VersionId,
    Versioning,
};

const LIFE: u64 = 60;

struct Bench {
    engine: Arc<Engine>,
    bucket: Bucket,
    clock: Arc<ManualClock>,
    _folder: tempfile::TempDir,
}

impl Bench {
    async fn new(versioning: Versioning) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(1_700_000_000)));
        let options = Options { clock: clock.clone(), ..Options::new(folder.path().join("data")) };
        let engine = Engine::open(options).await.unwrap();
        let owner = UserId::new("owner").unwrap();
        let mut txn = engine.begin();
        txn.create_user(User::new(owner.clone(), engine.now())).await.unwrap();
        txn.commit().await.unwrap();
        let bucket =
            engine.buckets().draft_bucket(BucketAddress::parse("bucket").unwrap(), owner).await.unwrap();
        let bucket = Bucket { versioning, ..bucket };
        engine.buckets().create_bucket(&bucket).await.unwrap();
        Self { engine, bucket, clock, _folder: folder }
    }

    /// One byte that lasts for `LIFE`, under a key that must be free.
    async fn put(&self, key: &str) -> Object {
        let key = ObjectKey::new(key).unwrap();
        let mut upload_writer =
            self.engine.objects().begin_object(&self.bucket, &key, Plan::default()).await.unwrap();
        upload_writer.write(b"x").await.unwrap();
        let delete_at = Some(self.engine.now().plus_seconds(LIFE));
        let attributes = Attributes { delete_at, ..Attributes::default() };
        let if_absent = Condition { etag_not_in: Some("*".into()), ..Condition::default() };
        self.engine
            .objects()
            .put_object(&self.bucket, &key, upload_writer.end(), attributes, &if_absent, Default::default())
            .await
            .unwrap()
    }

    fn wait(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    async fn finds(&self, version: Option<VersionId>) -> bool {
        self.engine.objects().object(&self.bucket, "a/key", version).await.unwrap().is_some()
    }

    /// The entries in a listing of objects, and in one of versions.
    async fn listed(&self, delimiter: &str) -> (usize, usize) {
        let query = ListQuery { delimiter, limit: 10, ..ListQuery::default() };
        let objects = self.engine.objects().list_objects(&self.bucket, query, |_| ()).await.unwrap();
        (
            objects.count,
            self.engine.objects().list_versions(&self.bucket, query, None, |_| ()).await.unwrap().count,
        )
    }

    /// Runs the job, and gives the bytes that are stored and the expiries that are pending.
    async fn after_the_job(&self) -> (u64, usize) {
        self.engine.objects().delete_expired().await.unwrap();
        let mut txn = self.engine.begin();
        let pending = txn.raw().scan::<BucketAddress>(&Key::new(Space::Expiry).range(), 1000).await.unwrap();
        (txn.user_tally(&self.bucket.owner).await.unwrap().bytes, pending.len())
    }
}

#[tokio::test]
async fn an_object_is_gone_at_its_second_even_before_the_job_has_run() {
    let bench = Bench::new(Versioning::Never).await;
    bench.put("a/key").await;
    bench.wait(LIFE - 1);
    assert_eq!((bench.after_the_job().await, bench.finds(None).await), ((1, 1), true));

    bench.wait(1);
    assert!(!bench.finds(None).await && !bench.finds(Some(VersionId::Null)).await);
    assert_eq!((bench.listed("").await, bench.listed("/").await), ((0, 0), (0, 0)));
    bench.put("a/key").await;
    assert_eq!(bench.after_the_job().await, (1, 1));
}

#[tokio::test]
async fn deleting_an_object_leaves_no_expiry_behind() {
    let bench = Bench::new(Versioning::Never).await;
    bench.put("a/key").await;
    let deletion = [Deletion::of(ObjectKey::new("a/key").unwrap(), None)];
    bench
        .engine
        .objects()
        .delete_objects(&bench.bucket, &bench.bucket.owner_inner_id(), &deletion, Default::default())
        .await
        .unwrap();
    assert_eq!(bench.after_the_job().await, (0, 0));
}

#[tokio::test]
async fn many_objects_expire_in_a_bucket_that_has_been_renamed() {
    let bench = Bench::new(Versioning::Never).await;
    for number in 0..250 {
        bench.put(&number.to_string()).await;
    }
    let mut txn = bench.engine.begin();
    txn.relink_bucket(&bench.bucket, &bench.bucket.owner, Some("renamed")).await.unwrap();
    txn.commit().await.unwrap();
    bench.wait(LIFE);
    assert_eq!(bench.after_the_job().await, (0, 0));
}

#[tokio::test]
async fn with_versioning_an_expiry_leaves_a_delete_marker_as_a_delete_does() {
    let bench = Bench::new(Versioning::Enabled).await;
    let version = bench.put("a/key").await.version();
    bench.wait(LIFE);
    assert_eq!((bench.after_the_job().await, bench.listed("").await), ((1, 0), (0, 2)));
    assert!(bench.finds(Some(version)).await);
}
