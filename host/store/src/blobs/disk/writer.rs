//! Writing a blob, in memory that does not depend on its size.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::task::JoinHandle;
use weirgate_model::BlobId;

use super::packer::PackHold;
use super::runs::Pager;
use super::{DiskBlobs, GivenUp};
use crate::blobs::place::{self, PackId, Place};
use crate::blobs::transfer::{Sink, Staged};
use crate::files::{Disk, File};
use crate::{BLOCK, Commit, Error, Result, StagedBlob};

/// DiskBlobs up to this size go into packs.
const SMALL: usize = 2 * BLOCK;
/// How much is gathered for one write. One such run is written while the next fills.
const RUN: usize = 8 * BLOCK;

/// What a finished write hands back: the file, and its buffer for the next run.
type Written = (Draft, Vec<u8>);

/// Dropping a writer removes what it wrote.
pub struct Writer {
    blobs: Arc<DiskBlobs>,
    id: BlobId,
    volume: u64,
    run: Vec<u8>,
    /// Bytes in the runs before this one.
    written: u64,
    /// The previous run's write.
    writing: Option<JoinHandle<Result<Written>>>,
}

impl Writer {
    pub(super) fn new(blobs: Arc<DiskBlobs>, id: BlobId) -> Self {
        Self { volume: blobs.volume(), blobs, id, run: Vec::new(), written: 0, writing: None }
    }

    /// What the reserve has given up is for deletes, so an upload in progress must not take it.
    fn check_free_space(&self) -> io::Result<()> {
        if self.blobs.reserve.is_short() { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    async fn start_write(&mut self, last: bool) -> Result<()> {
        self.check_free_space()?;
        let (draft, spare) = self.finish_write().await?.unzip();
        let mut run = std::mem::replace(&mut self.run, spare.unwrap_or_default());
        let id = self.id;
        let disk = self.blobs.disk.clone();
        let path = self.blobs.layout.file(self.volume, id);
        let volumes = self.blobs.volumes.clone();
        let volume = self.volume;
        self.written += run.len() as u64;
        self.writing = Some(tokio::task::spawn_blocking(move || {
            let mut draft = match draft {
                Some(draft) => draft,
                None => {
                    volumes.require(volume)?;
                    let file = disk.create(&path)?;
                    // A blob of one run stays in the cache, for the read that often follows.
                    if !last {
                        file.bypass_cache();
                    }
                    Draft { file, pager: Pager::default(), disk, path, kept: false }
                }
            };
            draft.pager.write(&*draft.file, id, &mut run, last)?;
            if last {
                draft.file.sync()?;
                draft.disk.sync_entry(&draft.path)?;
                volumes.require_file(volume, &draft.path, &*draft.file)?;
            }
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

#[async_trait]
impl Sink for Writer {
    fn id(&self) -> BlobId {
        self.id
    }

    fn buffer(&mut self, bytes: &[u8]) -> usize {
        let fits = &bytes[..bytes.len().min(RUN - self.run.len())];
        if self.run.len() + fits.len() > SMALL {
            self.run.reserve_exact(Pager::capacity_for(RUN) - self.run.len());
        }
        self.run.extend_from_slice(fits);
        fits.len()
    }

    async fn flush(&mut self) -> Result<()> {
        self.start_write(false).await
    }

    async fn finish(mut self: Box<Self>) -> Result<StagedBlob> {
        let id = self.id;
        if self.written == 0 && self.run.len() <= SMALL {
            self.check_free_space()?;
            let spare = PackId { volume: self.volume, number: id.0 };
            let bytes = std::mem::take(&mut self.run);
            let (place, hold) = self.blobs.packer.append(id, bytes, spare).await?;
            let entry = Some((hold, self.blobs.given_up.clone()));
            return Ok(StagedBlob::new(Uncommitted { id, place, draft: None, entry }));
        }
        self.start_write(true).await?;
        let (draft, _) = self.finish_write().await?.unzip();
        let place = Place { volume: self.volume, length: self.written, packed: None };
        Ok(StagedBlob::new(Uncommitted { id, place, draft, entry: None }))
    }
}

/// A file that no commit names yet.
struct Draft {
    file: Arc<dyn File>,
    pager: Pager,
    disk: Disk,
    path: PathBuf,
    kept: bool,
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.kept
            && let Err(error) = self.disk.remove(&self.path)
        {
            tracing::warn!(%error, "an abandoned upload stays on disk, until a sweep removes it");
        }
    }
}

/// A durable blob that no commit names yet. Dropping it gives it up, unless it is kept.
struct Uncommitted {
    id: BlobId,
    place: Place,
    draft: Option<Draft>,
    entry: Option<(PackHold, GivenUp)>,
}

impl Drop for Uncommitted {
    fn drop(&mut self) {
        if let Some((hold, given_up)) = &self.entry {
            *given_up.lock().entry(**hold).or_default() += 1;
        }
    }
}

impl Staged for Uncommitted {
    fn id(&self) -> BlobId {
        self.id
    }

    fn register(&self, commit: &mut Commit) {
        commit.put(place::index(self.id), &self.place);
        self.place.count(commit, 1);
    }

    fn keep(&mut self) {
        self.entry = None;
        if let Some(draft) = &mut self.draft {
            draft.kept = true;
        }
    }
}
