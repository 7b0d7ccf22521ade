use crate::bindings::weirgate::plugin::usage::{ReportPage, SamplePage, TrafficPage};
use crate::testing::world::{Data, granted, page};
use crate::usage::{Report, Stored, Traffic};
use crate::{Error, Result, Subject};

/// What a user or a bucket stores now, and has stored so far.
pub fn get_stored(subject: &Subject) -> Result<Stored> {
    granted("usage:read", |data| Ok(data.stored.get(&format!("{subject:?}")).copied().unwrap_or_default()))
}

pub fn list_reports(after: Option<Report>, limit: u32) -> Result<ReportPage> {
    let order = |report: &Report| (report.start, report.gateway, report.seconds);
    granted("usage:read", |data| {
        let mut reports: Vec<Report> = data.reports.iter().map(|(report, _)| *report).collect();
        reports.retain(|report| Some(order(report)) > after.as_ref().map(order));
        reports.sort_by_key(order);
        let more = reports.len() > limit as usize;
        reports.truncate(limit as usize);
        Ok(ReportPage { reports, more })
    })
}

pub fn report_traffic(report: Report, after: Option<&str>, limit: u32) -> Result<TrafficPage> {
    granted("usage:read", |data| {
        Ok(traffic_page(data.reports[position(data, report)?].1.iter(), after, limit))
    })
}

/// Needs `usage:write`.
pub fn delete_report(report: Report) -> Result<()> {
    granted("usage:write", |data| {
        data.reports.remove(position(data, report)?);
        Ok(())
    })
}

pub fn ledger_traffic(
    _ledger: &str,
    user_id: Option<&str>,
    start: u64,
    end: u64,
    after: Option<&str>,
    limit: u32,
) -> Result<TrafficPage> {
    let wanted =
        |row: &&Traffic| user_id.is_none_or(|id| id == row.user_id) && (start..end).contains(&row.start);
    granted("usage:read", |data| Ok(traffic_page(data.traffic.iter().filter(wanted), after, limit)))
}

/// Deletes the hours that start from `start` and before `end`. Needs `usage:write`.
pub fn trim_ledger(_ledger: &str, user_id: Option<&str>, start: u64, end: u64) -> Result<()> {
    granted("usage:write", |data| {
        data.traffic
            .retain(|row| user_id.is_some_and(|id| id != row.user_id) || !(start..end).contains(&row.start));
        Ok(())
    })
}

pub fn list_samples(
    user_id: &str,
    start: u64,
    end: u64,
    after: Option<&str>,
    limit: u32,
) -> Result<SamplePage> {
    granted("usage:read", |data| {
        let wanted = data
            .samples
            .iter()
            .filter(|(owner, sample)| owner == user_id && (start..end).contains(&sample.time));
        let (samples, next) = page(
            wanted.enumerate().map(|(index, (_, sample))| (format!("{index:020}"), sample.clone())),
            after,
            limit,
        );
        Ok(SamplePage { samples, next })
    })
}

fn position(data: &Data, report: Report) -> Result<usize> {
    let found = data.reports.iter().position(|(held, _)| *held == report);
    found.ok_or_else(|| Error::new("no-such-report", "There is no such usage report."))
}

fn traffic_page<'a>(rows: impl Iterator<Item = &'a Traffic>, after: Option<&str>, limit: u32) -> TrafficPage {
    let (rows, next) =
        page(rows.enumerate().map(|(index, row)| (format!("{index:020}"), row.clone())), after, limit);
    TrafficPage { rows, next }
}
