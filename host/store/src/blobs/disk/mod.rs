//! Blobs in the volumes of a data directory. Small ones share append-only packs, and large ones have files.

mod buffer;
mod layout;
mod packer;
mod reader;
mod reclaim;
mod relocate;
mod runs;
mod unknown;
mod volumes;
mod writer;

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use async_trait::async_trait;
use parking_lot::Mutex;
use weirgate_model::{BlobId, Clock, Tally};

pub use layout::empty_mount_point;
pub use unknown::notice_rollback;

use super::place::{self, PackId};
use crate::files::{Disk, File, Reserve};
use crate::metadata::redb::{older_key, unmarked_key};
use crate::{
    BLOCK, BlobReader, BlobStore, BlobWriter, Commit, DataDir, Error, Ids, Inventory, Key, Metadata, Result,
    Snapshot, Space, VolumeState,
};
use layout::Layout;
use packer::Packer;
use volumes::Volumes;
use writer::Writer;

/// How many packs stay open for reading.
const OPEN_PACKS: usize = 128;

pub struct DiskBlobs {
    disk: Disk,
    reserve: Arc<Reserve>,
    layout: Layout,
    metadata: Arc<dyn Metadata>,
    ids: Arc<dyn Ids>,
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

impl DiskBlobs {
    /// Opens the volumes, wherever the metadata says that the blobs are.
    pub async fn open(
        directory: &DataDir,
        metadata: Arc<dyn Metadata>,
        ids: Arc<dyn Ids>,
        clock: Arc<dyn Clock>,
    ) -> Result<Self> {
        let disk = directory.disk().clone();
        let reserve = directory.reserve.clone();
        let layout = Layout { root: directory.volumes() };
        let thinned = Thinned::default();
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

    fn volume(&self) -> u64 {
        self.volume.load(Ordering::Relaxed)
    }
}

#[async_trait]
impl BlobStore for DiskBlobs {
    fn is_shared(&self) -> bool {
        false
    }

    /// A missing volume shows in [`BlobStore::volume_states`].
    fn is_reachable(&self) -> bool {
        true
    }

    fn writer_bytes(&self) -> usize {
        (1 << 20) + BLOCK
    }

    async fn new_id(&self) -> Result<BlobId> {
        Ok(BlobId(self.ids.next_unordered().await?))
    }

    fn writer_for(self: Arc<Self>, id: BlobId) -> Result<BlobWriter> {
        Ok(BlobWriter::new(Writer::new(self, id)))
    }

    async fn reader(&self, id: BlobId, range: Range<u64>) -> Result<BlobReader> {
        Ok(BlobReader::new(self.open_reader(id, range).await?))
    }

    async fn length(&self, id: BlobId) -> Result<u64> {
        place::length(&*self.metadata, id).await?.ok_or(Error::BlobGone)
    }

    async fn delete(&self, ids: &[BlobId], commit: Commit) -> Result<()> {
        self.delete_blobs(ids, commit).await
    }

    async fn compact(&self) -> Result<()> {
        self.compact_packs().await
    }

    async fn sweep(&self) -> Result<()> {
        self.sweep_volumes().await
    }

    async fn inventory(&self, snapshot: &(dyn Snapshot + 'static)) -> Result<Inventory> {
        Inventory::take(snapshot).await
    }

    async fn reindex(&self, mut wanted: HashMap<BlobId, u64>) -> Result<()> {
        let mut commit = Commit::default();
        self.relocate(&mut wanted, &mut commit).await?;
        self.metadata.commit(commit).await
    }

    async fn unknown_data(&self) -> Result<(u64, bool)> {
        self.unknown_bytes().await
    }

    fn volume_states(&self) -> Vec<VolumeState> {
        self.volumes.states()
    }

    fn is_nearly_full(&self) -> bool {
        self.nearly_full.load(Ordering::Relaxed) || self.reserve.is_short()
    }

    /// It looks at the disk that takes new blobs and at the metadata's, and refills the reserve.
    async fn check_disks(&self, floor: u64) -> Result<()> {
        let was_lost = |states: Vec<VolumeState>| Vec::from_iter(states.iter().map(|state| state.is_lost));
        let before = was_lost(self.volumes.states());
        self.volumes.survey(&*self.metadata, self.volume()).await?;
        if was_lost(self.volumes.states()) != before {
            self.open_packs.clear();
        }
        let reserve = self.reserve.clone();
        let floor = floor.max(reserve.step());
        let measure = move |disk: &Disk| match reserve.refill() {
            Err(error) if !crate::error::is_full(&error) => Err(error),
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

    async fn last_volume(&self) -> Result<(u64, u64)> {
        let volume = self.volume();
        let tally = self.metadata.record::<Tally>(&place::volume_tally(volume)).await?;
        Ok((volume, tally.map_or(0, |(_, tally)| tally.bytes)))
    }

    async fn open_volume(&self) -> Result<()> {
        let next = self.volume() + 1;
        // If the folder of all volumes is the mount point, a new one must not be made in it while it is empty.
        self.volumes.require(self.volume())?;
        self.volumes.adopt(&*self.metadata, next, false).await?;
        self.volume.fetch_max(next, Ordering::Relaxed);
        Ok(())
    }
}

/// Whether a record is the index of blobs, or tells of volumes and packs.
pub(super) fn is_placement(key: &Key) -> bool {
    match key.space() {
        Some(Space::Blob) => true,
        Some(Space::Tally) => {
            *key == unknown::total() || place::tallies().iter().any(|range| range.contains(key))
        }
        Some(Space::System) => {
            let of_volumes =
                [place::freed_entries(), volumes::markers(), unknown::notes(), unknown::rollback_key()];
            of_volumes.into_iter().chain([older_key(), unmarked_key()]).any(|all| all.range().contains(key))
        }
        _ => false,
    }
}
