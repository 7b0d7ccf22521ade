//! Writing a blob to the store, a chunk at a time while the next one fills.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use object_store::PutPayload;
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::JoinSet;
use weirgate_model::BlobId;

use super::{S3Blobs, chunks, sweep};
use crate::blobs::blocks::{self, CRC};
use crate::blobs::place::{self, Place};
use crate::blobs::transfer::{Sink, Staged};
use crate::{BLOCK, Check, Commit, Error, Result, StagedBlob};

/// The most chunks that one upload has on their way.
const AHEAD: usize = 3;

/// Dropping a writer removes what it wrote.
pub struct Writer {
    blob: Uncommitted,
    /// The chunk that is filling: whole blocks with their CRCs, and then `block`.
    chunk: Vec<Bytes>,
    block: Vec<u8>,
}

impl Writer {
    pub(super) fn new(blobs: Arc<S3Blobs>, id: BlobId) -> Self {
        let blob = Uncommitted { blobs, id, length: 0, chunks: 0, sending: JoinSet::new(), kept: false };
        Self { blob, chunk: Vec::new(), block: Vec::new() }
    }

    fn close_block(&mut self) {
        let mut block = std::mem::take(&mut self.block);
        let crc = blocks::crc(self.blob.id, self.blob.length / BLOCK as u64, &block);
        self.blob.length += block.len() as u64;
        block.extend_from_slice(&crc);
        self.chunk.push(block.into());
    }

    /// Every upload may hold one chunk. It fills another meanwhile only if the shared allowance has room.
    async fn send_ahead(&mut self) -> Result<()> {
        loop {
            if self.blob.sending.len() < AHEAD
                && let Ok(permit) = self.blob.blobs.allowance.clone().try_acquire_owned()
            {
                self.send(Some(permit));
                return Ok(());
            }
            if !self.await_one().await? {
                self.send(None);
                return self.await_one().await.map(drop);
            }
        }
    }

    fn send(&mut self, permit: Option<OwnedSemaphorePermit>) {
        let remote = self.blob.blobs.remote.clone();
        let path = chunks::path(self.blob.id, self.blob.chunks);
        let payload: PutPayload = self.chunk.drain(..).collect();
        self.blob.chunks += 1;
        self.blob.sending.spawn(async move {
            let _permit = permit;
            remote.put(&path, payload).await
        });
    }

    /// Answers `false` if no chunk is on its way.
    async fn await_one(&mut self) -> Result<bool> {
        match self.blob.sending.join_next().await {
            Some(outcome) => outcome.map_err(|_| Error::stopped())?.map(|()| true),
            None => Ok(false),
        }
    }
}

#[async_trait]
impl Sink for Writer {
    fn id(&self) -> BlobId {
        self.blob.id
    }

    fn buffer(&mut self, bytes: &[u8]) -> usize {
        if self.block.len() == BLOCK {
            self.close_block();
            if self.chunk.len() == chunks::BLOCKS {
                return 0;
            }
            self.block.reserve_exact(BLOCK + CRC);
        }
        let fits = &bytes[..bytes.len().min(BLOCK - self.block.len())];
        self.block.reserve(fits.len() + CRC);
        self.block.extend_from_slice(fits);
        fits.len()
    }

    async fn flush(&mut self) -> Result<()> {
        self.send_ahead().await?;
        self.block.reserve_exact(BLOCK + CRC);
        Ok(())
    }

    /// Returns once the store has acknowledged every chunk.
    async fn finish(mut self: Box<Self>) -> Result<StagedBlob> {
        self.close_block();
        self.send(None);
        while self.await_one().await? {}
        let Writer { blob, .. } = *self;
        Ok(StagedBlob::new(blob))
    }
}

/// Chunks that no commit names yet. Dropping them gives them up, unless they are kept.
struct Uncommitted {
    blobs: Arc<S3Blobs>,
    id: BlobId,
    length: u64,
    chunks: u64,
    sending: JoinSet<Result<()>>,
    kept: bool,
}

impl Staged for Uncommitted {
    fn id(&self) -> BlobId {
        self.id
    }

    fn register(&self, commit: &mut Commit) {
        commit.checks.push(Check::Version(sweep::abandoned(self.id), None));
        commit.put(place::index(self.id), &Place { volume: 0, length: self.length, packed: None });
    }

    fn keep(&mut self) {
        self.kept = true;
    }
}

impl Drop for Uncommitted {
    fn drop(&mut self) {
        if !self.kept
            && self.chunks > 0
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let remote = self.blobs.remote.clone();
            let mut sending = std::mem::take(&mut self.sending);
            let paths: Vec<_> = chunks::paths(self.id, self.chunks).collect();
            runtime.spawn(async move {
                while sending.join_next().await.is_some() {}
                // What this leaves, the sweep finds.
                remote.remove(paths).await.ok();
            });
        }
    }
}
