//! Purging beside object lock, and closing an account, under a clock that the tests move.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::raw::{Key, Space, keys};
use weirgate_engine::{Condition, Deletion, Engine, Error, Options, Plan, PurgeTarget, Txn};
use weirgate_model::audit::Actor;
use weirgate_model::{
    Attributes, Bucket, BucketAddress, DeletedUser, Lock, LockConfig, ManualClock, Object, ObjectKey,
    Retention, RetentionMode, Timestamp, User, UserId, Versioning,
};

const DAY: u64 = 86_400;
const START: u64 = 1_700_000_000;

struct Site {
    engine: Arc<Engine>,
    clock: Arc<ManualClock>,
    customer: User,
    bucket: Bucket,
    _folder: tempfile::TempDir,
}

fn id(name: &str) -> UserId {
    UserId::new(name).unwrap()
}

fn locked() -> Lock {
    let until = Timestamp::from_seconds(START + 36_500 * DAY);
    Lock { retention: Some(Retention { mode: RetentionMode::Compliance, until }), legal_hold: None }
}

impl Site {
    async fn new() -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(START)));
        let engine =
            Engine::open(Options { clock: clock.clone(), ..Options::new(folder.path()) }).await.unwrap();
        engine.format().raise().await.unwrap();
        let mut txn = engine.begin();
        txn.create_user(User { system: true, ..User::new(id("operator"), engine.now()) }).await.unwrap();
        let named = User { display_name: "Customer".into(), ..User::new(id("customer"), engine.now()) };
        let customer = txn.create_user(named).await.unwrap();
        txn.commit().await.unwrap();
        let bucket = create_bucket(&engine, "locked").await;
        Self { engine, clock, customer, bucket, _folder: folder }
    }

    fn as_operator(&self) -> Txn {
        self.engine.begin().administered_by(Some(id("operator")))
    }

    async fn put(&self, key: &str, lock: Lock) {
        let objects = self.engine.objects();
        let key = ObjectKey::new(key).unwrap();
        let data = objects.begin_object(&self.bucket, &key, Plan::default()).await.unwrap().end();
        let attributes = Attributes { lock, ..Attributes::default() };
        let condition = Condition::default();
        objects
            .put_object(&self.bucket, &key, data, attributes, &condition, Default::default())
            .await
            .unwrap();
    }

    async fn versions(&self) -> u64 {
        self.engine.begin().bucket_tally(self.bucket.id).await.unwrap().objects
    }

    async fn close(&self) {
        self.put("key", locked()).await;
        let mut txn = self.as_operator();
        txn.close_account(&self.customer.inner_id(), 30).await.unwrap();
        txn.commit().await.unwrap();
    }

    /// Runs the jobs once for each hour, and answers whether the customer is still there.
    async fn lasts_for_hours(&self, hours: u64) -> bool {
        for _ in 0..hours {
            self.engine.clock().keep_time().await.unwrap();
            self.engine.tasks().close_accounts().await.unwrap();
            self.clock.advance(Duration::from_secs(3600));
        }
        self.engine.tasks().close_accounts().await.unwrap();
        self.engine.accounts().user(&self.customer.id).await.unwrap().is_some()
    }

    fn jump(&self, seconds: u64) {
        self.clock.jump_to(self.engine.now().plus_seconds(seconds));
    }
}

async fn create_bucket(engine: &Engine, name: &str) -> Bucket {
    let bucket =
        engine.buckets().draft_bucket(BucketAddress::parse(name).unwrap(), id("customer")).await.unwrap();
    let bucket = Bucket { versioning: Versioning::Enabled, lock: Some(LockConfig::default()), ..bucket };
    engine.buckets().create_bucket(&bucket).await.unwrap();
    bucket
}

#[tokio::test]
async fn a_lock_that_is_set_during_a_purge_fails_its_commit() {
    let site = Site::new().await;
    site.put("key", Lock::default()).await;
    let mut purge = site.as_operator();
    purge.purge_user(&site.customer.id).await.unwrap();
    let lock = |object: &mut Object| {
        object.attributes.lock = locked();
        Ok::<_, Error>(())
    };
    let key = ObjectKey::new("key").unwrap();
    site.engine.objects().update_object(&site.bucket, &key, None, Default::default(), lock).await.unwrap();
    assert!(matches!(purge.commit().await, Err(Error::Conflict)));
}

#[tokio::test]
async fn so_does_a_delete_marker_that_goes() {
    let site = Site::new().await;
    site.put("key", Lock::default()).await;
    let owner = site.customer.inner_id();
    let delete = async |version| {
        let deletion = [Deletion::of(ObjectKey::new("key").unwrap(), version)];
        let deleted =
            site.engine.objects().delete_objects(&site.bucket, &owner, &deletion, Default::default());
        deleted.await.unwrap().remove(0).unwrap().marker
    };
    let marker = delete(None).await;
    let mut purge = site.as_operator();
    purge.purge_user(&site.customer.id).await.unwrap();
    delete(marker).await;
    assert!(matches!(purge.commit().await, Err(Error::Conflict)));
}

#[tokio::test]
async fn a_partial_purge_goes_through_long_histories_and_keeps_each_locked_version() {
    let site = Site::new().await;
    for version in 0..450 {
        site.put("long", if version % 150 == 7 { locked() } else { Lock::default() }).await;
        site.put(&format!("short-{version}"), Lock::default()).await;
    }
    let refusal = site.as_operator().purge_user(&site.customer.id).await.unwrap_err().to_string();
    assert!(refusal.contains("bucket locked: 3 versions retained, the last until 2123-10-21"), "{refusal}");
    let target = PurgeTarget::User(site.customer.id.clone());
    site.engine.tasks().purge_unretained(&target, Actor::default()).await.unwrap();
    site.engine.tasks().run_tasks().await.unwrap();
    assert_eq!(site.versions().await, 3);
    let (recorded, counted) = site.engine.begin().recount_bucket(&site.bucket, false).await.unwrap();
    assert_eq!(recorded, counted);
}

