//! Removing usage records: on request from one ledger, and by age from all.

use std::ops::Range;

use weirgate_model::InnerId;
use weirgate_model::usage::{Ledger, ReportId, Row, StorageSample};
use weirgate_store::{Key, KeyRange, Space};

use super::Usage;
use crate::tasks::{Task, Trim};
use crate::{Result, Txn, keys};

/// Rows that a trim deletes in its caller's own commit. A task deletes the rest.
const AT_ONCE: usize = 20_000;

impl Txn {
    /// Deletes the hours that start within `seconds`, of one payer or of all.
    pub async fn trim_ledger(
        &mut self,
        ledger: Ledger,
        payer: Option<&InnerId>,
        seconds: Range<u64>,
    ) -> Result<()> {
        self.refresh_ledgers().await?;
        let Some(rows) = self.trimmed_range(keys::ledger(ledger), payer).await? else { return Ok(()) };
        let trim = Trim { from: rows.start.as_bytes().into(), to: rows.end.as_bytes().into(), seconds };
        if let Some(mut rest) = self.trim_some(trim, AT_ONCE).await? {
            // The running hour may by then hold requests that came after the trim.
            rest.seconds.end = rest.seconds.end.min(self.engine.now().hour() * 3600);
            self.queue(&Task::Trim(rest)).await?;
        }
        Ok(())
    }

    /// Looks at `rows` rows, and gives what is left.
    pub(crate) async fn trim_some(&mut self, trim: Trim, rows: usize) -> Result<Option<Trim>> {
        let range = KeyRange { start: Key::from_bytes(&trim.from), end: Key::from_bytes(&trim.to) };
        let page = self.scan::<Row>(&range, rows).await?;
        let next = page.last().filter(|_| page.len() == rows).map(|(key, _)| key.clone().successor());
        page.into_iter()
            .filter(|(_, row)| trim.seconds.contains(&row.start))
            .for_each(|(key, _)| self.delete(key));
        Ok(next.map(|next| Trim { from: next.as_bytes().into(), ..trim }))
    }
}

impl Usage<'_> {
    /// Deletes the hours, reports and storage samples that ended more than `days` ago.
    pub async fn forget_old_usage(self, days: u64) -> Result<()> {
        let before = self.engine.clock().trusted_now().seconds().saturating_sub(days.saturating_mul(86_400));
        self.engine
            .begin()
            .delete_where(Key::new(Space::Ledger).range(), |row: &Row| row.start + 3600 <= before)
            .await?;
        self.engine
            .begin()
            .delete_where(Key::new(Space::StorageSample).range(), |sample: &StorageSample| {
                sample.time < before
            })
            .await?;
        // Reports go before their rows, so that none is ever read in part.
        let ended = |space| Key::new(space).range().ending_before(Key::new(space).number(before));
        self.engine.begin().delete_where(ended(Space::Report), |_: &ReportId| true).await?;
        self.engine.begin().delete_where(ended(Space::OpenReport), |_: &ReportId| true).await?;
        self.engine.begin().delete_where(ended(Space::ReportRow), |_: &Row| true).await?;
        self.forget_old_names(before).await
    }
}
