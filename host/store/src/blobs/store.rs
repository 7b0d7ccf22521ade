//! The interface of a blob store.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use weirgate_model::BlobId;

use super::{BlobReader, BlobWriter, Inventory};
use crate::{Commit, Result, Snapshot};

/// The methods with defaults are about volumes, and the defaults suit a store that has none.
#[async_trait]
pub trait BlobStore: Send + Sync + 'static {
    /// Whether gateways on other machines can reach the blobs too.
    fn is_shared(&self) -> bool;

    /// False within seconds of the store's going away, with or without traffic. This sends no request.
    fn is_reachable(&self) -> bool;

    /// The most memory that one writer holds, beside what all of them share.
    fn writer_bytes(&self) -> usize;

    /// An id that no blob in this store has had.
    async fn new_id(&self) -> Result<BlobId>;

    /// A copy of a blob keeps its id, since CRCs and nonces depend on it.
    fn writer_for(self: Arc<Self>, id: BlobId) -> Result<BlobWriter>;

    async fn reader(&self, id: BlobId, range: Range<u64>) -> Result<BlobReader>;

    /// Fails with [`crate::Error::BlobGone`] if the index has no such blob.
    async fn length(&self, id: BlobId) -> Result<u64>;

    /// Deletes blobs that nothing names any more, and with them applies `commit`.
    async fn delete(&self, ids: &[BlobId], commit: Commit) -> Result<()>;

    /// Frees the space that deleted blobs still take.
    async fn compact(&self) -> Result<()>;

    /// Removes what nothing names, once it has been kept long enough.
    async fn sweep(&self) -> Result<()>;

    /// Adds up the index of blobs.
    async fn inventory(&self, snapshot: &(dyn Snapshot + 'static)) -> Result<Inventory>;

    /// Enters blobs in the index again, given their lengths, as far as they can be found. Tallies stay.
    async fn reindex(&self, wanted: HashMap<BlobId, u64>) -> Result<()>;

    fn volume_states(&self) -> Vec<VolumeState> {
        Vec::new()
    }

    /// As [`BlobStore::check_disks`] last found, or a write since.
    fn is_nearly_full(&self) -> bool {
        false
    }

    /// Notes which volumes are there, and whether a disk that an upload needs has less than `floor` bytes free.
    async fn check_disks(&self, _floor: u64) -> Result<()> {
        Ok(())
    }

    /// The bytes in the volumes that nothing names, and whether that is because the metadata is older.
    async fn unknown_data(&self) -> Result<(u64, bool)> {
        Ok((0, false))
    }

    /// The number of volumes, and the bytes of the blobs in the last one.
    async fn last_volume(&self) -> Result<(u64, u64)> {
        Ok((0, 0))
    }

    /// Sends new blobs to a new volume.
    async fn open_volume(&self) -> Result<()> {
        Ok(())
    }
}

impl dyn BlobStore {
    /// Begins a new blob.
    pub async fn writer(self: &Arc<Self>) -> Result<BlobWriter> {
        let id = self.new_id().await?;
        self.clone().writer_for(id)
    }
}

#[derive(Debug, Clone)]
pub struct VolumeState {
    pub number: u64,
    /// The file that makes the folder this volume.
    pub marker: PathBuf,
    /// It is missing, and holds blobs or takes the new ones.
    pub is_lost: bool,
    pub free_bytes: Option<u64>,
}
