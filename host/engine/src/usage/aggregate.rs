//! Aggregates the journal into the ledgers and reports, and closes the reports whose period has ended.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use weirgate_model::BucketId;
use weirgate_model::usage::{Charge, Counters, JournalRecord, Ledger, Outcome, ReportId, Row};
use weirgate_store::{Key, KeyRange, Space};

use super::Usage;
use crate::{Result, Txn, finish, keys};

/// Seconds between aggregations when nobody reads. Aggregating seldom rewrites each row seldom.
const AGGREGATE_EVERY: u64 = 10;
/// Journal records in one commit.
const STEP: usize = 32;
/// Seconds that other gateways have, after a period ends, to write their counts of it.
const GRACE: u64 = 2;

/// How fresh a reader needs the ledgers to be.
#[derive(Clone, Copy)]
pub(crate) enum Freshness {
    /// With every request that has ended here, and what other gateways have written.
    Now,
    /// With every period that has ended.
    Period,
    /// Nobody reads; just keep the journal short.
    Recent,
}

impl Usage<'_> {
    /// Flushes the counters and aggregates the journal, unless the ledgers are fresh enough.
    pub(crate) fn aggregate<'f>(self, freshness: Freshness) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let engine = self.engine.shared();
            finish(async move {
                let mut aggregated_at = engine.meter.aggregated_at.lock().await;
                let grace = if engine.cluster().has_other_processes() { GRACE } else { 0 };
                let now = engine.now().seconds().saturating_sub(grace);
                let period = engine.meter.period;
                let fresh = aggregated_at.is_some_and(|then| match freshness {
                    Freshness::Now => false,
                    Freshness::Period => now / period == then / period,
                    Freshness::Recent => now.abs_diff(then) < AGGREGATE_EVERY,
                });
                if !fresh {
                    engine.usage().aggregate_journal(now).await?;
                    *aggregated_at = Some(now);
                }
                Ok(())
            })
            .await
        })
    }

    async fn aggregate_journal(self, now: u64) -> Result<()> {
        self.flush_usage().await?;
        // Gateways go on adding to the journal, so it may never be found empty.
        let written =
            &Key::new(Space::Journal).range().ending_before(keys::journal(self.engine.new_id().await?));
        while self.engine.begin().transact(|txn| Box::pin(txn.aggregate_some(written))).await? == STEP {}
        self.close_reports(now).await
    }

    /// Closes the reports that end by `now`, up to which the journal must be aggregated.
    async fn close_reports(self, now: u64) -> Result<()> {
        let ended =
            &Key::new(Space::OpenReport).range().ending_before(Key::new(Space::OpenReport).number(now + 1));
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                for (key, id) in txn.scan::<ReportId>(ended, usize::MAX).await? {
                    // Another gateway may have closed it since, and a billing job have deleted it.
                    if txn.get::<ReportId>(&key).await?.is_some() {
                        let closed = txn.get::<u64>(&closed_until(id.gateway)).await?.unwrap_or(0);
                        txn.put(closed_until(id.gateway), &closed.max(id.end()));
                        txn.put(keys::report(Space::Report, id), &id);
                        txn.delete(key);
                    }
                }
                Ok(())
            })
        })
        .await
    }
}

/// The second before which a gateway's reports take no more counts, whatever its clock says.
fn closed_until(gateway: u64) -> Key {
    keys::system("reports-closed").number(gateway)
}

impl Txn {
    /// Answers how many records it came upon.
    async fn aggregate_some(&mut self, journal: &KeyRange) -> Result<usize> {
        let page = self.scan::<JournalRecord>(journal, STEP).await?;
        let found = page.len();
        let mut additions = BTreeMap::<Key, Vec<Addition>>::new();
        let records = self.get_all::<JournalRecord>(page.into_iter().map(|(key, _)| key).collect()).await?;
        for (key, record) in &records {
            let Some(JournalRecord { gateway, period, entries }) = record else { continue };
            let gateway = *gateway;
            let period = *period;
            let closed = self.get::<u64>(&closed_until(gateway)).await?.unwrap_or(0);
            for (second, charge, counters) in entries {
                let Charge { payer, operation, outcome, .. } = charge;
                let hour = second / 3600 * 3600;
                let bucket = charge.bucket.as_ref().map_or(BucketId(0), |(id, _)| *id);
                let mut add = |row, start, name| {
                    additions.entry(row).or_default().push(Addition {
                        start,
                        name,
                        charge,
                        counters: *counters,
                    });
                };
                for ledger in Ledger::ALL {
                    add(
                        keys::ledger_row(ledger, payer, hour, bucket),
                        hour,
                        ledger.operation_name(*operation),
                    );
                }
                if !matches!(outcome, Outcome::Denied | Outcome::Throttled) {
                    let report = ReportId { gateway, period, start: closed.max(*second) / period * period };
                    self.put(keys::report(Space::OpenReport, report), &report);
                    add(keys::report_row(report, payer, bucket), report.start, operation.report_name());
                }
            }
            self.delete(key.clone());
        }
        let rows = self.get_all::<Row>(additions.keys().cloned().collect()).await?;
        for ((key, mut row), additions) in rows.into_iter().zip(additions.into_values()) {
            for Addition { start, name, charge, counters } in additions {
                let new = || Row {
                    payer: charge.payer.clone(),
                    bucket: charge.bucket.clone(),
                    start,
                    lines: Vec::new(),
                };
                row.get_or_insert_with(new).add(name, charge.outcome, counters);
            }
            row.iter().for_each(|row| self.put(key.clone(), row));
        }
        Ok(found)
    }
}

/// What one entry of the journal adds to one row.
struct Addition<'a> {
    start: u64,
    name: &'static str,
    charge: &'a Charge,
    counters: Counters,
}
