//! Backups. The gateway lends out a snapshot of its records and the blobs that they name; a command
//! keeps them in an archive. From that it fills an empty store, or gives a running gateway one user or bucket.
//!
//! Nothing that says where a blob is gets copied, so any back end can restore what any other wrote.

mod archive;
mod folder;
mod holdings;
mod lending;
mod merge;
mod message;
mod record_file;
mod restore;
mod s3;
mod selection;
mod spool;
mod update;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::Result;
pub use archive::{Archive, Manifest};
pub use folder::FolderArchive;
pub use lending::HOLD_SECONDS;
pub(crate) use lending::Spools;
pub(crate) use merge::Merges;
pub use restore::{Restored, restore};
pub(crate) use restore::{refuse_archive, refuse_half_restored};
pub use s3::S3Archive;
pub use selection::{RestoredPart, Selection, Target, restore_part};
pub use update::{Choices, Update, update};

/// Copies that a restore opens before it needs them, since an S3 store takes a while to answer.
const READ_AHEAD: usize = 16;

/// A backup that the gateway has begun.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Loan {
    /// The format in use.
    pub format: u8,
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
