//! Rate limits and quotas, of a user, a bucket, or by default.
//!
//! A change starts from what is in force, so that setting one value lifts no other.

use weirgate_engine::Txn;
use weirgate_model::{Bucket, Defaults, LimitClass, Limits, PerMinute, Quota, User};
use weirgate_runtime::{Failure, Result};

use super::shapes::{LimitsChange, LimitsInForce, QuotaChange, QuotaInForce, RATES, Rates, SetOn};
use super::{Ask, buckets, users};

/// In the order of [`RATES`].
const CLASSES: [LimitClass; 5] =
    [LimitClass::Get, LimitClass::Put, LimitClass::List, LimitClass::Delete, LimitClass::Default];

enum Target {
    User(User),
    BucketsOf(User),
    Bucket(Box<Bucket>),
    Users,
    Buckets,
    Anonymous,
}

impl Target {
    /// No user's id holds a colon.
    async fn find(txn: &mut Txn, text: &str) -> Result<Self> {
        Ok(match text.split_once(':').unwrap_or(("user", text)) {
            ("user", name) => Self::User(User::clone(&*users::find(txn, name).await?)),
            ("buckets-of", name) => Self::BucketsOf(User::clone(&*users::find(txn, name).await?)),
            ("bucket", name) => Self::Bucket(Bucket::clone(&*buckets::find(txn, name).await?).into()),
            ("default", "users" | "user") => Self::Users,
            ("default", "buckets" | "bucket") => Self::Buckets,
            ("default", "anonymous") => Self::Anonymous,
            _ => {
                return Err(Failure::invalid(
                    "A target is a user, bucket:NAME, buckets-of:USER, default:users, default:buckets \
                     or default:anonymous.",
                ));
            }
        })
    }

    async fn save(self, txn: &mut Txn, defaults: &Defaults) -> Result<()> {
        match self {
            Self::User(user) | Self::BucketsOf(user) => txn.save_user(user).await?,
            Self::Bucket(bucket) => txn.save_bucket(*bucket).await?,
            Self::Users | Self::Buckets | Self::Anonymous => txn.save_defaults(defaults),
        }
        Ok(())
    }
}

pub async fn limits(ask: &Ask<'_>, txn: &mut Txn, target: &str) -> Result<LimitsInForce> {
    let (mut target, mut defaults) = (Target::find(txn, target).await?, txn.defaults().await?);
    let (own, default) = match &mut target {
        Target::User(user) => {
            let default = defaults.limits_for(user);
            (&mut user.limits, default)
        }
        Target::Bucket(bucket) => (&mut bucket.limits, defaults.bucket_limits),
        Target::Users => (&mut defaults.user_limits, None),
        Target::Buckets => (&mut defaults.bucket_limits, None),
        Target::Anonymous => (&mut defaults.anonymous_limits, None),
        Target::BucketsOf(_) => {
            return Err(Failure::invalid("buckets-of: is for quotas. Limit the user, or one bucket:NAME."));
        }
    };
    match ask.method {
        "GET" => return Ok(limits_in_force(*own, default)),
        "DELETE" => *own = None,
        _ => {
            let present = Limits::in_force(*own, default).unwrap_or_default();
            *own = Some(with_rates(present, true, &ask.json::<LimitsChange>()?.per_minute)?);
        }
    }
    let outcome = limits_in_force(*own, default);
    target.save(txn, &defaults).await.map(|()| outcome)
}

pub async fn quota(ask: &Ask<'_>, txn: &mut Txn, target: &str) -> Result<QuotaInForce> {
    let (mut target, mut defaults) = (Target::find(txn, target).await?, txn.defaults().await?);
    let (own, others) = match &mut target {
        Target::User(user) => (&mut user.quota, vec![(SetOn::Default, defaults.user_quota)]),
        Target::BucketsOf(user) => (&mut user.bucket_quota, vec![(SetOn::Default, defaults.bucket_quota)]),
        Target::Bucket(bucket) => {
            let others = quotas_behind(txn, bucket, &defaults).await?;
            (&mut bucket.quota, others.to_vec())
        }
        Target::Users => (&mut defaults.user_quota, vec![]),
        Target::Buckets => (&mut defaults.bucket_quota, vec![]),
        Target::Anonymous => {
            return Err(Failure::invalid("Anonymous callers own nothing, so have no quota."));
        }
    };
    let present = quota_in_force(*own, &others);
    *own = match ask.method {
        "GET" => return Ok(present),
        "DELETE" => Quota::default(),
        _ => {
            let QuotaChange { max_bytes, max_objects } = ask.json()?;
            Quota {
                enabled: true,
                max_bytes: bounded(max_bytes.unwrap_or(present.max_bytes))?,
                max_objects: bounded(max_objects.unwrap_or(present.max_objects))?,
            }
        }
    };
    let outcome = quota_in_force(*own, &others);
    target.save(txn, &defaults).await.map(|()| outcome)
}

/// The quotas that bind a bucket which has none of its own, the nearest first.
pub async fn quotas_behind(
    txn: &mut Txn,
    bucket: &Bucket,
    defaults: &Defaults,
) -> Result<[(SetOn, Quota); 2]> {
    let of_owner = txn.user(&bucket.owner).await?.map(|owner| owner.bucket_quota).unwrap_or_default();
    Ok([(SetOn::Owner, of_owner), (SetOn::Default, defaults.bucket_quota)])
}

pub fn quota_in_force(own: Quota, others: &[(SetOn, Quota)]) -> QuotaInForce {
    let first = [(SetOn::Own, own)].iter().chain(others).find(|(_, quota)| quota.enabled).copied();
    let (source, Quota { max_bytes, max_objects, .. }) = first.unwrap_or((SetOn::None, Quota::default()));
    QuotaInForce { source, max_bytes, max_objects }
}

pub fn limits_in_force(own: Option<Limits>, default: Option<Limits>) -> LimitsInForce {
    let enabled = |limits: Option<Limits>, source| Some((source, limits.filter(|limits| limits.enabled)?));
    let (source, limits) = enabled(own, SetOn::Own)
        .or(enabled(default, SetOn::Default))
        .unwrap_or((SetOn::None, Limits::default()));
    let rates = CLASSES.map(|class| limits.ops(class)).into_iter().chain([limits.bytes_out, limits.bytes_in]);
    let named = RATES.into_iter().zip(rates);
    LimitsInForce {
        source,
        per_minute: named.map(|(name, rate)| (name.into(), rate.is_limited().then_some(rate.0))).collect(),
    }
}

pub fn with_rates(mut limits: Limits, enabled: bool, rates: &Rates) -> Result<Limits> {
    limits.enabled = enabled;
    for (name, rate) in rates {
        if *rate == Some(0) {
            return Err(Failure::invalid("A rate is at least 1 a minute, or null for unlimited."));
        }
        let rate = bounded(*rate)?.map_or(PerMinute::UNLIMITED, PerMinute);
        match (name.as_str(), RATES.into_iter().zip(CLASSES).find(|(each, _)| each == name)) {
            (_, Some((_, class))) => limits.set_ops(class, rate),
            ("download", _) => limits.bytes_out = rate,
            ("upload", _) => limits.bytes_in = rate,
            _ => return Err(Failure::invalid(format!("The rates are {}.", RATES.join(", ")))),
        }
    }
    Ok(limits)
}

/// The dialects show these numbers as signed ones.
fn bounded(most: Option<u64>) -> Result<Option<u64>> {
    match most.is_none_or(|most| i64::try_from(most).is_ok()) {
        true => Ok(most),
        false => Err(Failure::invalid("A limit or a quota must be below 2^63.")),
    }
}
