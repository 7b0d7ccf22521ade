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
mod relocate;
mod unknown;
mod volumes;
mod writer;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use weirgate_model::{BlobId, Clock, Tally};

pub use blocks::BLOCK;
pub use copying::Census;
pub use reader::BlobReader;
pub use unknown::notice_rollback;
pub use volumes::VolumeState;
pub use writer::{BlobWriter, StagedBlob};

use crate::disk::{self, Disk, File, Reserve};
use crate::{DataDir, Ids, Metadata, Result};
use packer::Packer;
use place::{Layout, PackId};
use volumes::Volumes;

/// How many packs stay open for reading.
const OPEN_PACKS: usize = 128;

pub struct Blobs {
    disk: Disk,
    reserve: Arc<Reserve>,
    layout: Layout,
    metadata: Arc<dyn Metadata>,
    ids: Arc<Ids>,
    clock: Arc<dyn Clock>,
    volumes: Arc<Volumes>,
    /// The volume that new blobs go to; volumes count from 1.
    volume: AtomicU64,
    nearly_full: AtomicBool,
    packer: Packer,
    open_packs: quick_cache::sync::Cache<PackId, Arc<dyn File>>,
    thinned: Thinned,
    /// Packs whose unknown entries have been kept long enough.
    released: Mutex<BTreeSet<PackId>>,
    given_up: GivenUp,
}

/// How many entries of each pack were given up before their commit, and are not yet recorded as freed.
type GivenUp = Arc<Mutex<HashMap<PackId, u64>>>;

/// Packs that may hold enough dead bytes to be worth compacting.
type Thinned = Arc<Mutex<BTreeSet<PackId>>>;

impl Blobs {
    pub async fn open(
        directory: &DataDir,
        metadata: Arc<dyn Metadata>,
        ids: Arc<Ids>,
        clock: Arc<dyn Clock>,
    ) -> Result<Self> {
        let (disk, reserve) = (directory.disk().clone(), directory.reserve.clone());
        let (layout, thinned) = (Layout { root: directory.volumes() }, Thinned::default());
        let (volumes, last) = Volumes::open(disk.clone(), layout.clone(), &*metadata).await?;
        volumes.survey(&*metadata, last).await?;
        let volumes = Arc::new(volumes);
        // No pack outgrows the reserve, so that a full disk can compact any of them.
        let packer =
            Packer::start(disk.clone(), layout.clone(), volumes.clone(), reserve.size(), thinned.clone())?;
        Ok(Self {
            packer,
            disk,
            reserve,
            layout,
            metadata,
            ids,
            clock,
            volumes,
            volume: AtomicU64::new(last),
            nearly_full: AtomicBool::new(false),
            open_packs: quick_cache::sync::Cache::new(OPEN_PACKS),
            thinned,
            released: Mutex::default(),
            given_up: GivenUp::default(),
        })
    }

    pub fn volume_states(&self) -> Vec<VolumeState> {
        self.volumes.states()
    }

    pub fn writer_for(self: &Arc<Self>, id: BlobId) -> BlobWriter {
        BlobWriter::new(self.clone(), id)
    }

    /// As [`Blobs::check_disks`] last found, or a write since.
    pub fn is_nearly_full(&self) -> bool {
        self.nearly_full.load(Ordering::Relaxed) || self.reserve.is_short()
    }

    /// Notes which volumes are there, and whether the disk that takes new blobs or the one that takes the
    /// metadata has less than `floor` bytes free. It refills the reserve.
    pub async fn check_disks(&self, floor: u64) -> Result<()> {
        let was_lost = |states: Vec<VolumeState>| Vec::from_iter(states.iter().map(|state| state.is_lost));
        let before = was_lost(self.volumes.states());
        self.volumes.survey(&*self.metadata, self.volume()).await?;
        if was_lost(self.volumes.states()) != before {
            self.open_packs.clear();
        }
        let reserve = self.reserve.clone();
        let floor = floor.max(reserve.step());
        let measure = move |disk: &Disk| match reserve.refill() {
            Err(error) if !disk::is_full(&error) => Err(error),
            _ => disk.capacity(reserve.path()),
        };
        let for_metadata = self.disk.run(measure).await?.free;
        let for_blobs = self.volumes.states().pop().and_then(|last| last.free_bytes);
        let free = for_metadata.min(for_blobs.unwrap_or(u64::MAX));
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
        // If the folder of all volumes is the mount point, a new one must not be made in it while it is empty.
        self.volumes.require(self.volume())?;
        self.volumes.adopt(&*self.metadata, next, false).await?;
        self.volume.fetch_max(next, Ordering::Relaxed);
        Ok(())
    }

    fn volume(&self) -> u64 {
        self.volume.load(Ordering::Relaxed)
    }
}
