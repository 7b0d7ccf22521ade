//! Writing and reading one blob. Each store implements the three traits, and callers use the structs around them.
//!
//! A future is boxed only where a store moves a whole piece, so a write that just fills a buffer allocates none.

use async_trait::async_trait;
use bytes::Bytes;
use weirgate_model::BlobId;

use crate::{Commit, Result};

#[async_trait]
pub(super) trait Sink: Send + Sync {
    fn id(&self) -> BlobId;

    /// Copies the start of `bytes`, and says how many it took. It takes none only if it needs a flush.
    fn buffer(&mut self, bytes: &[u8]) -> usize;

    /// Starts to store a full buffer.
    async fn flush(&mut self) -> Result<()>;

    async fn finish(self: Box<Self>) -> Result<StagedBlob>;
}

/// Its memory does not depend on the blob's size. Dropping it removes what it wrote.
pub struct BlobWriter(Box<dyn Sink>);

impl BlobWriter {
    pub(super) fn new(sink: impl Sink + 'static) -> Self {
        Self(Box::new(sink))
    }

    pub fn id(&self) -> BlobId {
        self.0.id()
    }

    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            match self.0.buffer(bytes) {
                0 => self.0.flush().await?,
                taken => bytes = &bytes[taken..],
            }
        }
        Ok(())
    }

    /// Makes the blob durable.
    pub async fn finish(self) -> Result<StagedBlob> {
        self.0.finish().await
    }
}

pub(super) trait Staged: Send + Sync {
    fn id(&self) -> BlobId;

    fn register(&self, commit: &mut Commit);

    /// After this, dropping it gives nothing up.
    fn keep(&mut self);
}

/// A durable blob that no commit names yet. Dropping it gives it up, unless it is kept.
pub struct StagedBlob(Box<dyn Staged>);

impl StagedBlob {
    pub(super) fn new(blob: impl Staged + 'static) -> Self {
        Self(Box::new(blob))
    }

    pub fn id(&self) -> BlobId {
        self.0.id()
    }

    /// Enters the blob in the index, as part of the commit that names it.
    pub fn register(&self, commit: &mut Commit) {
        self.0.register(commit);
    }

    /// To be called once that commit has taken effect, or may have.
    pub fn keep(mut self) {
        self.0.keep();
    }
}

#[async_trait]
pub(super) trait Source: Send + Sync {
    fn is_at_end(&self) -> bool;

    /// One or more blocks, as far as they are in the range. It is not called at the end.
    async fn read_piece(&mut self) -> Result<Bytes>;
}

/// Hands out no byte before its block's CRC has passed, and outlives the blob's deletion.
pub struct BlobReader(Box<dyn Source>);

impl BlobReader {
    pub(super) fn new(source: impl Source + 'static) -> Self {
        Self(Box::new(source))
    }

    /// The next piece of the range. Every piece but the last ends where a block does.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        if self.0.is_at_end() { Ok(None) } else { self.0.read_piece().await.map(Some) }
    }
}
