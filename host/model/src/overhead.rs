//! What a customer makes the metadata hold beyond the data that a quota counts.

use crate::bounds::{OVERHEAD_ALLOWANCE_BYTES, OVERHEAD_LEAST_BUDGET_BYTES, OVERHEAD_RECORD_BYTES};
use crate::swift::Manifest;
use crate::{Attributes, Bounds, Bucket, Change, Object, Record, Tally, Upload};

/// In bytes, or a change of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Overhead {
    /// Of a bucket's own records. They go with the bucket.
    pub records: i64,
    /// Of events and replicas that wait. They count for whoever owned the bucket when they were queued.
    pub queued: i64,
}

impl Overhead {
    pub const OF_PART: i64 = OVERHEAD_RECORD_BYTES as i64;

    pub fn of_records(records: i64) -> Self {
        Self { records, queued: 0 }
    }

    /// A tally bounds its `bytes`, so those are the sum. Its `rounded_bytes` are the records' share.
    pub fn as_change(self) -> Change {
        Change { bytes: self.records + self.queued, objects: 0, rounded_bytes: self.records }
    }

    pub fn in_tally(tally: Tally) -> Self {
        Self { records: tally.rounded_bytes as i64, queued: tally.bytes as i64 - tally.rounded_bytes as i64 }
    }

    /// `None` where the quota leaves the bytes unlimited.
    pub fn budget(quota: Bounds) -> Option<u64> {
        quota.bytes.map(|bytes| bytes.saturating_mul(2).max(OVERHEAD_LEAST_BUDGET_BYTES))
    }
}

impl Attributes {
    /// About what a writer has made a record longer by. The class is left out, since lifecycle changes it.
    fn stored_bytes(&self) -> usize {
        let named =
            self.headers.iter().chain(&self.metadata).map(|(name, value)| name.len() + value.len() + 2);
        let tags = self.tags.iter().map(|(name, value)| name.len() + value.len() + 2);
        let manifest = match &self.manifest {
            Some(Manifest::Dynamic { container, prefix }) => container.len() + prefix.len(),
            _ => 0,
        };
        let acl = postcard::experimental::serialized_size(&self.acl).unwrap_or(0);
        named.chain(tags).sum::<usize>() + manifest + acl
    }
}

impl Object {
    /// A version with data has an allowance, so that ordinary objects fill a quota to the byte.
    pub fn overhead(&self, key: &str) -> i64 {
        let allowance = if self.size > 0 { OVERHEAD_ALLOWANCE_BYTES } else { 0 };
        (OVERHEAD_RECORD_BYTES + key.len() + self.attributes.stored_bytes()).saturating_sub(allowance) as i64
    }
}

impl Upload {
    /// Without its parts.
    pub fn overhead(&self, key: &str) -> i64 {
        let terms = self.terms.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>();
        (OVERHEAD_RECORD_BYTES + key.len() + self.attributes.stored_bytes() + terms) as i64
    }
}

impl Bucket {
    /// Of its configuration. What the engine notes in it for itself is no part of that.
    pub fn overhead(&self) -> i64 {
        if self.reseller.is_some() || self.paused_until.is_some() {
            return Self { reseller: None, paused_until: None, ..self.clone() }.overhead();
        }
        (OVERHEAD_RECORD_BYTES + self.encode().len()) as i64
    }
}
