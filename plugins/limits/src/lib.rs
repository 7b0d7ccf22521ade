//! `/_weirgate/limits/TARGET`: the rate limits of a user, of a bucket, or by default.

use operator_dialect::limits::{parse, show};
use operator_dialect::target::{self, Target};
use operator_dialect::{Call, router};
use operator_types::LimitsChange;
use weirgate_sdk::limits::{self, LimitScope};
use weirgate_sdk::{Error, Reply, Result, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    let ["limits", target] = path else { return call.no_route() };
    let scope = match target::find(target)? {
        Target::User(id) => LimitScope::User(id),
        Target::Bucket(name) => LimitScope::Bucket(name),
        Target::DefaultUser => LimitScope::DefaultUser,
        Target::DefaultBucket => LimitScope::DefaultBucket,
        Target::Anonymous => LimitScope::Anonymous,
        Target::BucketsOf(_) => {
            return Err(Error::invalid("buckets-of: is for quotas. Limit the user, or one bucket:NAME."));
        }
    };
    Reply::json(&show(match call.method.as_str() {
        "PATCH" => limits::amend_limits(&scope, false, &parse(&call.json::<LimitsChange>()?.per_minute)?)?,
        "DELETE" => limits::clear_limits(&scope)?,
        _ => limits::get_limits_in_force(&scope)?,
    }))
}
