//! Removing usage records: on request from one ledger, and by age from all.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::UserId;
use weirgate_model::usage::{Ledger, ReportId, Row, StorageSample};
use weirgate_store::{Key, Space};

use super::Freshness;
use crate::tasks::Task;
use crate::{Engine, Result, Txn, keys};

/// Rows that a trim deletes in its caller's own commit. A task deletes the rest.
const AT_ONCE: usize = 20_000;

/// What is left of a trim.
#[derive(Serialize, Deserialize)]
pub(crate) struct Trim {
    from: Vec<u8>,
    to: Vec<u8>,
    seconds: Range<u64>,
}

impl Txn {
    /// Deletes the hours that start within `seconds`, of one payer or of all.
    pub async fn trim_ledger(
        &mut self,
        ledger: Ledger,
        payer: Option<&UserId>,
        seconds: Range<u64>,
    ) -> Result<()> {
        self.engine.settle_usage(Freshness::Now).await?;
        let rows =
            payer.map_or_else(|| keys::ledger(ledger), |payer| keys::ledger(ledger).text(payer)).range();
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
        let range = crate::KeyRange { start: Key::from_bytes(&trim.from), end: Key::from_bytes(&trim.to) };
        let page = self.scan::<Row>(&range, rows).await?;
        let next = page.last().filter(|_| page.len() == rows).map(|(key, _)| key.clone().successor());
        page.into_iter()
            .filter(|(_, row)| trim.seconds.contains(&row.start))
            .for_each(|(key, _)| self.delete(key));
        Ok(next.map(|next| Trim { from: next.as_bytes().into(), ..trim }))
    }
}

impl Engine {
    /// Deletes the hours, reports and storage samples that ended more than `days` ago.
    pub async fn forget_old_usage(self: &Arc<Self>, days: u64) -> Result<()> {
        let before = self.trusted_now().seconds().saturating_sub(days.saturating_mul(86_400));
        self.delete_where(Key::new(Space::Ledger).range(), |row: &Row| row.start + 3600 <= before).await?;
        self.delete_where(Key::new(Space::StorageSample).range(), |sample: &StorageSample| {
            sample.time < before
        })
        .await?;
        // Reports go before their rows, so that none is ever read in part.
        let ended = |space| Key::new(space).range().ending_before(Key::new(space).number(before));
        self.delete_where(ended(Space::Report), |_: &ReportId| true).await?;
        self.delete_where(ended(Space::OpenReport), |_: &ReportId| true).await?;
        self.delete_where(ended(Space::ReportRow), |_: &Row| true).await
    }

    pub(crate) async fn delete_where<R: weirgate_model::Record>(
        self: &Arc<Self>,
        mut rest: crate::KeyRange,
        doomed: impl Fn(&R) -> bool,
    ) -> Result<()> {
        let mut txn = self.begin();
        while let Some(page) = txn.next_page::<R>(&mut rest).await? {
            page.into_iter().filter(|(_, record)| doomed(record)).for_each(|(key, _)| txn.delete(key));
            txn.try_commit().await?;
        }
        Ok(())
    }
}
