use std::ops::Range;

use weirgate_engine::Scope;
use weirgate_model::usage::{Ledger, ReportId, Row, StorageSample};
use weirgate_model::{BucketId, InnerId, Overhead, UserId};

use super::weirgate::plugin::types::Subject;
use super::weirgate::plugin::usage::{
    self, Counter, Report, ReportPage, Sample, SamplePage, Stored, Traffic, TrafficPage, Wide,
};
use super::{Host, last_if_more, with_lookahead};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

/// The most that the keys which one trim deletes take in the transaction.
const TRIM_BYTES: usize = 4 << 20;

/// Where a page of rows ended. A plugin sees it as opaque text.
struct Cursor {
    start: u64,
    bucket: BucketId,
    payer: InnerId,
}

impl Cursor {
    fn text_of(row: &Row) -> String {
        format!("{}:{}:{}", row.start, row.bucket.as_ref().map_or(0, |(id, _)| id.0), row.payer.stored())
    }

    fn parse(text: &str) -> Result<Self> {
        let mut parts = text.splitn(3, ':');
        let mut read = || {
            let start = parts.next()?.parse().ok()?;
            let bucket = BucketId(parts.next()?.parse().ok()?);
            Some(Self { start, bucket, payer: InnerId::from_stored(parts.next()?) })
        };
        read().ok_or_else(|| Failure::invalid("`after` must be the `next` of an earlier page."))
    }
}

fn report_id(report: Report) -> ReportId {
    ReportId { start: report.start / 1000, gateway: report.gateway, period: report.seconds }
}

fn ledger_named(name: &str) -> Result<Ledger> {
    let unknown =
        || Failure::invalid(format!("The ledgers are {}.", Ledger::ALL.map(Ledger::name).join(" and ")));
    Ledger::from_name(name).ok_or_else(unknown)
}

pub(super) fn in_seconds(start: u64, end: u64) -> Range<u64> {
    start.div_ceil(1000)..end.div_ceil(1000)
}

fn no_such_report() -> Failure {
    Failure::new("no-such-report", "There is no such usage report.")
}

fn traffic((row, user_id): (Row, String)) -> Traffic {
    let mut counters = Vec::new();
    for line in row.lines {
        let values = [
            ("requests", line.counters.requests),
            ("bytes-in", line.counters.bytes_in),
            ("bytes-out", line.counters.bytes_out),
        ];
        counters.extend(values.into_iter().filter(|(_, value)| *value > 0).map(|(name, value)| Counter {
            operation: line.operation.clone(),
            outcome: line.outcome.name().to_owned(),
            name: name.to_owned(),
            value,
        }));
    }
    let (bucket_id, bucket) = row.bucket.map(|(id, address)| (id.0, address.to_string())).unzip();
    Traffic { user_id, bucket, bucket_id, start: row.start * 1000, counters }
}

impl Host {
    /// The payer of this name, or all payers without one, if `permission` may be used on them.
    pub(super) async fn payer(
        &mut self,
        permission: Permission,
        name: Option<&str>,
    ) -> Result<Option<InnerId>> {
        let Some(name) = name else {
            return self.rights().check(permission, Whose::Anyone).map(|()| None);
        };
        self.one_payer(permission, name).await.map(Some)
    }

    /// An earlier user's usage is none of the business of whoever has their id now.
    pub(super) async fn one_payer(&mut self, permission: Permission, name: &str) -> Result<InnerId> {
        let payer = self.txn.holder_named(name).await?;
        let id = payer.user_id();
        let is_last = self.txn.last_holder(&id).await? == payer;
        self.rights().check(permission, if is_last { Whose::User(&id) } else { Whose::Anyone })?;
        Ok(payer)
    }

    /// The rows within `seconds`, and where the next page starts.
    pub(super) async fn ledger_page(
        &mut self,
        ledger: Ledger,
        payer: Option<InnerId>,
        seconds: Range<u64>,
        after: Option<String>,
        limit: u32,
    ) -> Result<(Vec<Row>, Option<String>)> {
        let after = after.as_deref().map(Cursor::parse).transpose()?;
        let after = after.as_ref().map(|cursor| (&cursor.payer, cursor.start, cursor.bucket));
        let wanted = with_lookahead(limit);
        let mut rows = match (&payer, after) {
            (Some(payer), None) => self.txn.ledger_rows_since(ledger, payer, seconds.start, wanted).await?,
            _ => self.txn.ledger_rows(ledger, payer.as_ref(), after, wanted).await?,
        };
        let last = last_if_more(&mut rows, limit).filter(|row| payer.is_none() || row.start < seconds.end);
        let next = last.map(Cursor::text_of);
        rows.retain(|row| seconds.contains(&row.start));
        Ok((rows, next))
    }

    async fn named_traffic(&mut self, rows: Vec<Row>) -> Result<Vec<Traffic>> {
        Ok(self.with_payer_names(rows).await?.into_iter().map(traffic).collect())
    }

    pub(super) async fn with_payer_names(&mut self, rows: Vec<Row>) -> Result<Vec<(Row, String)>> {
        let mut named = Vec::with_capacity(rows.len());
        let mut last: Option<(InnerId, String)> = None;
        for row in rows {
            let name = match last.take().filter(|(payer, _)| *payer == row.payer) {
                Some((_, name)) => name,
                None => self.txn.payer_name(&row.payer).await?,
            };
            last = Some((row.payer.clone(), name.clone()));
            named.push((row, name));
        }
        Ok(named)
    }
}

