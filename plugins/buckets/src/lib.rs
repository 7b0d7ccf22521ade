//! `/_weirgate/buckets`: what buckets hold, whose they are, and their removal.

use operator_dialect::{Call, found, limits, quotas, router, show_time};
use operator_types::{BucketChange, BucketDetails, Copies, Page};
use weirgate_sdk::limits::{LimitScope, get_limits_in_force};
use weirgate_sdk::quotas::{QuotaScope, get_quota_in_force};
use weirgate_sdk::{Reply, Result, Router, Subject, buckets, clock, customers, usage};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    match (call.method.as_str(), path) {
        ("GET", ["buckets"]) => Reply::json(&list(call)?),
        ("GET", ["buckets", name]) => Reply::json(&details(name)?),
        ("GET", ["buckets", name, "replication"]) => Reply::json(&copies(name)?),
        ("PATCH", ["buckets", name]) => Reply::json(&transfer(call, name)?),
        ("DELETE", ["buckets", name]) => Reply::json(&delete(call, name)?),
        _ => call.no_route(),
    }
}

fn list(call: &Call) -> Result<Page<BucketDetails>> {
    let owner = call.query.text("owner").map(customers::find_customer).transpose()?.map(|owner| owner.id);
    let prefix = call.query.text("prefix").unwrap_or_default();
    let (names, next) =
        buckets::list_bucket_names(owner.as_deref(), prefix, call.query.text("after"), call.limit()?)?;
    let mut items = Vec::new();
    for name in names {
        items.extend(found(details(&name))?);
    }
    Ok(Page { items, next })
}

fn copies(name: &str) -> Result<Vec<Copies>> {
    let now = clock::now() / 1000;
    let show = |buckets::Copies { destination, status, copying_existing }| Copies {
        destination,
        backlog: status.backlog,
        refused: status.refused,
        lag_seconds: status.oldest.map(|oldest| now.saturating_sub(oldest / 1000)),
        copying_existing,
        last_error: status.last_error.map(|(_, message)| message),
    };
    Ok(buckets::replication_progress(name)?.into_iter().map(show).collect())
}

/// The bucket joins its new owner's tenant.
fn transfer(call: &Call, name: &str) -> Result<BucketDetails> {
    let BucketChange { owner } = call.json()?;
    let bucket = buckets::find_bucket(name)?;
    let owner = customers::find_customer(&owner)?.id;
    buckets::link_bucket(&bucket.name, &owner, None)?;
    let tenant = owner.split_once('$').map_or("", |(tenant, _)| tenant);
    let plain = bucket.name.rsplit('/').next().unwrap_or_default();
    details(&format!("{tenant}/{plain}"))
}

/// Answers with the bucket as it was.
fn delete(call: &Call, name: &str) -> Result<BucketDetails> {
    let last = details(name)?;
    buckets::delete_bucket(name, call.flag("purge")?)?;
    Ok(last)
}

fn details(name: &str) -> Result<BucketDetails> {
    let bucket = buckets::find_bucket(name)?;
    let subject = Subject::Bucket(name.into());
    let stored = usage::get_stored(&subject)?;
    let versioning = buckets::features(name)?.into_iter().find_map(|feature| match feature.as_str() {
        "versioning" => Some("enabled"),
        "versioning-suspended" => Some("suspended"),
        _ => None,
    });
    let (replication_site, replicates_to) = buckets::replication_targets(name)?;
    Ok(BucketDetails {
        name: bucket.name,
        owner: bucket.owner,
        created: show_time(bucket.created),
        objects: stored.objects,
        bytes: stored.bytes,
        overhead: quotas::overhead(&subject)?,
        versioning: versioning.unwrap_or("never").into(),
        quota: quotas::show(get_quota_in_force(&QuotaScope::Bucket(name.into()))?),
        limits: limits::show(get_limits_in_force(&LimitScope::Bucket(name.into()))?),
        replication_site,
        replicates_to,
    })
}
