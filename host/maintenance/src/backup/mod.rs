//! Backups. The gateway streams a snapshot of its records and the blobs that they name; a command
//! keeps them in an archive. From that it fills an empty store, or gives a running gateway one user or bucket.
//!
//! Nothing that says where a blob is gets copied, so any back end can restore what any other wrote.

mod archive;
mod blob_refs;
mod folder;
mod merge;
mod message;
mod owners;
mod record_file;
mod restore;
mod s3;
mod selection;
mod sessions;
mod spool;
mod update;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use weirgate_engine::Result;

pub use archive::{Archive, Manifest};
pub use folder::FolderArchive;
pub use merge::Restores;
pub use restore::{Restored, restore};
pub use s3::S3Archive;
pub use selection::{RestoredPart, Selection, Target, restore_part};
pub use sessions::{Backups, HOLD_SECONDS};
pub use update::{Choices, Update, update};

/// Copies that a restore opens before it needs them, since an S3 store takes a while to answer.
const READ_AHEAD: usize = 16;

/// A backup that the gateway has begun.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Session {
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
pub struct BlobRequest {
    pub blobs: Vec<u64>,
    pub offset: u64,
}

/// How a command reaches [`Backups::records`] and [`Backups::blobs`] of its session.
pub trait Source {
    fn records(&self, from: &str) -> impl Future<Output = Result<Bytes>>;

    fn blobs(&self, order: &BlobRequest) -> impl Future<Output = Result<Bytes>>;
}
