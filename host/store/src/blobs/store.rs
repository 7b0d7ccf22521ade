//! The blobs of an installation, which are all in its volumes or all in an S3 store.
//!
//! In both, a blob is durable before the commit that names it, and has an entry in one index.

mod moving;
mod prefix;
mod remote;
mod transfer;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use weirgate_model::{BlobId, Clock};

pub use moving::Copied;
pub use prefix::S3Prefix;
pub use remote::{S3Endpoint, S3Location, S3Store};
pub use transfer::{BlobReader, BlobWriter, StagedBlob};

use crate::{Census, Commit, DataDir, Error, Ids, Key, Metadata, Result, Snapshot, Space, blobs as local};
use remote::Remote;
use transfer::Either;

pub struct Blobs {
    home: Either<Arc<local::Blobs>, Arc<Remote>>,
    ids: Arc<Ids>,
}

impl Blobs {
    /// The volumes of a data directory, whatever the metadata says.
    pub async fn open(
        directory: &DataDir,
        metadata: Arc<dyn Metadata>,
        ids: Arc<Ids>,
        clock: Arc<dyn Clock>,
    ) -> Result<Self> {
        let volumes = local::Blobs::open(directory, metadata, ids.clone(), clock).await?;
        Ok(Self { home: Either::Local(Arc::new(volumes)), ids })
    }

    /// Opens `store`, or without one the volumes. It refuses if the installation's blobs are elsewhere.
    pub async fn of_installation(
        directory: &DataDir,
        store: Option<&S3Store>,
        metadata: Arc<dyn Metadata>,
        ids: Arc<Ids>,
        clock: Arc<dyn Clock>,
    ) -> Result<Self> {
        if let Some(store) = store {
            return Ok(Self { home: Either::Remote(Remote::open(store, metadata, clock).await?), ids });
        }
        match remote::location(&*metadata).await? {
            Some(location) => Err(remote::elsewhere(&location)),
            None => Self::open(directory, metadata, ids, clock).await,
        }
    }

    /// Whether gateways on other machines can reach them too.
    pub fn is_shared(&self) -> bool {
        self.volumes().is_none()
    }

    /// False within seconds of an S3 store's going away, with or without traffic. It asks nothing.
    pub fn is_reachable(&self) -> bool {
        match &self.home {
            Either::Local(_) => true,
            Either::Remote(store) => store.is_reachable(),
        }
    }

    /// The most memory that one writer holds, beside what all of them share.
    pub fn writer_bytes(&self) -> usize {
        if self.is_shared() { remote::UPLOAD_BYTES } else { (1 << 20) + crate::BLOCK }
    }

    pub async fn writer(&self) -> Result<BlobWriter> {
        self.writer_for(match &self.home {
            Either::Local(_) => BlobId(self.ids.next_unordered().await?),
            Either::Remote(store) => store.new_blob_id(&self.ids).await?,
        })
    }

    /// For a copy, which keeps its id since CRCs and nonces depend on it.
    pub fn writer_for(&self, id: BlobId) -> Result<BlobWriter> {
        Ok(BlobWriter(match &self.home {
            Either::Local(volumes) => Either::Local(volumes.writer_for(id)),
            Either::Remote(store) => Either::Remote(store.writer(id)?),
        }))
    }

    pub async fn reader(&self, id: BlobId, range: Range<u64>) -> Result<BlobReader> {
        Ok(BlobReader(match &self.home {
            Either::Local(volumes) => Either::Local(volumes.reader(id, range).await?),
            // Boxed, so that a read from a file does not carry this larger state about.
            Either::Remote(store) => Either::Remote(Box::new(Box::pin(store.reader(id, range)).await?)),
        }))
    }

    pub async fn length(&self, id: BlobId) -> Result<u64> {
        match &self.home {
            Either::Local(volumes) => volumes.length(id).await,
            Either::Remote(store) => store.length(id).await?.ok_or(Error::BlobGone),
        }
    }

    /// Whether a record only says where blobs are. A copy leaves it out, and makes its own.
    pub fn is_placement(key: &Key) -> bool {
        local::Blobs::is_placement(key) || (key.is_in(Space::System) && remote::is_placement(key))
    }

    pub async fn census(&self, snapshot: &(dyn Snapshot + 'static)) -> Result<Census> {
        let mut census = local::Blobs::census(snapshot).await?;
        if self.is_shared() {
            // An S3 store has no volumes or packs, though a migration leaves their tallies.
            census.tallies.clear();
        }
        Ok(census)
    }

    /// Deletes blobs that nothing names any more, and with them applies `commit`.
    pub async fn delete(&self, ids: &[BlobId], commit: Commit) -> Result<()> {
        match &self.home {
            Either::Local(volumes) => volumes.delete(ids, commit).await,
            Either::Remote(store) => store.retire(ids, commit).await,
        }
    }

    /// Gives back the space that deleted blobs still take.
    pub async fn compact(&self) -> Result<()> {
        match &self.home {
            Either::Local(volumes) => volumes.compact().await,
            Either::Remote(store) => store.delete_retired().await,
        }
    }

    /// Enters blobs in the index again, given their lengths, as far as they can be found. Tallies stay.
    pub async fn relocate(&self, metadata: &dyn Metadata, mut wanted: HashMap<BlobId, u64>) -> Result<()> {
        let mut commit = Commit::default();
        match self.volumes() {
            Some(volumes) => volumes.relocate(&mut wanted, &mut commit).await?,
            None => {
                for (id, length) in wanted {
                    commit.put(
                        local::place::index(id),
                        &local::place::Place { volume: 0, length, packed: None },
                    );
                }
            }
        }
        metadata.commit(commit).await
    }

    /// The bytes in the volumes that nothing names, and whether that is because the metadata is older.
    pub async fn unknown_data(&self) -> Result<(u64, bool)> {
        let Some(volumes) = self.volumes() else { return Ok((0, false)) };
        volumes.unknown_data().await
    }

    /// For volumes whose index is known to be right.
    pub async fn discard_unknown(&self) -> Result<()> {
        let Some(volumes) = self.volumes() else { return Ok(()) };
        volumes.discard_unknown().await
    }

    pub fn volume_states(&self) -> Vec<local::VolumeState> {
        self.volumes().map(local::Blobs::volume_states).unwrap_or_default()
    }

    /// Removes what nothing names, once it has been kept long enough.
    pub async fn sweep(&self) -> Result<()> {
        match &self.home {
            Either::Local(volumes) => volumes.sweep().await,
            Either::Remote(store) => store.sweep().await,
        }
    }

    pub fn is_nearly_full(&self) -> bool {
        self.volumes().is_some_and(local::Blobs::is_nearly_full)
    }

    /// Notes which volumes are there, and whether a disk that an upload needs has less than `floor` bytes free.
    pub async fn check_disks(&self, floor: u64) -> Result<()> {
        let Some(volumes) = self.volumes() else { return Ok(()) };
        volumes.check_disks(floor).await
    }

    /// The number of volumes, and the bytes of the blobs in the last one. An S3 store has none.
    pub async fn last_volume(&self) -> Result<(u64, u64)> {
        let Some(volumes) = self.volumes() else { return Ok((0, 0)) };
        volumes.last_volume().await
    }

    /// Sends new blobs to a new volume.
    pub async fn open_volume(&self) -> Result<()> {
        let Some(volumes) = self.volumes() else { return Ok(()) };
        volumes.open_volume().await
    }

    fn volumes(&self) -> Option<&local::Blobs> {
        match &self.home {
            Either::Local(volumes) => Some(volumes),
            Either::Remote(_) => None,
        }
    }
}
