//! What is counted of each request, and the ledgers that keep it.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::{BucketAddress, BucketId, InnerId, Operation, Record};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Outcome {
    Success,
    /// A success whose reply the client stopped taking.
    Incomplete,
    /// Allowed, and then answered with a 4xx.
    UserError,
    SystemError,
    Denied,
    Throttled,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Incomplete => "incomplete",
            Self::UserError => "user-error",
            Self::SystemError => "system-error",
            Self::Denied => "denied",
            Self::Throttled => "throttled",
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub requests: u64,
    /// Body bytes that were read, after any chunked encoding is removed.
    pub bytes_in: u64,
    /// Body bytes that were handed to the connection.
    pub bytes_out: u64,
}

impl AddAssign for Counters {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes_in += other.bytes_in;
        self.bytes_out += other.bytes_out;
    }
}

/// Who is billed for a request, and for what.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Charge {
    pub payer: InnerId,
    pub bucket: Option<(BucketId, BucketAddress)>,
    pub operation: Operation,
    pub outcome: Outcome,
}

/// What one gateway counted since its last journal record.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct JournalRecord {
    pub gateway: u64,
    /// The length of that gateway's reports, in seconds.
    pub period: u64,
    /// Each with the second in which the requests ended.
    pub entries: Vec<(u64, Charge, Counters)>,
}

impl Record for JournalRecord {}

/// The hourly ledgers. Each dialect has its own, so that trimming one leaves the others whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ledger {
    Ceph,
    RiakCs,
}

impl Ledger {
    pub const ALL: [Self; 2] = [Self::Ceph, Self::RiakCs];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ceph => "ceph",
            Self::RiakCs => "riak-cs",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|ledger| ledger.name() == name)
    }

    pub fn operation_name(self, operation: Operation) -> &'static str {
        match self {
            Self::Ceph => operation.ceph_name(),
            Self::RiakCs => operation.riak_name(),
        }
    }
}

/// One payer's use of one bucket, in one hour of a ledger or in one report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub payer: InnerId,
    pub bucket: Option<(BucketId, BucketAddress)>,
    /// The second at which the hour or the report starts.
    pub start: u64,
    pub lines: Vec<Line>,
}

impl Record for Row {}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Line {
    /// In the words of the ledger's dialect; in a report, `get`, `put`, `list` or `other`.
    pub operation: String,
    pub outcome: Outcome,
    pub counters: Counters,
}

impl Row {
    pub fn add(&mut self, operation: &str, outcome: Outcome, counters: Counters) {
        match self.lines.iter_mut().find(|line| line.operation == operation && line.outcome == outcome) {
            Some(line) => line.counters += counters,
            None => self.lines.push(Line { operation: operation.into(), outcome, counters }),
        }
    }
}

/// What one gateway counted in one period. It appears once the period ends, and then never changes.
/// Requests that were denied or throttled are not in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ReportId {
    /// Seconds since 1970.
    pub start: u64,
    pub gateway: u64,
    /// Seconds.
    pub period: u64,
}

impl Record for ReportId {}

impl ReportId {
    pub fn end(self) -> u64 {
        self.start.saturating_add(self.period)
    }
}

/// What one bucket held when the day's samples were taken.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StorageSample {
    /// Seconds since 1970.
    pub time: u64,
    pub bucket: (BucketId, BucketAddress),
    pub bytes: u64,
    pub objects: u64,
}

impl Record for StorageSample {}
