//! Makes a user match another system's, in one commit.

use weirgate_engine::{Engine, LimitsSetting, Txn};
use weirgate_model::audit::differences;
use weirgate_model::{AccessKeyId, Email, Key, Partial, Secret, User, UserId};
use weirgate_runtime::{Failure, Result};

use super::OperatorRequest;
use super::limits::parse_rates;
use super::types::{ForeignKey, ForeignUser, Imported};

const ORIGIN_LABEL: &str = "imported-from";

pub async fn put(request: &OperatorRequest<'_>, txn: &mut Txn, id: &str) -> Result<Imported> {
    let (id, foreign): (_, ForeignUser) = (UserId::new(id)?, request.json()?);
    let old = txn.user(&id).await?;
    // Whoever has this id here may be somebody else, whose buckets the keys would open.
    let is_stranger = old.as_ref().is_some_and(|old| old.labels.get(ORIGIN_LABEL) != Some(&foreign.origin));
    if is_stranger && !request.flag("overwrite")? {
        let message = format!("A user with this id exists, and did not come from {:.255}.", foreign.origin);
        return Err(Failure::new("other-user-exists", message));
    }
    let base = old.as_deref().cloned().unwrap_or_else(|| User::new(id, request.engine.now()));
    let limits = match foreign.limits {
        Some(given) if given.enabled || base.limits.is_some() => {
            let mut limits =
                LimitsSetting::alone(Some(base.limits.unwrap_or_default().with_enabled(given.enabled)));
            limits.set_rates(&parse_rates(&given.per_minute)?)?;
            limits.stored()
        }
        _ => base.limits,
    };
    let mut user = User {
        display_name: foreign.name,
        email: foreign.email.as_deref().map(Email::new).transpose()?,
        system: foreign.system,
        suspended: foreign.suspended,
        max_buckets: foreign.max_buckets,
        forbidden: foreign.forbidden,
        caps: foreign.caps,
        accounts: foreign.accounts,
        subusers: foreign.subusers,
        keys: foreign
            .keys
            .into_iter()
            .map(|given| key(request.engine, &base, given))
            .collect::<Result<_>>()?,
        quota: foreign.quota,
        bucket_quota: foreign.bucket_quota.unwrap_or(base.bucket_quota),
        limits,
        ..base
    };
    user.labels.insert(ORIGIN_LABEL.into(), foreign.origin);
    let change = differences(old.as_deref(), Some(&user));
    match (&old, &change) {
        (None, _) => drop(txn.create_user(user).await?),
        (Some(_), Some(_)) => txn.save_user(user).await?,
        (Some(_), None) => {}
    }
    Ok(Imported { created: old.is_none(), change })
}

/// A key that the user has stays as it is, so that a second import changes nothing.
fn key(engine: &Engine, user: &User, given: ForeignKey) -> Result<Key> {
    if let Some(held) = user.key(given.kind, &given.access_key)
        && held.holder == given.holder
        && engine.secrets().reveal(&held.secret)?.expose() == given.secret_key
    {
        return Ok(held.clone());
    }
    let id = AccessKeyId::new(&given.access_key)?;
    let secret = Secret::new(given.secret_key);
    Ok(engine.accounts().make_key(Some(id), Some(secret), given.kind, given.holder)?)
}
