//! Folds the journal into the ledgers and reports, and closes the reports whose period has ended.

use std::collections::BTreeMap;
use std::sync::Arc;

use weirgate_model::BucketId;
use weirgate_model::usage::{Charge, Counters, JournalRecord, Ledger, Outcome, ReportId, Row};
use weirgate_store::{Key, Space};

use super::Journal;
use crate::{Engine, Result, Txn, finish, keys};

/// Seconds between folds when nobody reads. Folding seldom rewrites each row seldom.
const FOLD_EVERY: u64 = 10;
/// Journal records in one commit.
const STEP: usize = 32;

/// How fresh a reader needs the ledgers to be.
#[derive(Clone, Copy)]
pub(crate) enum Freshness {
    /// With every request that has ended.
    Now,
    /// With every period that has ended.
    Period,
    /// Nobody reads; just keep the journal short.
    Recent,
}

impl Engine {
    /// Flushes the counters, and folds the journal unless the ledgers are fresh enough.
    pub(crate) async fn settle_usage(self: &Arc<Self>, freshness: Freshness) -> Result<()> {
        let engine = self.clone();
        finish(async move {
            let mut journal = engine.meter.journal.lock().await;
            let (now, period) = (engine.now().seconds(), engine.meter.period);
            let fresh = journal.folded_at.is_some_and(|then| match freshness {
                Freshness::Now => false,
                Freshness::Period => now / period == then / period,
                Freshness::Recent => now.abs_diff(then) < FOLD_EVERY,
            });
            match freshness {
                Freshness::Period if fresh => Ok(()),
                _ if fresh => engine.write_journal(&mut journal).await,
                _ => engine.fold(&mut journal, now).await,
            }
        })
        .await
    }

    async fn fold(self: &Arc<Self>, journal: &mut Journal, now: u64) -> Result<()> {
        self.write_journal(journal).await?;
        let mut txn = self.begin();
        while txn.fold_some().await? {
            txn.try_commit().await?;
        }
        self.close_reports(now).await?;
        journal.folded_at = Some(now);
        Ok(())
    }

    /// Closes this gateway's reports that end by `now`, up to which the journal must be folded.
    async fn close_reports(self: &Arc<Self>, now: u64) -> Result<()> {
        let (mut txn, gateway) = (self.begin(), self.meter.gateway);
        let ended =
            Key::new(Space::OpenReport).range().ending_before(Key::new(Space::OpenReport).number(now + 1));
        for (key, id) in txn.scan::<ReportId>(&ended, usize::MAX).await? {
            if id.gateway == gateway {
                let closed = txn.get::<u64>(&closed_until(gateway)).await?.unwrap_or(0);
                txn.put(closed_until(gateway), &closed.max(id.end()));
                txn.put(keys::report(Space::Report, id), &id);
                txn.delete(key);
            }
        }
        txn.commit().await
    }
}

/// The second before which a gateway's reports take no more counts, whatever its clock says.
fn closed_until(gateway: u64) -> Key {
    keys::system("reports-closed").number(gateway)
}

impl Txn {
    /// Answers whether there was anything to fold.
    async fn fold_some(&mut self) -> Result<bool> {
        let mut rows = Rows::default();
        for (key, _) in self.scan::<JournalRecord>(&Key::new(Space::Journal).range(), STEP).await? {
            let Some(JournalRecord { gateway, period, entries }) = self.get(&key).await? else { continue };
            let closed = self.get::<u64>(&closed_until(gateway)).await?.unwrap_or(0);
            for (second, charge, counters) in entries {
                let report = ReportId { gateway, period, start: second.max(closed) / period * period };
                self.fold_entry(&mut rows, second, report, &charge, counters).await?;
            }
            self.delete(key);
        }
        rows.into_iter().for_each(|(key, row)| self.put(key, &row));
        Ok(self.has_writes())
    }

    async fn fold_entry(
        &mut self,
        rows: &mut Rows,
        second: u64,
        report: ReportId,
        charge: &Charge,
        counters: Counters,
    ) -> Result<()> {
        let Charge { payer, operation, outcome, .. } = charge;
        let (hour, bucket) =
            (second / 3600 * 3600, charge.bucket.as_ref().map_or(BucketId(0), |(id, _)| *id));
        for ledger in Ledger::ALL {
            let row = self.row(rows, keys::ledger_row(ledger, payer, hour, bucket), charge, hour).await?;
            row.add(ledger.operation_name(*operation), *outcome, counters);
        }
        if !matches!(outcome, Outcome::Denied | Outcome::Throttled) {
            self.put(keys::report(Space::OpenReport, report), &report);
            let row = self.row(rows, keys::report_row(report, payer, bucket), charge, report.start).await?;
            row.add(operation.report_name(), *outcome, counters);
        }
        Ok(())
    }

    async fn row<'r>(
        &mut self,
        rows: &'r mut Rows,
        key: Key,
        charge: &Charge,
        start: u64,
    ) -> Result<&'r mut Row> {
        let stored = if rows.contains_key(&key) { None } else { self.get(&key).await? };
        let new =
            || Row { payer: charge.payer.clone(), bucket: charge.bucket.clone(), start, lines: Vec::new() };
        Ok(rows.entry(key).or_insert_with(|| stored.unwrap_or_else(new)))
    }
}

/// The rows that one step has touched.
type Rows = BTreeMap<Key, Row>;
