//! The records of server access logs that wait in this gateway's memory, in one batch for each object to be.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use weirgate_model::bounds::{LOG_BATCH_BYTES, LOG_BUFFER_BYTES, LOG_OBJECT_BYTES};
use weirgate_model::logging::{DateSource, LogRecord, LogSource};
use weirgate_model::{BucketAddress, InnerId, Timestamp};

use crate::Engine;

/// For this many intervals after a delivery, a single record waits for others. A trickle of requests would
/// otherwise make an object of each.
const QUIET_INTERVALS: u32 = 6;

/// Buckets that log to the same place share its objects.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct LogDestination {
    pub target: BucketAddress,
    pub target_owner: InnerId,
    pub prefix: String,
    /// The source and its owner, if keys are partitioned.
    pub partition: Option<(BucketAddress, InnerId)>,
    /// The start of the records' day, if keys are partitioned by that.
    pub day: Option<Timestamp>,
}

pub struct LogBatch {
    /// The lines of each source and its owner.
    pub lines: BTreeMap<(BucketAddress, InnerId), String>,
    records: u64,
    bytes: usize,
    opened: Instant,
    /// Its delivery has failed, so it waits a whole interval however large it is.
    is_retry: bool,
}

#[derive(Default)]
pub struct ServerLogs {
    waiting: Mutex<Waiting>,
    dropped: AtomicU64,
}

#[derive(Default)]
struct Waiting {
    batches: HashMap<LogDestination, LogBatch>,
    bytes: usize,
    last_delivered: HashMap<LogDestination, Instant>,
}

impl Engine {
    pub fn server_logs(&self) -> &ServerLogs {
        &self.server_logs
    }
}

impl ServerLogs {
    /// It never waits. A record that finds no room is dropped and counted.
    pub fn add(&self, source: &LogSource, record: &LogRecord) {
        let logging = &source.logging;
        let origin = (source.bucket.clone(), source.owner.clone());
        let midnight = Timestamp::from_seconds(record.time.seconds() / 86_400 * 86_400);
        let destination = LogDestination {
            target: logging.target.clone(),
            target_owner: logging.target_owner.clone(),
            prefix: logging.prefix.clone(),
            partition: logging.partitioned_by.map(|_| origin.clone()),
            day: (logging.partitioned_by == Some(DateSource::EventTime)).then_some(midnight),
        };
        self.append(destination, origin, &record.line(source), 1, false);
    }

    /// Takes the batches that have waited for `interval`, or are large. With no interval, it takes all.
    pub fn take_due(&self, interval: Duration) -> Vec<(LogDestination, LogBatch)> {
        let Waiting { batches, bytes, last_delivered } = &mut *self.waiting.lock();
        let quiet = interval * QUIET_INTERVALS;
        last_delivered.retain(|_, time| time.elapsed() < quiet);
        let is_crowded = *bytes > LOG_BUFFER_BYTES / 2;
        let due = Vec::from_iter(batches.extract_if(|destination, batch| {
            let is_urgent = !batch.is_retry && (is_crowded || batch.bytes >= LOG_OBJECT_BYTES);
            let is_trickle = batch.records == 1 && last_delivered.contains_key(destination);
            is_urgent || (batch.opened.elapsed() >= interval && !is_trickle)
        }));
        for (destination, batch) in &due {
            *bytes -= batch.bytes;
            last_delivered.insert(destination.clone(), Instant::now());
        }
        due
    }

    /// For a batch whose delivery is to be tried again.
    pub fn put_back(&self, destination: &LogDestination, batch: LogBatch) {
        for (origin, lines) in batch.lines {
            self.append(destination.clone(), origin, &lines, lines.lines().count() as u64, true);
        }
    }

    pub fn count_dropped(&self, lines: &str) {
        self.dropped.fetch_add(lines.lines().count() as u64, Ordering::Relaxed);
    }

    /// How many records found no room, or were refused by their target.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }

    fn append(
        &self,
        to: LogDestination,
        origin: (BucketAddress, InnerId),
        lines: &str,
        records: u64,
        is_retry: bool,
    ) {
        let Waiting { batches, bytes, .. } = &mut *self.waiting.lock();
        let held = batches.get(&to).map_or(0, |batch| batch.bytes);
        if *bytes + lines.len() > LOG_BUFFER_BYTES || held + lines.len() > LOG_BATCH_BYTES {
            return self.count_dropped(lines);
        }
        let new =
            || LogBatch { lines: BTreeMap::new(), records: 0, bytes: 0, opened: Instant::now(), is_retry };
        let batch = batches.entry(to).or_insert_with(new);
        batch.lines.entry(origin).or_default().push_str(lines);
        if batch.records == 1 {
            // The first may have waited long for company, and more is likely to follow now.
            batch.opened = Instant::now();
        }
        batch.records += records;
        batch.bytes += lines.len();
        batch.is_retry |= is_retry;
        *bytes += lines.len();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use weirgate_model::logging::Logging;

    use super::*;

    fn source(prefix: &str) -> LogSource {
        let bucket = BucketAddress::parse("bucket").unwrap();
        let owner = InnerId::from_stored("owner");
        let logging = Logging {
            target: bucket.clone(),
            target_owner: owner.clone(),
            prefix: prefix.into(),
            partitioned_by: None,
            modified: Timestamp::EPOCH,
        };
        LogSource { bucket, owner, logging: Arc::new(logging) }
    }

    #[test]
    fn a_destination_that_is_full_drops_its_own_records_only() {
        let logs = ServerLogs::default();
        let record = LogRecord { user_agent: Some("a".repeat(10_000)), ..LogRecord::default() };
        let fitting = LOG_BATCH_BYTES / record.line(&source("")).len();
        (0..fitting + 3).for_each(|_| logs.add(&source("busy"), &record));
        logs.add(&source("quiet"), &record);
        assert_eq!(logs.dropped(), 3);
        let records = |wait| Vec::from_iter(logs.take_due(wait).iter().map(|(_, batch)| batch.records));
        assert_eq!(records(Duration::from_secs(3600)), [fitting as u64]);
        assert_eq!(records(Duration::ZERO), [1]);
    }
}
