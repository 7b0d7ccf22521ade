//! Looking after the stores: collecting garbage, watching the disks, and keeping track of known damage.

mod damage;
mod garbage;
mod holds;

use std::time::Instant;

use crate::{Engine, Result};
pub(crate) use damage::FailedBlobs;
pub(crate) use garbage::{Pin, Pins};
pub use holds::BackupHold;

/// The background work on the metadata and blob stores.
#[derive(Clone, Copy)]
pub struct Storage<'a>(&'a Engine);

impl Engine {
    pub fn storage(&self) -> Storage<'_> {
        Storage(self)
    }
}

impl Storage<'_> {
    /// Removes the data that nothing names, once it has been kept long enough. While a check has found damage,
    /// a missing record proves nothing, so it all stays.
    pub async fn sweep(self) -> Result<()> {
        if self.damage_found().await? > 0 {
            return Ok(());
        }
        Ok(self.0.blobs.sweep().await?)
    }

    /// Finds out whether the volumes are there, and whether there is space for uploads.
    pub async fn check_disks(self) -> Result<()> {
        Ok(self.0.blobs.check_disks(self.0.min_free_bytes).await?)
    }

    /// Frees the disk space of deleted records, if there is much of it.
    pub async fn shrink_metadata(self) -> Result<()> {
        let began = Instant::now();
        if self.0.metadata.shrink(false).await? {
            tracing::info!("the metadata file has been shrunk");
        } else {
            // Measuring a large file takes a while, and must not take more than a hundredth of the time.
            tokio::time::sleep(100 * began.elapsed()).await;
        }
        Ok(())
    }

    /// The same, however little there is to gain.
    pub async fn rebuild_metadata(self) -> Result<()> {
        Ok(self.0.metadata.shrink(true).await.map(drop)?)
    }
}
