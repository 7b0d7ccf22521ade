//! Makes several customers match what is wanted of them, in one commit. If one is refused, none changes.
//!
//! The gateway works out the difference, so that it can compare secrets without showing them.

use serde::{Deserialize, Serialize};
use weirgate_engine::{LimitsSetting, QuotaSetting, Txn};
use weirgate_model::{AccessKeyId, Defaults, Email, Key, KeyHolder, KeyKind, Secret, User, UserId, bounds};
use weirgate_runtime::{Failure, Result};

use super::limits::parse_rates;
use super::types::{LimitsInForce, QuotaChange, QuotaInForce, Rates, UserChange};
use super::{OperatorRequest, users};

/// What is left out stays as it is. Without an id, the email address says who is meant.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Wanted {
    pub user: UserChange,
    /// Removes the customer's own quota, before `quota` is set.
    pub default_quota: bool,
    pub quota: QuotaChange,
    pub default_limits: bool,
    pub per_minute: Rates,
    /// All of the customer's own S3 keys. Those of their subusers and accounts stay.
    pub keys: Option<Vec<WantedKey>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WantedKey {
    pub access_key: String,
    /// Without one, a key that exists keeps its secret, and a new one gets a random secret.
    pub secret_key: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
pub enum Outcome {
    Unchanged { id: String },
    Changed(Box<Difference>),
    Refused { message: String },
}

#[derive(Serialize, Deserialize)]
pub struct Difference {
    /// In a dry run, `None` for a new customer who will get a random one.
    pub id: Option<String>,
    /// `None` for a new customer.
    pub before: Option<Terms>,
    pub after: Terms,
    pub keys: Vec<KeyChange>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub name: String,
    pub email: Option<String>,
    pub suspended: bool,
    pub reseller: bool,
    pub customer_of: Option<String>,
    pub max_buckets: Option<u64>,
    pub quota: QuotaInForce,
    pub limits: LimitsInForce,
}

#[derive(Serialize, Deserialize)]
pub struct KeyChange {
    /// In a dry run, `None` for a key that will be generated.
    pub access_key: Option<String>,
    pub change: KeyVerb,
    /// Only one that was generated and has been stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_key: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyVerb {
    Added,
    NewSecret,
    Revoked,
}

/// One outcome for each customer, in order.
pub(super) async fn all(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<Vec<Outcome>> {
    // The parser's own error might quote a secret.
    let wanted: Vec<Wanted> =
        request.json().map_err(|_| Failure::invalid("The body must be a JSON list of customers."))?;
    let is_dry_run = request.flag("dry-run")?;
    // A dry run also repeats the new resellers that its customers name.
    let most = bounds::APPLY_CUSTOMERS * if is_dry_run { 2 } else { 1 };
    if wanted.len() > most {
        return Err(Failure::invalid(format!("One request applies to at most {most} customers.")));
    }
    let defaults = txn.defaults().await?;
    let mut outcomes = Vec::new();
    for each in wanted {
        outcomes.push(match one(request, txn, &defaults, each).await {
            Err(failure) if failure.status().is_client_error() => {
                Outcome::Refused { message: failure.message }
            }
            outcome => outcome?,
        });
        tokio::task::yield_now().await;
    }
    if outcomes.iter().any(|outcome| matches!(outcome, Outcome::Refused { .. })) {
        txn.roll_back();
        for outcome in &mut outcomes {
            if let Outcome::Changed(difference) = outcome {
                difference.keys.iter_mut().for_each(|key| key.secret_key = None);
            }
        }
    }
    Ok(outcomes)
}

async fn one(
    request: &OperatorRequest<'_>,
    txn: &mut Txn,
    defaults: &Defaults,
    mut wanted: Wanted,
) -> Result<Outcome> {
    let is_dry_run = request.flag("dry-run")?;
    let id = wanted.user.id.take();
    let old = match (&id, &wanted.user.email) {
        (Some(id), _) => txn.user(&UserId::new(id)?).await?,
        (None, Some(email)) => txn.user_by_email(&Email::new(email)?).await?,
        (None, None) => return Err(Failure::invalid("A customer needs an id or an email address.")),
    };
    let mut user = match &old {
        Some(old) => User::clone(old),
        None => {
            id.as_deref().map_or(Ok(()), refuse_heading)?;
            let mut new = txn.draft_user(id.as_deref(), None)?;
            new.display_name = id.clone().or_else(|| wanted.user.email.clone()).unwrap_or_default();
            new
        }
    };
    set_quota(&mut user, defaults, &wanted)?;
    set_limits(&mut user, defaults, &wanted)?;
    users::apply(txn, wanted.user, &mut user).await?;
    let mut keys = match wanted.keys {
        Some(keys) => set_keys(txn, &mut user, keys)?,
        None if old.is_none() => {
            let key = txn.engine().accounts().make_key(None, None, KeyKind::S3, KeyHolder::User)?;
            let mut change = describe_new(txn, &user, &key, KeyVerb::Added, true)?;
            change.access_key.take_if(|_| is_dry_run);
            user.keys.push(key);
            vec![change]
        }
        None => Vec::new(),
    };
    // The requests for the rest of the file would be refused.
    if keys
        .iter()
        .any(|key| key.access_key == request.actor.access_key && !matches!(key.change, KeyVerb::Added))
    {
        return Err(Failure::invalid("This would revoke or replace the key that the command signs with."));
    }
    keys.iter_mut().filter(|_| is_dry_run).for_each(|key| key.secret_key = None);
    let before = old.as_deref().map(|old| terms(old, defaults));
    let after = terms(&user, defaults);
    let has_same_order =
        old.as_ref().is_some_and(|old| old.is_suspended_by_operator == user.is_suspended_by_operator);
    if before.as_ref() == Some(&after) && has_same_order && keys.is_empty() {
        return Ok(Outcome::Unchanged { id: user.id.to_string() });
    }
    let id = (id.is_some() || old.is_some() || !is_dry_run).then(|| user.id.to_string());
    match old {
        Some(_) => txn.save_user(user).await?,
        None => drop(txn.create_user(user).await?),
    }
    Ok(Outcome::Changed(Box::new(Difference { id, before, after, keys })))
}

/// A spreadsheet often has headings and totals among its rows, which must not become customers.
fn refuse_heading(id: &str) -> Result<()> {
    let is_total = ["total", "totals", "subtotal", "sum"].contains(&id.to_lowercase().trim_end_matches(':'));
    if is_total || id.starts_with('#') || id.contains(char::is_whitespace) {
        let advice =
            "Start the row with # and a space to skip it, or make such a customer with: weirgate user create";
        return Err(Failure::invalid(format!(
            "{id:?} looks like a heading or a total, and not an id. {advice}"
        )));
    }
    Ok(())
}

fn set_quota(user: &mut User, defaults: &Defaults, wanted: &Wanted) -> Result<()> {
    let mut quota = QuotaSetting::of_user(Some(user), defaults);
    if wanted.default_quota {
        quota.clear();
    }
    if let Some(most) = wanted.quota.max_bytes {
        quota.adopt_in_force();
        quota.set_max_bytes(most)?;
    }
    if let Some(most) = wanted.quota.max_objects {
        quota.adopt_in_force();
        quota.set_max_objects(most)?;
    }
    user.quota = quota.stored();
    Ok(())
}

fn set_limits(user: &mut User, defaults: &Defaults, wanted: &Wanted) -> Result<()> {
    let mut limits = LimitsSetting::of_user(user, defaults);
    if wanted.default_limits {
        limits.clear();
    }
    if !wanted.per_minute.is_empty() {
        limits.adopt_in_force();
        limits.set_rates(&parse_rates(&wanted.per_minute)?)?;
    }
    user.limits = limits.stored();
    Ok(())
}

fn set_keys(txn: &mut Txn, user: &mut User, wanted: Vec<WantedKey>) -> Result<Vec<KeyChange>> {
    if wanted.len() > bounds::USER_ENTRIES {
        return Err(Failure::invalid(format!("A user has at most {} keys.", bounds::USER_ENTRIES)));
    }
    let is_own = |key: &Key| key.kind == KeyKind::S3 && key.holder == KeyHolder::User;
    let is_unlisted = |key: &mut Key| is_own(key) && !wanted.iter().any(|each| each.access_key == *key.id);
    let revoked = |key: Key| KeyChange {
        access_key: Some(key.id.to_string()),
        change: KeyVerb::Revoked,
        secret_key: None,
    };
    let mut changes = Vec::from_iter(user.keys.extract_if(.., is_unlisted).map(revoked));
    for WantedKey { access_key, secret_key } in wanted {
        let id = AccessKeyId::new(&access_key)?;
        let (verb, holder) = match (user.key(KeyKind::S3, &id), &secret_key) {
            (None, _) => (KeyVerb::Added, KeyHolder::User),
            (Some(held), Some(secret)) if txn.engine().secrets().reveal(&held.secret)?.expose() != secret => {
                (KeyVerb::NewSecret, held.holder.clone())
            }
            (Some(_), _) => continue,
        };
        let is_generated = secret_key.is_none();
        let key =
            txn.engine().accounts().make_key(Some(id), secret_key.map(Secret::new), KeyKind::S3, holder)?;
        let name = user.key(KeyKind::S3, &key.id).and_then(|held| held.name.clone());
        let key = Key { name, ..key };
        changes.push(describe_new(txn, user, &key, verb, is_generated)?);
        user.keys.retain(|old| (old.kind, &old.id) != (key.kind, &key.id));
        user.keys.push(key);
    }
    Ok(changes)
}

fn describe_new(
    txn: &mut Txn,
    user: &User,
    key: &Key,
    change: KeyVerb,
    with_secret: bool,
) -> Result<KeyChange> {
    let described = super::keys::describe(txn, user, key, with_secret)?;
    Ok(KeyChange { access_key: Some(described.access_key), change, secret_key: described.secret_key })
}

fn terms(user: &User, defaults: &Defaults) -> Terms {
    Terms {
        name: user.display_name.clone(),
        email: user.email.as_ref().map(ToString::to_string),
        suspended: user.suspended,
        reseller: user.is_reseller,
        customer_of: user.customer_of.as_ref().map(ToString::to_string),
        max_buckets: user.max_buckets,
        quota: QuotaSetting::of_user(Some(user), defaults).into(),
        limits: LimitsSetting::of_user(user, defaults).into(),
    }
}
