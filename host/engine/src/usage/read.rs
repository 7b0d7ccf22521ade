//! Reading and deleting what was metered. A transaction's first read of a ledger brings it up to date.

use std::ops::Range;

use weirgate_model::usage::{Ledger, ReportId, Row};
use weirgate_model::{BucketId, InnerId};
use weirgate_store::{Key, Space};

use super::Freshness;
use crate::{Result, Txn, keys};

/// The ledger that bills are made from. Unlike the other, its names of operations tell the classes apart.
pub const BILLING_LEDGER: Ledger = Ledger::Ceph;

pub(super) const ROWS_AT_ONCE: usize = 256;

impl Txn {
    /// A page of the reports whose period has ended, in the order in which they ended.
    pub async fn reports(&self, after: Option<ReportId>, limit: usize) -> Result<Vec<ReportId>> {
        self.engine.usage().aggregate(Freshness::Period).await?;
        let after = after.map(|id| keys::report(Space::Report, id));
        self.values(&Key::new(Space::Report).range().after(after), limit).await
    }

    /// A page of a report, by payer and bucket id (0 for none). `None` if there is no such report.
    pub async fn report_rows(
        &self,
        id: ReportId,
        after: Option<(&InnerId, BucketId)>,
        limit: usize,
    ) -> Result<Option<Vec<Row>>> {
        if self.peek(&keys::report(Space::Report, id)).await? != Some(id) {
            return Ok(None);
        }
        let after = after.map(|(payer, bucket)| keys::report_row(id, payer, bucket));
        let rows = self.scan_of_payers(keys::report(Space::ReportRow, id), after.map(Key::successor), limit);
        Ok(Some(rows.await?.into_iter().map(|(_, row)| row).collect()))
    }

    /// Answers whether there was such a report.
    pub async fn delete_report(&mut self, id: ReportId) -> Result<bool> {
        self.require_whole_reach()?;
        let key = keys::report(Space::Report, id);
        if self.get(&key).await? != Some(id) {
            return Ok(false);
        }
        self.delete(key);
        let start = weirgate_model::Timestamp::from_seconds(id.start);
        self.note(format!(
            "usage report deleted: gateway {:016x}, {} seconds from {start}",
            id.gateway, id.period
        ));
        for (key, _) in self.scan::<Row>(&keys::report(Space::ReportRow, id).range(), usize::MAX).await? {
            self.delete(key);
        }
        Ok(true)
    }

    /// A page of a ledger, or of one payer's part of it, by payer, hour and bucket id (0 for none).
    pub async fn ledger_rows(
        &self,
        ledger: Ledger,
        payer: Option<&InnerId>,
        after: Option<(&InnerId, u64, BucketId)>,
        limit: usize,
    ) -> Result<Vec<Row>> {
        self.refresh_ledgers().await?;
        let after = after.map(|(payer, start, bucket)| keys::ledger_row(ledger, payer, start, bucket));
        match payer {
            Some(payer) if !self.reaches_payer(payer).await? => Ok(Vec::new()),
            Some(payer) => {
                self.values(&keys::ledger(ledger).text(payer.stored()).range().after(after), limit).await
            }
            None => {
                let rows =
                    self.scan_of_payers(keys::ledger(ledger), after.map(Key::successor), limit).await?;
                Ok(rows.into_iter().map(|(_, row)| row).collect())
            }
        }
    }

    /// The first page of a payer's rows, from the hour that starts at the second `start` or later.
    pub async fn ledger_rows_since(
        &self,
        ledger: Ledger,
        payer: &InnerId,
        start: u64,
        limit: usize,
    ) -> Result<Vec<Row>> {
        let after = start.checked_sub(1).map(|before| (payer, before, BucketId(u64::MAX)));
        self.ledger_rows(ledger, Some(payer), after, limit).await
    }

    /// Visits a payer's rows in the [`BILLING_LEDGER`], of the hours that start within `seconds`.
    pub async fn visit_billed_rows(
        &self,
        payer: &InnerId,
        seconds: &Range<u64>,
        mut visit: impl FnMut(&Row),
    ) -> Result<()> {
        let mut rows = self.ledger_rows_since(BILLING_LEDGER, payer, seconds.start, ROWS_AT_ONCE).await?;
        loop {
            rows.iter().filter(|row| seconds.contains(&row.start)).for_each(&mut visit);
            let Some(last) = rows.get(ROWS_AT_ONCE - 1).filter(|row| row.start < seconds.end) else {
                return Ok(());
            };
            let after = (payer, last.start, last.bucket.as_ref().map_or(BucketId(0), |(id, _)| *id));
            tokio::task::yield_now().await;
            rows = self.ledger_rows(BILLING_LEDGER, Some(payer), Some(after), ROWS_AT_ONCE).await?;
        }
    }

    /// Whether anything can still be billed to this user, who may have been deleted.
    pub async fn has_usage(&self, id: &InnerId) -> Result<bool> {
        Ok(!self.ledger_rows(BILLING_LEDGER, Some(id), None, 1).await?.is_empty()
            || !self.storage_samples(id, 0..u64::MAX, None, 1).await?.is_empty())
    }

    /// Adds every request that has ended to the ledgers, once for each transaction.
    pub(super) async fn refresh_ledgers(&self) -> Result<()> {
        self.fresh_ledgers.get_or_try_init(|| self.engine.usage().aggregate(Freshness::Now)).await?;
        Ok(())
    }
}
