//! A customer moves to a reseller however busy they are.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use tempfile::TempDir;
use weirgate_engine::{Engine, Error, Options};
use weirgate_model::{Bucket, BucketAddress, ObjectKey, User, UserId};

const WRITERS: u64 = 200;

#[derive(Default)]
struct Load {
    written: AtomicU64,
    has_ended: AtomicBool,
}

async fn write(engine: Arc<Engine>, bucket: Bucket, writer: u64, load: Arc<Load>) {
    for number in (0..2000).take_while(|_| !load.has_ended.load(Ordering::Relaxed)) {
        // Writers that keep in step leave gaps between their commits.
        tokio::time::sleep(Duration::from_millis((writer + number) % 7)).await;
        let key = ObjectKey::new(&format!("{writer}-{number}")).unwrap();
        let objects = engine.objects();
        let data = objects.begin_object(&bucket, &key, Default::default()).await.unwrap().end();
        objects
            .put_object(&bucket, &key, data, Default::default(), &Default::default(), Default::default())
            .await
            .unwrap();
        load.written.fetch_add(1, Ordering::Relaxed);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_customer_who_never_stops_writing_is_moved() {
    let folder = TempDir::new().unwrap();
    let engine = Engine::open(Options::new(folder.path().join("data"))).await.unwrap();
    engine.format().raise().await.unwrap();
    let [shop, busy] = &["shop", "busy"].map(|id| UserId::new(id).unwrap());
    let mut txn = engine.begin();
    txn.create_user(User { is_reseller: true, ..User::new(shop.clone(), engine.now()) }).await.unwrap();
    let customer = &txn.create_user(User::new(busy.clone(), engine.now())).await.unwrap();
    txn.commit().await.unwrap();
    let bucket =
        engine.buckets().draft_bucket(BucketAddress::parse("busy").unwrap(), busy.clone()).await.unwrap();
    engine.buckets().create_bucket(&bucket).await.unwrap();
    let load = Arc::new(Load::default());
    let spawn = |writer| tokio::spawn(write(engine.clone(), bucket.clone(), writer, load.clone()));
    let writers = Vec::from_iter((0..WRITERS).map(spawn));

    for reseller in [Some(shop), None, Some(shop)] {
        tokio::time::sleep(Duration::from_millis(200)).await;
        let moved = &User { customer_of: reseller.cloned(), ..customer.clone() };
        let outcome: Result<(), Error> = engine.begin().transact(|txn| txn.save_user(moved.clone())).await;
        outcome.unwrap();
    }

    load.has_ended.store(true, Ordering::Relaxed);
    for writer in writers {
        writer.await.unwrap();
    }
    let totals = engine.begin().reseller_totals(shop).await.unwrap();
    assert_eq!(totals.stored.objects, load.written.load(Ordering::Relaxed));
    assert_eq!(totals.overhead, engine.begin().user_overhead(busy).await.unwrap());
}
