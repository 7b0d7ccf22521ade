//! The outbox: the events and replicas that a change to a bucket leaves to be delivered, and their queues.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::notification::Event;
use crate::replication::Amendment;
use crate::{BucketAddress, BucketId, Record, Since, Timestamp, UserId, bounds};

/// One destination's queue. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct QueueId(pub u64);

/// Where to find the configuration that a queue serves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Queue {
    Topic { owner: UserId, name: String },
    Replication { source: BucketAddress },
}

impl Record for Queue {}

/// The ready queue or the retry queue of one destination. The values are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubQueue {
    Ready = 0,
    /// Entries that the destination refused. They are retried, and block no other entry meanwhile.
    Refused = 1,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OutboxEntry {
    pub queued: Timestamp,
    pub task: OutboxTask,
    /// The user and bucket whose overhead includes this entry.
    #[serde(with = "Since::<2>")]
    pub charged_to: Option<(UserId, BucketId)>,
}

impl Record for OutboxEntry {}

impl OutboxEntry {
    pub fn overhead(&self, key: &str) -> i64 {
        (bounds::OVERHEAD_RECORD_BYTES + key.len() + self.encode().len()) as i64
    }
}

/// What is to be done about one key. A `version` is an object's sequence.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum OutboxTask {
    Announce(Box<Event>),
    Copy {
        version: u64,
        as_of: Timestamp,
    },
    /// The version's tags or its lock have changed.
    Retag {
        version: u64,
    },
    Remove,
    /// A multipart upload at the destination, which a failure or a crash may have left unfinished.
    Abort {
        upload: String,
    },
}

/// Why the last delivery failed. The message is fit to show to the queue's owner.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LastError {
    pub time: Timestamp,
    pub message: String,
}

impl Record for LastError {}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QueueStatus {
    /// All that is undelivered, what was refused included.
    pub backlog: u64,
    pub refused: u64,
    /// When the oldest of it was queued.
    pub oldest: Option<Timestamp>,
    pub last_error: Option<LastError>,
}

/// Who changes a bucket's objects, and how. The default is the gateway itself.
#[derive(Debug, Clone, Default)]
pub struct ChangeContext {
    pub means: Means,
    pub user: Option<UserId>,
    /// The user whose key began the session, if the change is a session's.
    pub parent: Option<UserId>,
    pub address: Option<IpAddr>,
    pub request_id: Option<std::sync::Arc<str>>,
    /// Set if this repeats a change that another site made at that time.
    pub replica_of: Option<Timestamp>,
    /// Set if that change was to a version's tags or lock.
    pub amendment: Option<Amendment>,
    /// Takes the changes once they are committed, if a request makes them.
    pub notes: Option<std::sync::Arc<crate::changes::RequestNotes>>,
    /// What the logs call the gateway's own work, such as `lifecycle`.
    pub job: Option<&'static str>,
    /// The plugin that makes the change, after those whose changes made it run.
    pub plugins: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Means {
    /// A plain write or delete.
    #[default]
    Direct,
    Form,
    Copy,
    Lifecycle,
}
