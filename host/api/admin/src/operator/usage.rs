//! What to bill each customer for a span of time, from the hourly ledger and the daily samples.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::LazyLock;

use weirgate_engine::{BILLING_LEDGER, Txn};
use weirgate_model::usage::{Line, Outcome};
use weirgate_model::{InnerId, LimitClass, Operation, Timestamp, UserId};
use weirgate_runtime::{Failure, Result};

use super::types::{Bill, Page};
use super::{OperatorRequest, users};

static CLASSES: LazyLock<HashMap<&str, LimitClass>> = LazyLock::new(|| {
    Operation::ALL.iter().map(|each| (BILLING_LEDGER.operation_name(*each), each.class())).collect()
});

pub async fn list(request: &OperatorRequest<'_>, txn: &mut Txn) -> Result<Page<Bill>> {
    let time = |name: &str| {
        let refusal =
            || Failure::invalid(format!("The parameter {name} is a time like 2026-01-01T00:00:00Z."));
        request.query.get(name).and_then(Timestamp::parse).map(Timestamp::seconds).ok_or_else(refusal)
    };
    let span = time("start")?..time("end")?;
    if let Some(name) = request.query.get("user") {
        let id = payer_named(txn, name).await?;
        return Ok(Page { items: vec![bill(txn, &id, &span).await?.0], next: None });
    }
    let after = request.query.get("after").map(UserId::new).transpose()?;
    let payers = payers(txn, after, request.limit()?).await?;
    let mut items = Vec::new();
    for id in &payers {
        for holder in txn.holders_of(id).await? {
            let (bill, is_customer) = bill(txn, &holder, &span).await?;
            if is_customer || bill.requests > bill.other || bill.byte_days > 0 {
                items.push(bill);
            }
            tokio::task::yield_now().await;
        }
    }
    let is_full = payers.len() == request.limit()?;
    Ok(Page { items, next: payers.last().filter(|_| is_full).map(ToString::to_string) })
}

/// A deleted user is still found: by their id, or by their former name once another user has that.
async fn payer_named(txn: &mut Txn, name: &str) -> Result<InnerId> {
    if InnerId::from_former_name(name).is_some() || UserId::new(name).is_ok() {
        let id = txn.holder_named(name).await?;
        if txn.has_usage(&id).await? {
            return Ok(id);
        }
    }
    Ok(users::find(txn, name).await?.inner_id())
}

/// The next users, and those whom only the ledger or the samples remember.
async fn payers(txn: &Txn, mut after: Option<UserId>, limit: usize) -> Result<Vec<UserId>> {
    let users = txn.users(after.as_ref(), limit).await?;
    let mut ids: BTreeSet<UserId> = users.into_iter().map(|user| user.id).collect();
    let end = ids.last().filter(|_| ids.len() == limit).cloned();
    for _ in 0..limit {
        let next = txn.next_billed_id(after.as_ref()).await?;
        let Some(payer) = next.filter(|payer| end.as_ref().is_none_or(|end| payer < end)) else { break };
        ids.insert(payer.clone());
        after = Some(payer);
    }
    Ok(ids.into_iter().take(limit).collect())
}

/// Also says whether the payer is a customer who was there before the span ended.
async fn bill(txn: &Txn, id: &InnerId, span: &Range<u64>) -> Result<(Bill, bool)> {
    let user = txn.engine().accounts().user_by_inner_id(id).await?;
    let (name, email) = match &user {
        Some(user) => (user.display_name.clone(), user.email.clone()),
        None => txn.deleted_user(id).await?.map(|gone| (gone.display_name, gone.email)).unwrap_or_default(),
    };
    let is_last = txn.last_holder(&id.user_id()).await? == *id;
    let customer_of = if is_last { txn.peek_reseller_of(&id.user_id()).await? } else { None };
    let customer_of = customer_of.filter(|reseller| *reseller != id.user_id());
    let mut bill = Bill {
        user: txn.payer_name(id).await?,
        name,
        email: email.map(|email| email.to_string()),
        deleted: user.is_none(),
        customer_of: customer_of.map(|reseller| reseller.to_string()),
        bytes_stored_now: if is_last { txn.user_tally(&id.user_id()).await?.bytes } else { 0 },
        ..Bill::default()
    };
    txn.visit_billed_rows(id, span, |row| row.lines.iter().for_each(|line| add(&mut bill, line))).await?;
    txn.visit_storage_samples(id, span, |sample| {
        bill.byte_days = bill.byte_days.saturating_add(sample.bytes)
    })
    .await?;
    Ok((bill, user.is_some_and(|user| !user.system && user.created.seconds() < span.end)))
}

pub(super) fn add(bill: &mut Bill, Line { operation, outcome, counters }: &Line) {
    if matches!(outcome, Outcome::Denied | Outcome::Throttled) {
        bill.refused += counters.requests;
        return;
    }
    bill.requests += counters.requests;
    bill.bytes_in += counters.bytes_in;
    bill.bytes_out += counters.bytes_out;
    *match CLASSES.get(operation.as_str()) {
        Some(LimitClass::Get) => &mut bill.get,
        Some(LimitClass::Put) => &mut bill.put,
        Some(LimitClass::List) => &mut bill.list,
        Some(LimitClass::Delete) => &mut bill.delete,
        Some(LimitClass::Default) | None => &mut bill.other,
    } += counters.requests;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ledgers_name_for_an_operation_gives_its_class() {
        for operation in Operation::ALL {
            assert_eq!(
                CLASSES[BILLING_LEDGER.operation_name(*operation)],
                operation.class(),
                "{operation:?}"
            );
        }
    }
}
