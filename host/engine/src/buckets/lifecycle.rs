//! The record that schedules a bucket's next lifecycle pass. `objects::lifecycle` carries the pass out.

use serde::{Deserialize, Serialize};
use weirgate_model::{Bucket, BucketAddress, BucketId, Record};
use weirgate_store::KeyRange;

use crate::{Txn, keys};

#[derive(Serialize, Deserialize)]
pub(crate) struct LifecyclePass {
    pub bucket: BucketId,
    pub address: BucketAddress,
    /// The last store key that is done, or a cursor within an object's versions. Objects come before uploads.
    pub position: Vec<u8>,
}

impl Record for LifecyclePass {}

/// The ranges of store keys that a bucket's rules cover, in order.
pub(crate) fn lifecycle_ranges(bucket: &Bucket) -> Vec<KeyRange> {
    let mut ranges = Vec::new();
    for rule in bucket.lifecycle.iter().filter(|rule| rule.enabled) {
        let objects = rule.is_about_versions().then(|| keys::heads(bucket.id));
        let uploads = rule.abort_uploads_after_days.map(|_| keys::uploads(bucket.id));
        ranges.extend(objects.into_iter().chain(uploads).map(|base| base.text_prefix(rule.prefix()).range()));
    }
    ranges.sort_by(|a, b| a.start.cmp(&b.start));
    // Two prefixes' ranges are apart, or one lies within the other.
    ranges.dedup_by(|next, kept| next.end <= kept.end);
    ranges
}

impl Txn {
    pub(crate) fn schedule_lifecycle(&mut self, bucket: &Bucket, due: u64) {
        if !lifecycle_ranges(bucket).is_empty() {
            let pass =
                LifecyclePass { bucket: bucket.id, address: bucket.address.clone(), position: Vec::new() };
            self.put(keys::lifecycle(due, bucket.id), &pass);
        }
    }
}
