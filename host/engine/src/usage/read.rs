//! Reading and deleting what was metered. A first page folds the journal, so nothing is missing.

use weirgate_model::usage::{Ledger, ReportId, Row};
use weirgate_model::{BucketId, UserId};
use weirgate_store::{Key, Space};

use super::fold::Freshness;
use crate::{Result, Txn, keys};

impl Txn {
    /// A page of the reports whose period has ended, in the order in which they ended.
    pub async fn reports(&self, after: Option<ReportId>, limit: usize) -> Result<Vec<ReportId>> {
        self.engine.settle_usage(Freshness::Period).await?;
        let after = after.map(|id| keys::report(Space::Report, id));
        self.values(&Key::new(Space::Report).range().after(after), limit).await
    }

    /// A page of a report, by payer and bucket id (0 for none). `None` if there is no such report.
    pub async fn report_rows(
        &self,
        id: ReportId,
        after: Option<(&UserId, BucketId)>,
        limit: usize,
    ) -> Result<Option<Vec<Row>>> {
        if self.peek(&keys::report(Space::Report, id)).await? != Some(id) {
            return Ok(None);
        }
        let after = after.map(|(payer, bucket)| keys::report_row(id, payer, bucket));
        Ok(Some(self.values(&keys::report(Space::ReportRow, id).range().after(after), limit).await?))
    }

    /// Answers whether there was such a report.
    pub async fn delete_report(&mut self, id: ReportId) -> Result<bool> {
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
        payer: Option<&UserId>,
        after: Option<(&UserId, u64, BucketId)>,
        limit: usize,
    ) -> Result<Vec<Row>> {
        if after.is_none() {
            self.engine.settle_usage(Freshness::Now).await?;
        }
        let prefix = payer.map_or_else(|| keys::ledger(ledger), |payer| keys::ledger(ledger).text(payer));
        let after = after.map(|(payer, start, bucket)| keys::ledger_row(ledger, payer, start, bucket));
        self.values(&prefix.range().after(after), limit).await
    }
}
