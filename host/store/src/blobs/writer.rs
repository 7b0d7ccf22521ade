//! Writing a blob, in memory that does not depend on its size.

use std::fs::File;
use std::io::Seek;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::task::JoinHandle;
use weirgate_model::BlobId;

use super::packer::PackHold;
use super::place::{self, PackId, Place};
use super::{BLOCK, Blobs, blocks};
use crate::{Commit, Error, Result, disk};

/// Blobs up to this size go into packs.
const SMALL: usize = 2 * BLOCK;
/// How much is gathered for one write. One such run is written while the next fills.
const RUN: usize = 8 * BLOCK;

/// What a finished write hands back: the file, and its buffer for the next run.
type Written = (Draft, Vec<u8>);

/// Dropping a writer removes what it wrote.
pub struct BlobWriter {
    blobs: Arc<Blobs>,
    id: BlobId,
    volume: u64,
    run: Vec<u8>,
    /// Bytes in the runs before this one.
    written: u64,
    /// The previous run's write.
    writing: Option<JoinHandle<Result<Written>>>,
}

impl BlobWriter {
    pub(super) fn new(blobs: Arc<Blobs>, id: BlobId) -> Self {
        Self { volume: blobs.volume(), blobs, id, run: Vec::new(), written: 0, writing: None }
    }

    pub fn id(&self) -> BlobId {
        self.id
    }

    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if self.run.len() == RUN {
                self.start_write(false).await?;
            }
            let (fits, rest) = bytes.split_at(bytes.len().min(RUN - self.run.len()));
            if self.run.len() + fits.len() > SMALL {
                self.run.reserve_exact(RUN - self.run.len());
            }
            self.run.extend_from_slice(fits);
            bytes = rest;
        }
        Ok(())
    }

    /// Makes the blob durable.
    pub async fn finish(mut self) -> Result<StagedBlob> {
        let id = self.id;
        if self.written == 0 && self.run.len() <= SMALL {
            let spare = PackId { volume: self.volume, number: id.0 };
            let (place, hold) = self.blobs.packer.append(id, self.run, spare).await?;
            // The blob may never be committed, so its pack is looked at once it has closed.
            self.blobs.thinned.lock().insert(*hold);
            return Ok(StagedBlob { id, place, draft: None, _hold: Some(hold) });
        }
        self.start_write(true).await?;
        let (draft, _) = self.finish_write().await?.unzip();
        let place = Place { volume: self.volume, length: self.written, packed: None };
        Ok(StagedBlob { id, place, draft, _hold: None })
    }

    async fn start_write(&mut self, last: bool) -> Result<()> {
        let (draft, spare) = self.finish_write().await?.unzip();
        let mut run = std::mem::replace(&mut self.run, spare.unwrap_or_default());
        let (id, first) = (self.id, self.written / BLOCK as u64);
        let path = self.blobs.layout.file(self.volume, id);
        self.written += run.len() as u64;
        self.writing = Some(tokio::task::spawn_blocking(move || {
            let mut draft = match draft {
                Some(draft) => draft,
                None => Draft { file: disk::create(&path)?, path: path.clone(), kept: false },
            };
            let from = draft.file.stream_position()?;
            blocks::write(&mut draft.file, id, first, &run)?;
            if last {
                draft.file.sync_data()?;
                disk::sync_entry(&path)?;
            } else {
                disk::start_writeback(&draft.file, from);
            }
            run.clear();
            Ok((draft, run))
        }));
        Ok(())
    }

    async fn finish_write(&mut self) -> Result<Option<Written>> {
        match self.writing.take() {
            Some(writing) => writing.await.map_err(|_| Error::stopped())?.map(Some),
            None => Ok(None),
        }
    }
}

/// A file that no commit names yet.
struct Draft {
    file: File,
    path: PathBuf,
    kept: bool,
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.kept
            && let Err(error) = disk::remove(&self.path)
        {
            tracing::warn!(%error, "an abandoned upload stays on disk until the next start");
        }
    }
}

/// A durable blob that no commit names yet. Dropping it gives it up, unless it is kept.
pub struct StagedBlob {
    id: BlobId,
    place: Place,
    draft: Option<Draft>,
    _hold: Option<PackHold>,
}

impl StagedBlob {
    pub fn id(&self) -> BlobId {
        self.id
    }

    /// Enters the blob in the index, as part of the commit that names it.
    pub fn register(&self, commit: &mut Commit) {
        commit.put(place::index(self.id), &self.place);
        self.place.count(commit, 1);
    }

    /// To be called once that commit has taken effect, or may have.
    pub fn keep(mut self) {
        if let Some(draft) = &mut self.draft {
            draft.kept = true;
        }
    }
}
