//! Writing a blob to the store, a chunk at a time while the next one fills.

use std::sync::Arc;

use bytes::Bytes;
use object_store::PutPayload;
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::JoinSet;
use weirgate_model::BlobId;

use super::{Remote, chunks, sweep};
use crate::blobs::blocks::{self, CRC};
use crate::blobs::place::{self, Place};
use crate::{BLOCK, Check, Commit, Error, Result};

/// The most chunks that one upload has on their way.
const AHEAD: usize = 3;

/// Dropping a writer removes what it wrote.
pub struct Writer {
    blob: Staged,
    /// The chunk that is filling: whole blocks with their CRCs, and then `block`.
    chunk: Vec<Bytes>,
    block: Vec<u8>,
}

impl Writer {
    pub(super) fn new(remote: Arc<Remote>, id: BlobId) -> Self {
        let blob = Staged { remote, id, length: 0, chunks: 0, sending: JoinSet::new(), kept: false };
        Self { blob, chunk: Vec::new(), block: Vec::new() }
    }

    pub fn id(&self) -> BlobId {
        self.blob.id
    }

    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if self.block.len() == BLOCK {
                self.close_block();
                if self.chunk.len() == chunks::BLOCKS {
                    self.send_ahead().await?;
                }
                self.block.reserve_exact(BLOCK + CRC);
            }
            let (fits, rest) = bytes.split_at(bytes.len().min(BLOCK - self.block.len()));
            self.block.reserve(fits.len() + CRC);
            self.block.extend_from_slice(fits);
            bytes = rest;
        }
        Ok(())
    }

    /// Returns once the store has acknowledged every chunk.
    pub async fn finish(mut self) -> Result<Staged> {
        self.close_block();
        self.send(None);
        while self.await_one().await? {}
        Ok(self.blob)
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
                && let Ok(room) = self.blob.remote.allowance.clone().try_acquire_owned()
            {
                self.send(Some(room));
                return Ok(());
            }
            if !self.await_one().await? {
                self.send(None);
                return self.await_one().await.map(drop);
            }
        }
    }

    fn send(&mut self, room: Option<OwnedSemaphorePermit>) {
        let (link, path) = (self.blob.remote.link.clone(), chunks::path(self.blob.id, self.blob.chunks));
        let payload: PutPayload = self.chunk.drain(..).collect();
        self.blob.chunks += 1;
        self.blob.sending.spawn(async move {
            let _room = room;
            link.put(&path, payload).await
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

/// Chunks that no commit names yet. Dropping them gives them up, unless they are kept.
pub struct Staged {
    remote: Arc<Remote>,
    id: BlobId,
    length: u64,
    chunks: u64,
    sending: JoinSet<Result<()>>,
    kept: bool,
}

impl Staged {
    pub fn id(&self) -> BlobId {
        self.id
    }

    pub fn register(&self, commit: &mut Commit) {
        commit.checks.push(Check::Version(sweep::abandoned(self.id), None));
        commit.put(place::index(self.id), &Place { volume: 0, length: self.length, packed: None });
    }

    pub fn keep(mut self) {
        self.kept = true;
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if !self.kept
            && self.chunks > 0
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let (remote, mut sending) = (self.remote.clone(), std::mem::take(&mut self.sending));
            let paths: Vec<_> = chunks::paths(self.id, self.chunks).collect();
            runtime.spawn(async move {
                while sending.join_next().await.is_some() {}
                // What this leaves, the sweep finds.
                remote.remove(paths).await.ok();
            });
        }
    }
}
