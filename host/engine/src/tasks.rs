//! The records of long work that a commit leaves behind. `task_runner` works them off.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use weirgate_model::outbox::QueueId;
use weirgate_model::{BucketAddress, BucketId, Record, Since, Timestamp, UserId};

use crate::{Result, Txn, keys};

#[derive(Serialize, Deserialize)]
pub(crate) enum Task {
    /// Erases what a removed bucket held. `owner_created` tells its owner from a later user of that id.
    Purge {
        bucket: BucketId,
        owner: UserId,
        owner_created: Option<Timestamp>,
    },
    Trim(Trim),
    /// Queues the objects that are older than a bucket's replication. Its id is its queue's, and
    /// `after` the last store key that is done.
    CopyExisting {
        queue: QueueId,
        after: Vec<u8>,
    },
    /// Keeps the segments of a manifest that has been queued for replication from expiring.
    HoldSegments(#[serde(serialize_with = "Since::<2>::always")] SegmentHold),
    /// Erases what object lock does not keep in a bucket. Its id is the bucket's.
    PurgeUnretained(#[serde(serialize_with = "Since::<2>::always")] PartialPurge),
}

impl Record for Task {}

/// The rows of a ledger that a trim has yet to look at, and the hours that it deletes.
#[derive(Serialize, Deserialize)]
pub(crate) struct Trim {
    pub from: Vec<u8>,
    pub to: Vec<u8>,
    pub seconds: Range<u64>,
}

/// Names a manifest whose segments must not expire before it has been replicated.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SegmentHold {
    pub home: BucketId,
    pub address: BucketAddress,
    pub key: String,
    pub sequence: u64,
}

impl Record for SegmentHold {}

#[derive(Serialize, Deserialize)]
pub(crate) struct PartialPurge {
    pub bucket: BucketId,
    pub address: BucketAddress,
    /// The bucket's. If it changes hands, the purge ends.
    pub transferred: Option<Timestamp>,
    /// Versions and uploads from this id on were made after the order, and stay.
    pub before: u64,
    /// The store key at which to go on.
    pub position: Vec<u8>,
    /// If that is a key which is partly done, the sequence of the last version that is.
    pub below: u64,
}

impl Txn {
    pub(crate) async fn queue(&mut self, task: &Task) -> Result<()> {
        self.put(keys::task(self.engine.new_id().await?), task);
        Ok(())
    }
}