#[tokio::test]
async fn closing_erases_every_bucket_after_thirty_days_and_not_an_hour_sooner() {
    let site = Site::new().await;
    for number in 0..120 {
        create_bucket(&site.engine, &format!("bucket-{number}")).await;
    }
    site.close().await;
    assert!(site.lasts_for_hours(30 * 24 - 1).await);
    assert!(!site.lasts_for_hours(1).await);
    site.engine.tasks().run_tasks().await.unwrap();
    for space in [Space::Bucket, Space::Object] {
        assert_eq!(site.engine.begin().raw().scan::<()>(&Key::new(space).range(), 1).await.unwrap(), []);
    }
    let last = site.engine.begin().audit_entries(None, 100).await.unwrap().pop().unwrap();
    assert!(
        last.changes.iter().any(|change| change.starts_with("account customer closed: as operator ordered"))
    );
}

#[tokio::test]
async fn a_jump_of_the_clock_does_not_shorten_the_wait_even_once_it_is_trusted() {
    let site = Site::new().await;
    site.close().await;
    site.jump(60 * DAY);
    assert!(site.lasts_for_hours(30 * 24 - 1).await);
    assert_eq!(site.engine.clock().clock_jump(), None);
    assert!(!site.lasts_for_hours(1).await);
}

#[tokio::test]
async fn nor_does_one_that_the_operator_confirms() {
    let site = Site::new().await;
    site.close().await;
    site.jump(60 * DAY);
    for _ in 0..2 {
        let mut txn = site.as_operator();
        txn.confirm_clock().await.unwrap();
        txn.commit().await.unwrap();
    }
    assert!(site.lasts_for_hours(30 * 24 - 1).await);
    assert!(!site.lasts_for_hours(1).await);
}

#[tokio::test]
async fn nor_do_many_jumps_that_are_too_small_to_doubt() {
    let site = Site::new().await;
    site.close().await;
    for _ in 0..40 {
        site.jump(DAY - 1);
        assert!(site.lasts_for_hours(1).await);
    }
    assert!(site.lasts_for_hours(30 * 24 - 41).await);
    assert!(!site.lasts_for_hours(1).await);
}

#[tokio::test]
async fn a_cancelled_closure_erases_nothing_and_only_a_system_user_orders_one() {
    let site = Site::new().await;
    site.close().await;
    let customer = site.customer.inner_id();
    for administrator in [None, Some(id("customer"))] {
        let mut txn = site.engine.begin().administered_by(administrator);
        let refusal = txn.close_account(&customer, 30).await.unwrap_err();
        assert_eq!(refusal.to_string(), "only a system user can close an account");
    }
    let mut txn = site.as_operator();
    txn.cancel_closure(&customer).await.unwrap();
    txn.commit().await.unwrap();
    site.clock.advance(Duration::from_secs(40 * DAY));
    assert!(site.lasts_for_hours(1).await);
    assert_eq!(site.versions().await, 1);
}

#[tokio::test]
async fn a_user_whom_the_release_before_deleted_is_known_by_their_usage() {
    let site = Site::new().await;
    site.engine.usage().sample_storage().await.unwrap();
    let mut txn = site.as_operator();
    txn.purge_user(&site.customer.id).await.unwrap();
    txn.commit().await.unwrap();
    let mut txn = site.engine.begin();
    txn.raw().delete(keys::deleted_user(&site.customer.inner_id()));
    txn.raw().delete(keys::bucket_count(&site.customer.id));
    txn.raw().delete(keys::system("earlier-deletions"));
    txn.commit().await.unwrap();

    let mut txn = site.engine.begin();
    let successor = txn.create_user(site.customer.clone()).await.unwrap();
    assert_eq!(successor.predecessors, 1);
    assert!(!txn.has_usage(&successor.inner_id()).await.unwrap());
}

#[tokio::test]
async fn a_deleted_users_name_goes_with_the_last_of_their_usage() {
    let site = Site::new().await;
    site.engine.usage().sample_storage().await.unwrap();
    let mut txn = site.as_operator();
    txn.purge_user(&site.customer.id).await.unwrap();
    txn.commit().await.unwrap();
    for (days, name) in [(399, "Customer"), (2, "")] {
        site.clock.advance(Duration::from_secs(days * DAY));
        site.engine.usage().forget_old_usage(400).await.unwrap();
        let kept: DeletedUser =
            site.engine.begin().deleted_user(&site.customer.inner_id()).await.unwrap().unwrap();
        assert_eq!(kept.display_name, name);
    }
}

#[tokio::test]
async fn or_by_its_audit_log_which_also_has_their_name_and_address() {
    let site = Site::new().await;
    let mut guest =
        User { display_name: r#"A "b"; email = c\"#.into(), ..User::new(id("guest"), site.engine.now()) };
    guest.set_email(Some("guest@example.com")).unwrap();
    let mut txn = site.engine.begin();
    for (old, new) in [(None, Some(&guest)), (Some(&guest), None)] {
        txn.audit(Actor::default(), weirgate_model::audit::differences(old, new)).await.unwrap();
    }
    txn.raw().delete(keys::system("earlier-deletions"));
    txn.commit().await.unwrap();

    let mut txn = site.engine.begin();
    assert_eq!(txn.create_user(guest.clone()).await.unwrap().predecessors, 1);
    let kept = txn.deleted_user(&guest.inner_id()).await.unwrap().unwrap();
    assert_eq!((kept.display_name, kept.email), (guest.display_name, guest.email));
}
