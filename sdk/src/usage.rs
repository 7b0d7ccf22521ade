//! What is stored, and the traffic that was counted. Reading needs `usage:read`.
//!
//! ```
//! use weirgate_sdk::{Result, clock, usage};
//!
//! fn downloaded_today(user_id: &str) -> Result<u64> {
//!     let now = clock::now();
//!     let rows = usage::ledger("ceph", Some(user_id), now - now % 86_400_000..now);
//!     rows.map(|row| Ok(row?.total("bytes-out"))).sum()
//! }
//! ```

use std::ops::Range;

use crate::Result;
pub use crate::bindings::weirgate::plugin::usage::{
    Counter, Overhead, Report, Sample, Stored, Traffic, Wide, get_overhead,
};
use crate::host::usage as host;
pub use crate::host::usage::{delete_report, get_stored, trim_ledger};
use crate::paging::{PAGE, walk};

/// The reports that follow `after`, oldest first.
pub fn reports(after: Option<Report>) -> impl Iterator<Item = Result<Report>> {
    walk(move |last: Option<&Report>| {
        let page = host::list_reports(last.copied().or(after), PAGE)?;
        let next = page.reports.last().copied().filter(|_| page.more);
        Ok((page.reports, next))
    })
}

/// The rows of one report.
pub fn report_rows(report: Report) -> impl Iterator<Item = Result<Traffic>> {
    walk(move |after: Option<&str>| {
        host::report_traffic(report, after, PAGE).map(|page| (page.rows, page.next))
    })
}

/// The hours of the ledger `ceph` or `riak-cs` that start within `span`, for one user or for all.
pub fn ledger(
    name: &str,
    user_id: Option<&str>,
    span: Range<u64>,
) -> impl Iterator<Item = Result<Traffic>> + use<> {
    let name = name.to_owned();
    let user_id = user_id.map(str::to_owned);
    walk(move |after: Option<&str>| {
        host::ledger_traffic(&name, user_id.as_deref(), span.start, span.end, after, PAGE)
            .map(|page| (page.rows, page.next))
    })
}

/// The daily samples of a user's buckets that were taken within `span`, oldest first.
pub fn samples(user_id: &str, span: Range<u64>) -> impl Iterator<Item = Result<Sample>> {
    walk(move |after: Option<&str>| {
        host::list_samples(user_id, span.start, span.end, after, PAGE).map(|page| (page.samples, page.next))
    })
}

impl Traffic {
    /// `requests`, `bytes-in` or `bytes-out`, over all operations and outcomes.
    pub fn total(&self, name: &str) -> u64 {
        self.total_where(name, |_| true)
    }

    /// As [`total`](Self::total), over the counters that `wanted` picks.
    pub fn total_where(&self, name: &str, wanted: impl Fn(&Counter) -> bool) -> u64 {
        self.counters
            .iter()
            .filter(|counter| counter.name == name && wanted(counter))
            .map(|counter| counter.value)
            .sum()
    }
}

impl From<Wide> for u128 {
    fn from(wide: Wide) -> Self {
        Self::from(wide.high) << 64 | Self::from(wide.low)
    }
}

impl From<u128> for Wide {
    fn from(number: u128) -> Self {
        Self { high: (number >> 64) as u64, low: number as u64 }
    }
}

impl Default for Stored {
    fn default() -> Self {
        Self { bytes: 0, objects: 0, rounded_bytes: 0, changed_hour: 0, peak_bytes: 0, byte_hours: 0.into() }
    }
}
