//! Blobs: immutable runs of bytes. Small ones share append-only packs, and large ones have files.
//!
//! A blob is durable before the commit that names it. An index in the metadata store gives each
//! blob's place, so moving one rewrites no object.

pub mod blocks;
mod buffer;
mod copying;
mod packer;
pub mod place;
mod reader;
mod reclaim;
mod writer;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use weirgate_model::{BlobId, Tally};

pub use blocks::BLOCK;
pub use copying::Census;
pub use reader::BlobReader;
pub use writer::{BlobWriter, StagedBlob};

use crate::disk::{self, Disk, File, Reserve};
use crate::{DataDir, Ids, Metadata, Result};
use packer::Packer;
use place::{Layout, PackId};

/// How many packs stay open for reading.
const OPEN_PACKS: usize = 128;

pub struct Blobs {
    disk: Disk,
    reserve: Arc<Reserve>,
    layout: Layout,
    metadata: Arc<dyn Metadata>,
    ids: Arc<Ids>,
    /// The volume that new blobs go to; volumes count from 1.
    volume: AtomicU64,
    nearly_full: AtomicBool,
    packer: Packer,
    open_packs: quick_cache::sync::Cache<PackId, Arc<dyn File>>,
    thinned: Thinned,
}

/// Packs that may hold enough dead bytes to be worth compacting.
type Thinned = Arc<Mutex<BTreeSet<PackId>>>;

impl Blobs {
    pub fn open(directory: &DataDir, metadata: Arc<dyn Metadata>, ids: Arc<Ids>) -> Result<Self> {
        let (disk, reserve) = (directory.disk().clone(), directory.reserve.clone());
        let (layout, thinned) = (Layout { root: directory.volumes() }, Thinned::default());
        let volume = disk.numbered_entries(&layout.root)?.into_iter().max().unwrap_or(1);
        Ok(Self {
            // No pack outgrows the reserve, so that a full disk can compact any of them.
            packer: Packer::start(disk.clone(), layout.clone(), reserve.size(), thinned.clone())?,
            disk,
            reserve,
            layout,
            metadata,
            ids,
            volume: AtomicU64::new(volume),
            nearly_full: AtomicBool::new(false),
            open_packs: quick_cache::sync::Cache::new(OPEN_PACKS),
            thinned,
        })
    }

    pub fn writer_for(self: &Arc<Self>, id: BlobId) -> BlobWriter {
        BlobWriter::new(self.clone(), id)
    }

    /// As [`Blobs::check_free_space`] last found, or a write since.
    pub fn is_nearly_full(&self) -> bool {
        self.nearly_full.load(Ordering::Relaxed) || self.reserve.is_short()
    }

    /// Notes whether the disk that takes new blobs has less than `floor` bytes free, and refills the reserve.
    pub async fn check_free_space(&self, floor: u64) -> Result<()> {
        let (folder, reserve) = (self.layout.volume(self.volume()), self.reserve.clone());
        let floor = floor.max(reserve.step());
        let measure = move |disk: &Disk| match reserve.refill() {
            Err(error) if !disk::is_full(&error) => Err(error),
            _ => disk.capacity(&folder),
        };
        let free = self.disk.run(measure).await?.free;
        if self.nearly_full.swap(free < floor, Ordering::Relaxed) != (free < floor) {
            tracing::warn!(
                free,
                floor,
                "uploads are {}",
                if free < floor { "refused: the disk is nearly full" } else { "taken again" }
            );
        }
        Ok(())
    }

    /// The number of volumes, and the bytes of the blobs in the last one.
    pub async fn last_volume(&self) -> Result<(u64, u64)> {
        let volume = self.volume();
        let tally = self.metadata.record::<Tally>(&place::volume_tally(volume)).await?;
        Ok((volume, tally.map_or(0, |(_, tally)| tally.bytes)))
    }

    /// Sends new blobs to a new volume.
    pub async fn open_volume(&self) -> Result<()> {
        let next = self.volume() + 1;
        let folder = self.layout.volume(next);
        self.disk.run(move |disk| disk.make_folder(&folder)).await?;
        self.volume.fetch_max(next, Ordering::Relaxed);
        Ok(())
    }

    fn volume(&self) -> u64 {
        self.volume.load(Ordering::Relaxed)
    }
}
