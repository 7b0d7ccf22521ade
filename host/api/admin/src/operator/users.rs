//! Users.

use std::sync::Arc;

use weirgate_engine::{LimitsSetting, PurgeTarget, QuotaSetting, Txn};
use weirgate_model::{Defaults, Email, KeyHolder, KeyKind, Reach, User, UserId, bounds};
use weirgate_runtime::{Failure, Result};

use super::keys::describe;
use super::types::{OverheadInUse, Page, QuotaInForce, UserChange, UserDetails, UserSummary, WithCustomers};
use super::{OperatorRequest, ending};

/// A search reads this many pages of users before it answers with what it has.
const SEARCHED_PAGES: usize = 20;

/// By id or by email address.
pub async fn find(txn: &mut Txn, name: &str) -> Result<Arc<User>> {
    let by_id = match UserId::new(name) {
        Ok(id) => txn.user(&id).await?,
        Err(_) => None,
    };
    let by_address = match Email::new(name) {
        Ok(email) if by_id.is_none() || name.contains('@') => txn.user_by_email(&email).await?,
        _ => None,
    };
    match (by_id, by_address) {
        (Some(first), Some(second)) if first.id != second.id => Err(Failure::invalid(format!(
            "{name} is one user's id and another's address. Write '${name}' for the first, or {} for the second.",
            second.id
        ))),
        (Some(user), _) | (_, Some(user)) => Ok(user),
        (None, None) => {
            Err(Failure::new("no-such-user", format!("No user has the id or the address {name:.255}.")))
        }
    }
}

/// A listing with the parameter `reseller` shows what that reseller would see.
pub(super) async fn reach_asked_for(request: &OperatorRequest<'_>) -> Result<Reach> {
    let Some(name) = request.query.get("reseller").filter(|_| request.method == "GET") else {
        return Ok(request.reach.clone());
    };
    let reseller = find(&mut request.engine.begin().within(request.reach.clone()), name).await?;
    if !reseller.is_reseller {
        return Err(Failure::invalid(format!("{} is not a reseller.", reseller.id)));
    }
    Ok(Reach::Customers(reseller.id.clone()))
}

