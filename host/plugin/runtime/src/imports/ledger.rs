//! What bills are made from, in the gateway's own terms.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use weirgate_engine::BILLING_LEDGER;
use weirgate_model::usage::{self, Row};
use weirgate_model::{InnerId, Operation, UserId};

use super::usage::in_seconds;
use super::weirgate::plugin::ledger::{self, Day, Hour, HourPage, Line, Payer, PayerPage};
use super::{Host, milliseconds, with_lookahead};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

const DAY_SECONDS: u64 = 86_400;

/// By the name that the ledger stores. Where operations share one, the first stands for all.
static OPERATIONS: LazyLock<HashMap<&str, Operation>> = LazyLock::new(|| {
    Operation::ALL.iter().rev().map(|each| (BILLING_LEDGER.operation_name(*each), *each)).collect()
});

fn line(usage::Line { operation, outcome, counters }: &usage::Line) -> Line {
    let operation = OPERATIONS.get(operation.as_str()).copied().unwrap_or(Operation::UnknownOnBucket);
    let name = match operation {
        Operation::OtherGet => "Admin",
        Operation::UnknownOnBucket => "Unknown",
        known => known.name(),
    };
    Line {
        operation: name.into(),
        class: operation.class().name().into(),
        outcome: outcome.name().into(),
        requests: counters.requests,
        bytes_in: counters.bytes_in,
        bytes_out: counters.bytes_out,
    }
}

impl Host {
    async fn describe_payer(&mut self, payer: &InnerId) -> Result<Payer> {
        let id = payer.user_id();
        let user = self.shared.engine.accounts().user_by_inner_id(payer).await?;
        let (display_name, email) = match &user {
            Some(user) => (user.display_name.clone(), user.email.clone()),
            None => self
                .txn
                .deleted_user(payer)
                .await?
                .map(|gone| (gone.display_name, gone.email))
                .unwrap_or_default(),
        };
        let is_last = self.txn.last_holder(&id).await? == *payer;
        let reseller = if is_last { self.txn.peek_reseller_of(&id).await? } else { None };
        Ok(Payer {
            name: self.txn.payer_name(payer).await?,
            user_id: id.to_string(),
            display_name,
            email: email.map(|email| email.to_string()),
            created: user.as_ref().map(|user| milliseconds(user.created)),
            system: user.is_some_and(|user| user.system),
            customer_of: reseller.filter(|reseller| *reseller != id).map(|reseller| reseller.to_string()),
            stored_bytes: if is_last { self.txn.user_tally(&id).await?.bytes } else { 0 },
        })
    }
}

impl ledger::Host for Host {
    async fn list_hours(
        &mut self,
        payer: Option<String>,
        start: u64,
        end: u64,
        after: Option<String>,
        limit: u32,
    ) -> Result<HourPage> {
        let payer = self.payer(Permission::ReadUsage, payer.as_deref()).await?;
        let (rows, next) =
            self.ledger_page(BILLING_LEDGER, payer, in_seconds(start, end), after, limit).await?;
        let hour = |(row, payer): (Row, String)| Hour {
            payer,
            bucket: row.bucket.map(|(_, address)| address.to_string()),
            start: row.start * 1000,
            lines: row.lines.iter().map(line).collect(),
        };
        Ok(HourPage { hours: self.with_payer_names(rows).await?.into_iter().map(hour).collect(), next })
    }

    async fn sum_hours(&mut self, payer: String, start: u64, end: u64) -> Result<Vec<Line>> {
        let payer = self.one_payer(Permission::ReadUsage, &payer).await?;
        let mut sum = Row { payer: payer.clone(), bucket: None, start: 0, lines: Vec::new() };
        let add = |row: &Row| {
            row.lines.iter().for_each(|line| sum.add(&line.operation, line.outcome, line.counters))
        };
        self.txn.visit_billed_rows(&payer, &in_seconds(start, end), add).await?;
        Ok(sum.lines.iter().map(line).collect())
    }

    async fn stored_days(&mut self, payer: String, start: u64, end: u64) -> Result<Vec<Day>> {
        let payer = self.one_payer(Permission::ReadUsage, &payer).await?;
        let mut days = BTreeMap::<u64, u64>::new();
        let add = |sample: &usage::StorageSample| {
            let bytes = days.entry(sample.time / DAY_SECONDS).or_default();
            *bytes = bytes.saturating_add(sample.bytes);
        };
        self.txn.visit_storage_samples(&payer, &in_seconds(start, end), add).await?;
        Ok(days.into_iter().map(|(day, bytes)| Day { start: day * DAY_SECONDS * 1000, bytes }).collect())
    }

    async fn get_payer(&mut self, name: String) -> Result<Payer> {
        let payer = self.one_payer(Permission::ReadUsage, &name).await?;
        self.touch_record(name.len())?;
        let exists = self.txn.user(&payer.user_id()).await?.is_some_and(|user| payer.is(&user));
        if !exists && !self.txn.has_usage(&payer).await? {
            return Err(Failure::new("no-such-user", format!("There is no user with the id {name:.255}.")));
        }
        self.describe_payer(&payer).await
    }

    async fn list_payers(&mut self, after: Option<String>, limit: u32) -> Result<PayerPage> {
        self.rights().check(Permission::ReadUsage, Whose::Anyone)?;
        let most = with_lookahead(limit) - 1;
        let ids = self.txn.billed_ids(after.as_deref().map(UserId::new).transpose()?, most).await?;
        let mut payers = Vec::new();
        for id in &ids {
            for holder in self.txn.holders_of(id).await? {
                payers.push(self.describe_payer(&holder).await?);
            }
            tokio::task::yield_now().await;
        }
        Ok(PayerPage { payers, next: ids.last().filter(|_| ids.len() == most).map(ToString::to_string) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_that_are_counted_together_have_one_class() {
        for operation in Operation::ALL {
            let counted_as = OPERATIONS[BILLING_LEDGER.operation_name(*operation)];
            assert_eq!(counted_as.class(), operation.class(), "{operation:?}");
        }
    }
}
