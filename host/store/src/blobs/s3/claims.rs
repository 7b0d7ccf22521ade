//! Blob ids that are new to the store, whatever the metadata remembers.
//!
//! Metadata that was restored, or a standby that lagged, would give out ids again whose chunks exist. So the store
//! itself holds the end of the last block of ids that was claimed, as the name of an empty object.

use std::ops::Range;

use futures_util::TryStreamExt;
use object_store::ObjectStoreExt;
use object_store::path::Path;
use weirgate_model::BlobId;

use super::S3Blobs;
use crate::Result;

const FOLDER: &str = "weirgate-ids";
const BLOCK: u64 = 1 << 16;
/// A process's first block starts this far ahead, past what releases that claimed nothing may have used.
const FIRST_GAP: u64 = 1 << 32;

/// What is left of this process's block.
#[derive(Default)]
pub struct Claimed(tokio::sync::Mutex<Range<u64>>);

impl S3Blobs {
    pub async fn next_claimed_id(&self) -> Result<BlobId> {
        let mut block = self.claimed.0.lock().await;
        loop {
            if let Some(id) = block.next() {
                return Ok(BlobId(id));
            }
            *block = Box::pin(self.claim(block.end == 0)).await?;
        }
    }

    async fn claim(&self, is_first: bool) -> Result<Range<u64>> {
        let listing = self.remote.store.list(Some(&FOLDER.into())).map_ok(|object| object.location);
        let mut earlier: Vec<Path> = self.remote.call(listing.try_collect()).await?;
        earlier.retain(|path| end_of(path).is_some());
        let mut least = earlier.iter().filter_map(end_of).max().unwrap_or(0);
        if is_first {
            least = least.max(self.ids.next().await?) + FIRST_GAP;
        }
        let block = self.ids.block(least, BLOCK).await?;
        let path = Path::from(format!("{FOLDER}/{:016x}", block.end));
        self.remote.call(self.remote.store.put(&path, "".into())).await?;
        let remote = self.remote.clone();
        // What this leaves, the next claim removes.
        tokio::spawn(async move { remote.remove(earlier).await.ok() });
        Ok(block)
    }
}

/// Only what the database's sequence can hold, with room to go on.
fn end_of(claim: &Path) -> Option<u64> {
    u64::from_str_radix(claim.filename()?, 16).ok().filter(|end| *end < 1 << 62)
}
