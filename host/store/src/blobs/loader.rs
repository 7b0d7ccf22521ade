//! Filling a store with many records and blobs, in few commits and bounded memory.

use std::sync::Arc;

use tokio::task::JoinHandle;

use crate::{BlobWriter, Commit, Error, Key, Metadata, Result, StagedBlob};

/// A commit is full at this many records,
const RECORDS: usize = 10_000;
/// or blobs,
const BLOBS: usize = 1000;
/// or bytes of both.
const BYTES: u64 = 16 << 20;

/// What has been added since the last flush lands together, or not at all.
pub struct Loader {
    metadata: Arc<dyn Metadata>,
    commit: Commit,
    /// They finish side by side, so that small ones share a sync.
    blobs: Vec<JoinHandle<Result<StagedBlob>>>,
    bytes: u64,
}

impl Loader {
    pub fn new(metadata: Arc<dyn Metadata>) -> Self {
        Self { metadata, commit: Commit::default(), blobs: Vec::new(), bytes: 0 }
    }

    pub fn put(&mut self, key: Key, value: Vec<u8>) {
        self.bytes += value.len() as u64;
        self.commit.writes.insert(key, Some(value));
    }

    /// Takes a writer that has been given all `length` bytes of its blob.
    pub fn add_blob(&mut self, writer: BlobWriter, length: u64) {
        self.bytes += length;
        self.blobs.push(tokio::spawn(writer.finish()));
    }

    pub async fn flush_if_full(&mut self) -> Result<()> {
        let full = self.commit.writes.len() >= RECORDS || self.blobs.len() >= BLOBS || self.bytes >= BYTES;
        if full { self.flush().await } else { Ok(()) }
    }

    pub async fn flush(&mut self) -> Result<()> {
        let mut commit = std::mem::take(&mut self.commit);
        let mut staged = Vec::new();
        self.bytes = 0;
        for finishing in std::mem::take(&mut self.blobs) {
            let blob = finishing.await.map_err(|_| Error::stopped())??;
            blob.register(&mut commit);
            staged.push(blob);
        }
        // In a task of its own: a commit that is dropped still takes effect, so its blobs must stay.
        let metadata = self.metadata.clone();
        let landing = tokio::spawn(async move {
            let outcome = metadata.commit(commit).await;
            staged.into_iter().for_each(StagedBlob::keep);
            outcome
        });
        landing.await.map_err(|_| Error::stopped())?
    }
}
