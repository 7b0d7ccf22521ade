//! Backups. The gateway lends out a snapshot of its records and the blobs that they name; a command
//! keeps them in a folder, the archive, and fills an empty store from it.
//!
//! Nothing that says where a blob is gets copied, so any back end can restore what any other wrote.

mod archive;
mod holdings;
mod lending;
mod message;
mod record_file;
mod restore;
mod update;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::Result;
pub use archive::{Archive, Manifest};
pub use lending::HOLD_SECONDS;
pub(crate) use lending::Snapshots;
pub use restore::{Restored, restore};
pub(crate) use restore::{refuse_archive, refuse_half_restored};
pub use update::{Choices, Update};

/// Of the messages and of the archive.
const FORMAT: u32 = 1;

/// A backup that the gateway has begun.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Loan {
    pub format: u32,
    pub id: u64,
    /// When its snapshot was taken, in RFC 3339.
    pub time: String,
    /// By this the gateway knows its own archive at the next backup.
    pub proof: String,
}

/// Blobs to be sent, the first from `offset` on. The answer covers as many as fit.
#[derive(Debug, Serialize, Deserialize)]
pub struct Order {
    pub blobs: Vec<u64>,
    pub offset: u64,
}

/// The way to a loan's [`crate::Engine::lend_records`] and [`crate::Engine::lend_blobs`].
pub trait Source {
    fn records(&self, from: &str) -> impl Future<Output = Result<Bytes>>;

    fn blobs(&self, order: &Order) -> impl Future<Output = Result<Bytes>>;
}

/// What long work tells its caller as it goes.
#[derive(Debug)]
pub enum Event {
    /// So many more records are done.
    Records(u64),
    /// The data to go through is about this long.
    Total(u64),
    /// So many more of those bytes are done.
    Bytes(u64),
    /// Something could not be copied.
    Damage(String),
}