impl usage::Host for Host {
    async fn get_stored(&mut self, subject: Subject) -> Result<Stored> {
        let tally = match subject {
            // The user need not exist: what a deleted user stored stays.
            Subject::User(id) => {
                let id = UserId::new(&id)?;
                self.rights().check_as(
                    Permission::ReadUsage,
                    &[Permission::ReadUsage, Permission::ReadUsers],
                    Whose::User(&id),
                )?;
                self.txn.user_tally(&id).await?
            }
            Subject::Bucket(name) => {
                let bucket = self
                    .bucket_as(
                        Permission::ReadUsage,
                        &[Permission::ReadUsage, Permission::ReadBuckets],
                        &name,
                    )
                    .await?;
                self.txn.bucket_tally(bucket.id).await?
            }
        };
        let hour = self.shared.engine.now().hour();
        let byte_hours = tally.byte_hours(hour);
        Ok(Stored {
            bytes: tally.bytes,
            objects: tally.objects,
            rounded_bytes: tally.rounded_bytes,
            changed_hour: tally.hour,
            peak_bytes: tally.peak(hour),
            byte_hours: Wide { high: (byte_hours >> 64) as u64, low: byte_hours as u64 },
        })
    }

    async fn get_overhead(&mut self, subject: Subject) -> Result<usage::Overhead> {
        let (bytes, scope) = match subject {
            Subject::User(id) => {
                let id = UserId::new(&id)?;
                let rights = [Permission::ReadUsage, Permission::ReadUsers];
                self.rights().check_as(Permission::ReadUsage, &rights, Whose::User(&id))?;
                self.touch_record(id.len())?;
                let user = self.txn.user(&id).await?.ok_or(weirgate_engine::Error::NoSuchUser)?;
                (self.txn.user_overhead(&id).await?, Scope::User(user))
            }
            Subject::Bucket(name) => {
                let rights = [Permission::ReadUsage, Permission::ReadBuckets];
                let bucket = self.bucket_as(Permission::ReadUsage, &rights, &name).await?;
                (self.txn.bucket_overhead(bucket.id).await?, Scope::Bucket(bucket))
            }
        };
        Ok(usage::Overhead { bytes, max_bytes: Overhead::budget(self.txn.quota(&scope).await?.bounds()) })
    }

    async fn list_reports(&mut self, after: Option<Report>, limit: u32) -> Result<ReportPage> {
        self.rights().check(Permission::ReadUsage, Whose::Anyone)?;
        let mut ids = self.txn.reports(after.map(report_id), with_lookahead(limit)).await?;
        let more = last_if_more(&mut ids, limit).is_some();
        let report =
            |id: ReportId| Report { start: id.start * 1000, seconds: id.period, gateway: id.gateway };
        Ok(ReportPage { reports: ids.into_iter().map(report).collect(), more })
    }

    async fn report_traffic(
        &mut self,
        report: Report,
        after: Option<String>,
        limit: u32,
    ) -> Result<TrafficPage> {
        self.rights().check(Permission::ReadUsage, Whose::Anyone)?;
        let after = after.as_deref().map(Cursor::parse).transpose()?;
        let after = after.as_ref().map(|cursor| (&cursor.payer, cursor.bucket));
        let rows = self.txn.report_rows(report_id(report), after, with_lookahead(limit)).await?;
        let mut rows = rows.ok_or_else(no_such_report)?;
        let next = last_if_more(&mut rows, limit).map(Cursor::text_of);
        Ok(TrafficPage { rows: self.named_traffic(rows).await?, next })
    }

    async fn delete_report(&mut self, report: Report) -> Result<()> {
        self.rights().check(Permission::WriteUsage, Whose::Anyone)?;
        self.touch_record(0)?;
        self.txn.delete_report(report_id(report)).await?.then_some(()).ok_or_else(no_such_report)
    }

    async fn ledger_traffic(
        &mut self,
        ledger: String,
        user_id: Option<String>,
        start: u64,
        end: u64,
        after: Option<String>,
        limit: u32,
    ) -> Result<TrafficPage> {
        let payer = self.payer(Permission::ReadUsage, user_id.as_deref()).await?;
        let ledger = ledger_named(&ledger)?;
        let (rows, next) = self.ledger_page(ledger, payer, in_seconds(start, end), after, limit).await?;
        Ok(TrafficPage { rows: self.named_traffic(rows).await?, next })
    }

    async fn trim_ledger(
        &mut self,
        ledger: String,
        user_id: Option<String>,
        start: u64,
        end: u64,
    ) -> Result<()> {
        let payer = self.payer(Permission::WriteUsage, user_id.as_deref()).await?;
        self.touch_record(TRIM_BYTES)?;
        let seconds = in_seconds(start, end);
        let [from, to] = [seconds.start, seconds.end].map(weirgate_model::Timestamp::from_seconds);
        self.txn.trim_ledger(ledger_named(&ledger)?, payer.as_ref(), seconds).await?;
        self.txn.note(format!(
            "ledger {ledger} trimmed: {}, from {from} to {to}",
            user_id.as_deref().unwrap_or("every user")
        ));
        Ok(())
    }

    async fn list_samples(
        &mut self,
        user_id: String,
        start: u64,
        end: u64,
        after: Option<String>,
        limit: u32,
    ) -> Result<SamplePage> {
        let owner = self.one_payer(Permission::ReadUsage, &user_id).await?;
        let after =
            after.as_deref().map(Cursor::parse).transpose()?.map(|cursor| (cursor.start, cursor.bucket));
        let mut samples =
            self.txn.storage_samples(&owner, in_seconds(start, end), after, with_lookahead(limit)).await?;
        let next = last_if_more(&mut samples, limit)
            .map(|last| format!("{}:{}:{owner}", last.time, last.bucket.0.0));
        let sample = |StorageSample { time, bucket, bytes, objects }| Sample {
            time: time * 1000,
            bucket: bucket.1.to_string(),
            bytes,
            objects,
        };
        Ok(SamplePage { samples: samples.into_iter().map(sample).collect(), next })
    }
}
