//! The rules that bind every administrator, whether they come through the operator's API or a plugin.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use tempfile::TempDir;
use weirgate_engine::{Engine, Options, Rate, Scope, Source};
use weirgate_model::{BucketAddress, KeyHolder, KeyKind, User, UserId};

async fn open() -> (TempDir, Arc<Engine>) {
    let folder = TempDir::new().unwrap();
    let engine = Engine::open(Options::new(folder.path().join("data"))).await.unwrap();
    (folder, engine)
}

async fn create(engine: &Engine, id: &str, system: bool) -> User {
    let accounts = engine.accounts();
    let keys = vec![accounts.make_key(None, None, KeyKind::S3, KeyHolder::User).unwrap()];
    let user = User { system, keys, ..accounts.draft_user(Some(id), None).unwrap() };
    let mut txn = engine.begin();
    txn.create_user(user.clone()).await.unwrap();
    txn.commit().await.unwrap();
    user
}

#[tokio::test]
async fn a_user_with_a_deleted_ones_id_has_none_of_their_usage() {
    let (_folder, engine) = open().await;
    engine.format().raise().await.unwrap();
    let user = create(&engine, "payer", false).await;
    let address = BucketAddress::parse("photos").unwrap();
    let bucket = engine.buckets().draft_bucket(address, user.id.clone()).await.unwrap();
    engine.buckets().create_bucket(&bucket).await.unwrap();
    engine.usage().sample_storage().await.unwrap();
    let mut txn = engine.begin();
    txn.purge_user(&user.id).await.unwrap();
    txn.commit().await.unwrap();

    let mut txn = engine.begin();
    let successor = txn.create_user(user.clone()).await.unwrap();
    assert_eq!(successor.predecessors, 1);
    assert!(txn.has_usage(&user.inner_id()).await.unwrap());
    assert!(!txn.has_usage(&successor.inner_id()).await.unwrap());
}

#[tokio::test]
async fn a_system_user_can_remove_another_but_not_themselves() {
    let (_folder, engine) = open().await;
    let caller = create(&engine, "caller", true).await;
    let other = create(&engine, "other", true).await;
    let mut txn = engine.begin().administered_by(Some(caller.id.clone()));
    let refusals = [
        txn.save_user(User { system: false, ..caller.clone() }).await,
        txn.save_user(User { suspended: true, ..caller.clone() }).await,
        txn.save_user(User { keys: Vec::new(), ..caller.clone() }).await,
        txn.delete_user(&caller.id).await,
        txn.purge_user(&caller.id).await,
    ];
    for refusal in refusals {
        assert!(refusal.unwrap_err().to_string().contains("themselves"));
    }
    assert!(!txn.has_writes());
    txn.delete_user(&other.id).await.unwrap();
}

#[tokio::test]
async fn a_bucket_takes_its_owners_quota_before_the_default() {
    let (_folder, engine) = open().await;
    let owner = create(&engine, "owner", false).await;
    let address = BucketAddress::parse("photos").unwrap();
    let bucket =
        Scope::Bucket(engine.buckets().draft_bucket(address, owner.id.clone()).await.unwrap().into());
    let mut txn = engine.begin();
    let steps =
        [(Scope::DefaultBucket, 100, Source::Default), (Scope::BucketsOf(owner.into()), 200, Source::Owner)];
    for (scope, bytes, source) in steps {
        let mut quota = txn.quota(&scope).await.unwrap();
        quota.adopt_in_force();
        quota.set_max_bytes(Some(bytes)).unwrap();
        txn.save_quota(&scope, &quota).await.unwrap();
        let in_force = txn.quota(&bucket).await.unwrap();
        assert_eq!((in_force.source(), in_force.bounds().bytes), (source, Some(bytes)));
    }
}

#[tokio::test]
async fn quotas_and_rates_stay_below_two_to_the_63rd() {
    let (_folder, engine) = open().await;
    let mut txn = engine.begin();
    let mut quota = txn.quota(&Scope::DefaultUser).await.unwrap();
    let mut limits = txn.limits(&Scope::DefaultUser).await.unwrap();
    for (most, is_allowed) in [((1 << 63) - 1, true), (1 << 63, false)] {
        assert_eq!(quota.set_max_bytes(Some(most)).is_ok(), is_allowed);
        assert_eq!(quota.set_max_objects(Some(most)).is_ok(), is_allowed);
        assert_eq!(limits.set_rates(&[(Rate::Upload, Some(most))]).is_ok(), is_allowed);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 8)]
async fn requests_that_meet_a_new_user_together_all_get_that_user() {
    let (_folder, engine) = open().await;
    for round in 0..100 {
        let id = UserId::new(&format!("project{round}")).unwrap();
        let meet = |_| {
            let engine = engine.clone();
            let id = id.clone();
            tokio::spawn(async move { engine.accounts().user_or_new(&id, "Project").await })
        };
        for request in Vec::from_iter((0..32).map(meet)) {
            assert_eq!(request.await.unwrap().unwrap().id, id);
        }
    }
}
