//! Ending a customer: purging, the cap on retention, and closing an account.

use serde::{Deserialize, Serialize};
use weirgate_engine::{Error, PurgeTarget, Txn};
use weirgate_model::{Closure, InnerId, UserId, bounds};
use weirgate_runtime::{Failure, Result};

use super::{OperatorRequest, users};

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewClosure {
    /// How long it waits.
    pub days: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct ClosureDetails {
    pub user: String,
    pub ordered_by: String,
    pub ordered: String,
    /// When everything is erased.
    pub closes: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RetentionChange {
    /// `None` leaves it to the gateway's setting.
    #[serde(deserialize_with = "Option::deserialize")]
    pub max_days: Option<u64>,
}

/// If object lock has held up a purge, erases the rest before it fails.
pub async fn finish_purge(
    request: &OperatorRequest<'_>,
    outcome: weirgate_engine::Result<()>,
    target: PurgeTarget,
) -> Result<()> {
    if let Err(Error::Retained(named)) = &outcome {
        if request.flag("dry-run")? {
            return Err(Error::Retained(format!(
                "this dry run has erased nothing. A purge would answer: {named}"
            ))
            .into());
        }
        request.refuse_parameters_but(&["dry-run", "purge"])?;
        request.engine.tasks().purge_unretained(&target, request.actor.clone()).await?;
    }
    Ok(outcome?)
}

pub async fn cap_retention(
    request: &OperatorRequest<'_>,
    txn: &mut Txn,
    name: &str,
) -> Result<RetentionChange> {
    let user = users::find(txn, name).await?;
    let change: RetentionChange = request.json()?;
    txn.cap_retention(&user.id, change.max_days).await?;
    Ok(change)
}

pub async fn closure(request: &OperatorRequest<'_>, txn: &mut Txn, name: &str) -> Result<ClosureDetails> {
    let id = account_named(txn, name).await?;
    let Closure { user, ordered_by, ordered, due, .. } = match request.method {
        "PUT" => {
            let NewClosure { days } = request.json()?;
            txn.close_account(&id, days.unwrap_or(*bounds::CLOSURE_DAYS.start())).await?
        }
        "DELETE" => txn.cancel_closure(&id).await?,
        _ => {
            let not_closing = || Failure::new("no-such-closure", format!("The account {id} is not closing."));
            txn.closure(&id).await?.ok_or_else(not_closing)?
        }
    };
    Ok(ClosureDetails {
        user: user.to_string(),
        ordered_by: ordered_by.to_string(),
        ordered: ordered.to_string(),
        closes: due.to_string(),
    })
}

/// A deleted user is still found by their id, since their buckets may remain.
async fn account_named(txn: &mut Txn, name: &str) -> Result<InnerId> {
    match (users::find(txn, name).await, UserId::new(name)) {
        (Ok(user), _) => Ok(user.inner_id()),
        (Err(failure), Ok(id)) if failure.name == "no-such-user" => {
            let last = txn.last_holder(&id).await?;
            let is_known = txn.owns_buckets(&id).await? || txn.closure(&last).await?.is_some();
            if is_known { Ok(last) } else { Err(failure) }
        }
        (Err(failure), _) => Err(failure),
    }
}