pub async fn list(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<Page<UserSummary>> {
    let limit = request.limit()?;
    let defaults = txn.defaults().await?;
    let search = request.query.get("search").unwrap_or_default().trim().to_lowercase();
    let matches = |user: &User| {
        let texts = [user.id.as_str(), user.display_name.as_str(), user.email.as_deref().unwrap_or_default()];
        texts.into_iter().any(|text| text.to_lowercase().contains(&search))
            || user.keys.iter().any(|key| key.id.eq_ignore_ascii_case(&search))
    };
    let step = if search.is_empty() { limit + 1 } else { bounds::PAGE };
    let mut after = request.query.get("after").map(UserId::new).transpose()?;
    let mut items = Vec::new();
    for _ in 0..SEARCHED_PAGES {
        let users = txn.users(after.as_ref(), step).await?;
        for user in &users {
            if matches(user) {
                if items.len() == limit {
                    return Ok(Page { items, next: after.map(|id| id.to_string()) });
                }
                items.push(summary(txn, user, &defaults).await?);
            }
            after = Some(user.id.clone());
        }
        if users.len() < step {
            return Ok(Page { items, next: None });
        }
        tokio::task::yield_now().await;
    }
    Ok(Page { items, next: after.map(|id| id.to_string()) })
}

pub async fn read(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<UserDetails> {
    let user = find(txn, name).await?;
    details(txn, &user, request.flag("secrets")?).await
}

pub async fn create(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<UserDetails> {
    let mut change: UserChange = request.json()?;
    let email = change.email.take();
    let mut user = txn.draft_user(change.id.take().as_deref(), email.as_deref().and_then(given))?;
    if user.display_name.is_empty() {
        user.display_name = user.id.to_string();
    }
    user.keys.push(request.engine.accounts().make_key(None, None, KeyKind::S3, KeyHolder::User)?);
    apply(txn, change, &mut user).await?;
    let user = txn.create_user(user).await?;
    details(txn, &user, true).await
}

pub async fn change(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<UserDetails> {
    let mut user = User::clone(&*find(txn, name).await?);
    apply(txn, request.json()?, &mut user).await?;
    txn.save_user(user.clone()).await?;
    details(txn, &user, false).await
}

/// Answers with the user as they were.
pub async fn delete(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<UserDetails> {
    let user = find(txn, name).await?;
    let last = details(txn, &user, false).await?;
    if request.flag("purge")? {
        let outcome = txn.purge_user(&user.id).await;
        ending::finish_purge(request, outcome, PurgeTarget::User(user.id.clone())).await?;
    } else {
        // This comes first, since "you cannot delete yourself" is the more useful of the two refusals.
        txn.delete_user(&user.id).await?;
        if txn.owns_buckets(&user.id).await? {
            let kind = if last.summary.buckets > 0 { "buckets" } else { "unlinked buckets" };
            return Err(Failure::new("bucket-exists", format!("{} still has {kind}.", user.id)));
        }
    }
    Ok(last)
}

pub(super) async fn apply(txn: &mut Txn, change: UserChange, user: &mut User) -> Result<()> {
    let UserChange { id, name, email, system, suspended, reseller, customer_of, max_buckets } = change;
    if id.is_some() {
        return Err(Failure::invalid("A user's id cannot change."));
    }
    if let Some(name) = name {
        user.display_name = name;
    }
    if let Some(email) = email {
        user.set_email(given(&email))?;
    }
    match customer_of.as_deref().map(given) {
        Some(Some(reseller)) => user.customer_of = Some(find(txn, reseller).await?.id.clone()),
        Some(None) => user.customer_of = None,
        None => {}
    }
    user.is_reseller = reseller.unwrap_or(user.is_reseller);
    user.system = system.unwrap_or(user.system);
    if let Some(suspended) = suspended {
        user.suspend(suspended, txn.reach());
    }
    user.max_buckets = max_buckets.unwrap_or(user.max_buckets);
    Ok(())
}

/// An empty address or id stands for none.
fn given(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

async fn summary(txn: &Txn, user: &User, defaults: &Defaults) -> Result<UserSummary> {
    let stored = txn.user_tally(&user.id).await?;
    let quota = QuotaInForce::from(QuotaSetting::of_user(Some(user), defaults));
    let with_customers = if user.is_reseller { Some(txn.reseller_totals(&user.id).await?) } else { None };
    Ok(UserSummary {
        id: user.id.to_string(),
        name: user.display_name.clone(),
        email: user.email.as_ref().map(ToString::to_string),
        system: user.system,
        suspended: user.suspended,
        reseller: user.is_reseller,
        customer_of: user.customer_of.as_ref().map(ToString::to_string),
        suspended_with_reseller: !user.suspended && txn.engine().accounts().is_suspended(user).await?,
        with_customers: with_customers.map(|totals| WithCustomers {
            customers: totals.customers,
            objects: totals.stored.objects,
            bytes: totals.stored.bytes,
            overhead: OverheadInUse::under(&quota, totals.overhead),
        }),
        buckets: txn.bucket_count(&user.id).await?,
        objects: stored.objects,
        bytes: stored.bytes,
        quota,
    })
}

pub async fn details(txn: &mut Txn, user: &User, secrets: bool) -> Result<UserDetails> {
    let defaults = txn.defaults().await?;
    let summary = summary(txn, user, &defaults).await?;
    Ok(UserDetails {
        overhead: OverheadInUse::under(&summary.quota, txn.user_overhead(&user.id).await?),
        summary,
        created: user.created.to_string(),
        max_buckets: user.max_buckets,
        max_retention_days: txn.engine().accounts().retention_cap(&user.id).await?.map(|cap| cap.0),
        closes: txn.closure(&user.inner_id()).await?.map(|closure| closure.due.to_string()),
        limits: LimitsSetting::of_user(user, &defaults).into(),
        keys: user.keys.iter().map(|key| describe(txn, user, key, secrets)).collect::<Result<_>>()?,
    })
}
