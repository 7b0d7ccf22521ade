//! `/_weirgate/quotas/TARGET`: the quota of a user, of a bucket, or by default.

use operator_dialect::quotas::{amend, show};
use operator_dialect::target::{self, Target};
use operator_dialect::{Call, router};
use operator_types::QuotaChange;
use weirgate_sdk::quotas::{self, QuotaScope};
use weirgate_sdk::{Error, Reply, Result, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    let ["quotas", target] = path else { return call.no_route() };
    let scope = match target::find(target)? {
        Target::User(id) => QuotaScope::User(id),
        Target::BucketsOf(id) => QuotaScope::EachBucketOf(id),
        Target::Bucket(name) => QuotaScope::Bucket(name),
        Target::DefaultUser => QuotaScope::DefaultUser,
        Target::DefaultBucket => QuotaScope::DefaultBucket,
        Target::Anonymous => return Err(Error::invalid("Anonymous callers own nothing, so have no quota.")),
    };
    Reply::json(&match call.method.as_str() {
        "PATCH" => amend(&scope, false, &call.json::<QuotaChange>()?)?,
        "DELETE" => show(quotas::clear_quota(&scope)?),
        _ => show(quotas::get_quota_in_force(&scope)?),
    })
}
