//! Rate limits and quotas, of a user, a bucket, or by default.
//!
//! A change starts from what is in force, so that setting one value lifts no other.

use weirgate_engine::{LimitsSetting, QuotaSetting, Rate, Scope, Source, Txn};
use weirgate_runtime::{Failure, Result};

use super::types::{LimitsChange, LimitsInForce, QuotaChange, QuotaInForce, RATES, Rates, SetOn};
use super::{OperatorRequest, buckets, users};

pub async fn limits(request: &OperatorRequest<'_>, txn: &mut Txn, target: &str) -> Result<LimitsInForce> {
    let scope = find_scope(txn, target).await?;
    if matches!(scope, Scope::BucketsOf(_)) {
        return Err(Failure::invalid("buckets-of: is for quotas. Limit the user, or one bucket:NAME."));
    }
    let mut limits = txn.limits(&scope).await?;
    match request.method {
        "GET" => return Ok(limits.into()),
        "DELETE" => limits.clear(),
        _ => {
            limits.adopt_in_force();
            limits.set_rates(&parse_rates(&request.json::<LimitsChange>()?.per_minute)?)?;
        }
    }
    txn.save_limits(&scope, &limits).await?;
    Ok(limits.into())
}

pub async fn quota(request: &OperatorRequest<'_>, txn: &mut Txn, target: &str) -> Result<QuotaInForce> {
    let scope = find_scope(txn, target).await?;
    let mut quota = txn.quota(&scope).await?;
    match request.method {
        "GET" => return Ok(quota.into()),
        "DELETE" => quota.clear(),
        _ => {
            let QuotaChange { max_bytes, max_objects } = request.json()?;
            quota.adopt_in_force();
            if let Some(most) = max_bytes {
                quota.set_max_bytes(most)?;
            }
            if let Some(most) = max_objects {
                quota.set_max_objects(most)?;
            }
        }
    }
    txn.save_quota(&scope, &quota).await?;
    Ok(quota.into())
}

/// No user's id holds a colon.
async fn find_scope(txn: &mut Txn, target: &str) -> Result<Scope> {
    Ok(match target.split_once(':').unwrap_or(("user", target)) {
        ("user", name) => Scope::User(users::find(txn, name).await?),
        ("buckets-of", name) => Scope::BucketsOf(users::find(txn, name).await?),
        ("bucket", name) => Scope::Bucket(buckets::find(txn, name).await?),
        ("default", "users" | "user") => Scope::DefaultUser,
        ("default", "buckets" | "bucket") => Scope::DefaultBucket,
        ("default", "anonymous") => Scope::Anonymous,
        _ => {
            return Err(Failure::invalid(
                "A target is a user, bucket:NAME, buckets-of:USER, default:users, default:buckets \
                 or default:anonymous.",
            ));
        }
    })
}

pub fn parse_rates(rates: &Rates) -> Result<Vec<(Rate, Option<u64>)>> {
    let mut parsed = Vec::new();
    for (name, &most) in rates {
        if most == Some(0) {
            return Err(Failure::invalid("A rate is at least 1 a minute, or null for unlimited."));
        }
        let unknown = || Failure::invalid(format!("The rates are {}.", RATES.join(", ")));
        let (_, rate) = Rate::by_operator_name().find(|(each, _)| each == name).ok_or_else(unknown)?;
        parsed.push((rate, most));
    }
    Ok(parsed)
}

impl From<QuotaSetting> for QuotaInForce {
    fn from(quota: QuotaSetting) -> Self {
        let bounds = quota.bounds();
        Self { source: quota.source().into(), max_bytes: bounds.bytes, max_objects: bounds.objects }
    }
}

impl From<LimitsSetting> for LimitsInForce {
    fn from(setting: LimitsSetting) -> Self {
        let limits = setting.in_force();
        let per_minute = Rate::by_operator_name().map(|(name, rate)| (name.into(), rate.of(&limits).most()));
        Self { source: setting.source().into(), per_minute: per_minute.collect() }
    }
}

impl From<Source> for SetOn {
    fn from(source: Source) -> Self {
        match source {
            Source::Own => Self::Own,
            Source::Owner => Self::Owner,
            Source::Default => Self::Default,
            Source::None => Self::None,
        }
    }
}
