//! The one place that knows every kind of blob store.

use std::sync::Arc;

use weirgate_model::Clock;

use super::disk::{self, DiskBlobs};
use super::s3::{self, S3Blobs, S3Store};
use crate::{BlobStore, DataDir, Database, Ids, Key, Result};

/// Opens `store`, or without one the volumes. It refuses if the installation's blobs are elsewhere.
pub async fn open_blobs(
    directory: &DataDir,
    store: Option<&S3Store>,
    database: &Database,
    ids: Arc<dyn Ids>,
    clock: Arc<dyn Clock>,
) -> Result<Arc<dyn BlobStore>> {
    if let Some(store) = store {
        return Ok(Arc::new(S3Blobs::open(store, database, ids, clock).await?));
    }
    match s3::location(&*database.metadata).await? {
        Some(location) => Err(s3::elsewhere(&location)),
        None => Ok(Arc::new(DiskBlobs::open(directory, database.metadata.clone(), ids, clock).await?)),
    }
}

/// Whether a record only says where blobs are. A copy of the installation leaves it out, and makes its own.
pub fn is_placement(key: &Key) -> bool {
    disk::is_placement(key) || s3::is_placement(key)
}
