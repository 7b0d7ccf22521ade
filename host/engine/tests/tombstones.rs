//! How long a replicating bucket remembers a delete, under a clock that the test moves.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use weirgate_engine::{Condition, Deletion, DeliveryOutcome, Engine, Error, Options, Plan};
use weirgate_model::outbox::{ChangeContext, SubQueue};
use weirgate_model::replication::{Rule, Site};
use weirgate_model::{
    AccessKeyId, Attributes, Bucket, BucketAddress, ManualClock, ObjectKey, Timestamp, User, UserId, bounds,
};

/// Answers whether the write was accepted.
async fn put(engine: &Arc<Engine>, bucket: &Bucket, key: &str, replica_of: Option<Timestamp>) -> bool {
    let key = ObjectKey::new(key).unwrap();
    let data = engine.objects().begin_object(bucket, &key, Plan::default()).await.unwrap().end();
    let cause = ChangeContext { replica_of, ..ChangeContext::default() };
    match engine
        .objects()
        .put_object(bucket, &key, data, Attributes::default(), &Condition::default(), cause)
        .await
    {
        Err(Error::PreconditionFailed) => false,
        outcome => outcome.map(|_| true).unwrap(),
    }
}

#[tokio::test]
async fn a_delete_outranks_older_writes_for_its_days_and_until_it_is_sent() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let start = Timestamp::from_seconds(1_700_000_000);
    let clock = Arc::new(ManualClock::new(start));
    let options = Options { clock: clock.clone(), ..Options::new(folder.path().join("data")) };
    let engine = Engine::open(options).await.unwrap();
    let owner = UserId::new("owner").unwrap();
    engine.format().raise().await.unwrap();
    let mut txn = engine.begin();
    txn.create_user(User::new(owner.clone(), start)).await.unwrap();
    txn.commit().await.unwrap();
    let bucket =
        engine.buckets().draft_bucket(BucketAddress::parse("bucket").unwrap(), owner.clone()).await.unwrap();
    engine.buckets().create_bucket(&bucket).await.unwrap();
    let rule = Rule { enabled: true, deletes: true, bucket: "copy".into(), ..Rule::default() };
    let site = Site::Local { access_key: AccessKeyId::new("KEY").unwrap() };
    let mut txn = engine.begin();
    txn.set_replication(&bucket, String::new(), site, vec![rule], None).await.unwrap();
    txn.commit().await.unwrap();

    // The clock stands still, and each delete counts as later than its write all the same.
    for key in ["sent", "unsent"] {
        assert!(put(&engine, &bucket, key, None).await);
        let deletion = [Deletion::of(ObjectKey::new(key).unwrap(), None)];
        engine
            .objects()
            .delete_objects(&bucket, &bucket.owner_inner_id(), &deletion, ChangeContext::default())
            .await
            .unwrap();
    }
    let (queue, _) = engine.outbox().occupied_queues().await.unwrap()[0];
    let mut done = engine.outbox().entries(queue, SubQueue::Ready, None, 10).await.unwrap();
    done.retain(|queued| queued.key == "sent");
    engine
        .outbox()
        .record_outcome(queue, &DeliveryOutcome { done, ..DeliveryOutcome::default() })
        .await
        .unwrap();

    for (seconds, accepted) in [(bounds::TOMBSTONE_DAYS * 86_400, false), (1, true)] {
        clock.advance(Duration::from_secs(seconds));
        engine.outbox().forget_old_deletes().await.unwrap();
        assert_eq!(put(&engine, &bucket, "sent", Some(start)).await, accepted);
        assert!(!put(&engine, &bucket, "unsent", Some(start)).await);
    }
}
