//! `/?ostor-quotas`: how much a user or a bucket may store, and the defaults for both.

use ostor_dialect::{named_subject, one_of, scaled};
use weirgate_sdk::quotas::{self, QuotaScope};
use weirgate_sdk::{Error, Query, Reply, Result, Route, Router, Subject, buckets, json};

const GB: u32 = 1 << 30;

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get(), read).on(Route::put(), set).on(Route::delete(), clear)
}

fn read(query: Query) -> Result<Reply> {
    let scope = named_scope(&query)?;
    let kind = if matches!(scope, QuotaScope::User(_) | QuotaScope::DefaultUser) { "0" } else { "1" };
    let size = binding_bytes(scope)?.unwrap_or(0) as f64 / f64::from(GB);
    Reply::json(&json!({ "version": "1", "type": kind, "size": size.to_string() }))
}

/// ostor cannot say "none of its own", and 0 would claim "unlimited", so show the quota that binds.
fn binding_bytes(scope: QuotaScope) -> Result<Option<u64>> {
    let quota = quotas::get_quota(&scope)?;
    binding_bytes(match scope {
        _ if quota.enabled => return Ok(quota.max_bytes),
        QuotaScope::User(_) => QuotaScope::DefaultUser,
        QuotaScope::Bucket(name) => QuotaScope::EachBucketOf(buckets::find_bucket(&name)?.owner),
        QuotaScope::EachBucketOf(_) => QuotaScope::DefaultBucket,
        QuotaScope::DefaultUser | QuotaScope::DefaultBucket => return Ok(None),
    })
}

fn set(query: Query) -> Result<Reply> {
    let scope = named_scope(&query)?;
    let bytes = scaled(&query, "quota-size", GB)?;
    apply(&scope, bytes.ok_or_else(|| Error::invalid("The parameter quota-size is required."))?)?;
    Ok(Reply::ok())
}

fn clear(query: Query) -> Result<Reply> {
    apply(&named_scope(&query)?, 0)?;
    Ok(Reply::no_content())
}

/// 0 is unlimited. It stays enabled, so that it overrides the default.
fn apply(scope: &QuotaScope, bytes: u64) -> Result<()> {
    // ostor does not show a disabled quota, so its count gives way to the one in force.
    if !quotas::get_quota(scope)?.enabled {
        quotas::set_max_objects(scope, None)?;
        quotas::enable_quota(scope, false)?;
    }
    quotas::set_max_bytes(scope, (bytes > 0).then_some(bytes))?;
    quotas::enable_quota(scope, true)
}

fn named_scope(query: &Query) -> Result<QuotaScope> {
    Ok(match one_of(query, &["emailAddress", "id", "bucket", "default"])? {
        Some(("default", "user")) => QuotaScope::DefaultUser,
        Some(("default", "bucket")) => QuotaScope::DefaultBucket,
        Some(("default", _)) => return Err(Error::invalid("The parameter default is user or bucket.")),
        _ => match named_subject(query)? {
            Subject::User(id) => QuotaScope::User(id),
            Subject::Bucket(name) => QuotaScope::Bucket(name),
        },
    })
}
