//! Buckets: what they hold, whose they are, and their removal.

use std::sync::Arc;

use weirgate_engine::{LimitsSetting, PurgeTarget, QuotaSetting, Txn};
use weirgate_model::{Bucket, BucketAddress};
use weirgate_runtime::{Failure, Result};

use super::types::{BucketChange, BucketDetails, Copies, OverheadInUse, Page, QuotaInForce};
use super::{OperatorRequest, ending, users};

pub async fn find(txn: &mut Txn, name: &str) -> Result<Arc<Bucket>> {
    let found = txn.bucket(&BucketAddress::parse(name)?).await?;
    found.ok_or_else(|| Failure::new("no-such-bucket", format!("There is no bucket {name}.")))
}

pub async fn list(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<Page<BucketDetails>> {
    let after = request.query.get("after").map(BucketAddress::parse).transpose()?;
    let limit = request.limit()?;
    let prefix = request.query.get("prefix").unwrap_or_default();
    let mut addresses: Vec<BucketAddress> = match request.query.get("owner") {
        Some(name) => {
            let owner = users::find(txn, name).await?;
            let owned = txn.buckets_of(&owner.id, prefix, after.as_ref(), limit + 1).await?;
            owned.into_iter().map(|bucket| bucket.address).collect()
        }
        None => starting_with(txn, prefix, after, limit + 1).await?,
    };
    let next = (addresses.len() > limit).then(|| addresses[limit - 1].to_string());
    addresses.truncate(limit);
    let mut items = Vec::new();
    for address in addresses {
        if let Some(bucket) = txn.bucket(&address).await? {
            items.push(details(txn, &bucket).await?);
        }
    }
    Ok(Page { items, next })
}

async fn starting_with(
    txn: &mut Txn,
    prefix: &str,
    after: Option<BucketAddress>,
    limit: usize,
) -> Result<Vec<BucketAddress>> {
    let mut found = Vec::new();
    let start = (!prefix.is_empty()).then(|| BucketAddress::parse(prefix)).transpose()?;
    if let (None, Some(start)) = (&after, &start) {
        found.extend(txn.bucket(start).await?.map(|bucket| bucket.address.clone()));
    }
    let later = txn.buckets(after.or(start).as_ref(), limit, |bucket| bucket.address).await?.into_iter();
    found.extend(later.take_while(|address| address.to_string().starts_with(prefix)));
    Ok(found)
}

pub async fn read(txn: &mut Txn, name: &str) -> Result<BucketDetails> {
    let bucket = find(txn, name).await?;
    details(txn, &bucket).await
}

/// Empty for a bucket that is not replicated.
pub async fn copies(txn: &mut Txn, name: &str) -> Result<Vec<Copies>> {
    let bucket = find(txn, name).await?;
    let mut all = Vec::new();
    let engine = txn.engine();
    let queues = bucket.replication.as_ref().map(|setup| setup.queues.clone());
    for (destination, queue) in queues.unwrap_or_default() {
        let (status, copying_existing) = engine.outbox().replication_progress(queue).await?;
        all.push(Copies {
            destination,
            backlog: status.backlog,
            refused: status.refused,
            lag_seconds: status.oldest.map(|oldest| engine.now().seconds().saturating_sub(oldest.seconds())),
            copying_existing,
            last_error: status.last_error.map(|last_error| last_error.message),
        });
    }
    Ok(all)
}

pub async fn transfer(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<BucketDetails> {
    let BucketChange { owner } = request.json()?;
    let bucket = find(txn, name).await?;
    let owner = users::find(txn, &owner).await?;
    txn.relink_bucket(&bucket, &owner.id, None).await?;
    read(txn, &BucketAddress::new(owner.id.tenant(), bucket.address.name())?.to_string()).await
}

/// Answers with the bucket as it was.
pub async fn delete(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<BucketDetails> {
    let bucket = find(txn, name).await?;
    let last = details(txn, &bucket).await?;
    let outcome = txn.remove_bucket(&bucket, request.flag("purge")?).await;
    ending::finish_purge(request, outcome, PurgeTarget::Bucket(bucket)).await?;
    Ok(last)
}

pub async fn details(txn: &mut Txn, bucket: &Bucket) -> Result<BucketDetails> {
    let stored = txn.bucket_tally(bucket.id).await?;
    let defaults = txn.defaults().await?;
    let owner = txn.user(&bucket.owner).await?;
    let quota = QuotaInForce::from(QuotaSetting::of_bucket(bucket, owner.as_deref(), &defaults));
    let replication = bucket.replication.as_deref();
    Ok(BucketDetails {
        name: bucket.address.to_string(),
        owner: bucket.owner.to_string(),
        created: bucket.created.to_string(),
        objects: stored.objects,
        bytes: stored.bytes,
        overhead: OverheadInUse::under(&quota, txn.bucket_overhead(bucket.id).await?),
        versioning: format!("{:?}", bucket.versioning).to_lowercase(),
        quota,
        limits: LimitsSetting::of_bucket(bucket, &defaults).into(),
        replication_site: replication.and_then(|setup| setup.site.url()).map(Into::into),
        replicates_to: replication.iter().flat_map(|setup| setup.queues.keys().cloned()).collect(),
    })
}
