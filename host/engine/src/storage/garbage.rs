//! Data that no object names any more. The commit that drops it queues it, and it outlives its readers.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use weirgate_model::{Content, PartList, UploadId};
use weirgate_store::{Commit, Key, Space};

use crate::{Engine, Error, Result, Txn, keys};

/// Queue entries in one commit.
const STEP: usize = 256;

/// The part lists that are being read. A single blob needs no pin, as its reader has its file open.
#[derive(Default)]
pub(crate) struct Pins(Mutex<HashMap<UploadId, Use>>);

enum Use {
    Readers(usize),
    Collector,
}

/// Keeps a part list from the collector; or, held by the collector, from new readers.
pub(crate) struct Pin {
    engine: Arc<Engine>,
    id: UploadId,
}

impl Drop for Pin {
    fn drop(&mut self) {
        let mut pins = self.engine.pins.0.lock();
        match pins.get_mut(&self.id) {
            Some(Use::Readers(readers)) if *readers > 1 => *readers -= 1,
            _ => drop(pins.remove(&self.id)),
        }
    }
}

impl Txn {
    pub(crate) fn discard(&mut self, content: Content) {
        match content {
            Content::Blob(id) => self.put(keys::garbage(id.0), &content),
            Content::Parts(id) => self.put(keys::garbage(id.0), &content),
            Content::DeleteMarker | Content::Empty => {}
        }
    }
}

impl Engine {
    pub(crate) fn pin(self: &Arc<Self>, id: UploadId) -> Result<Pin> {
        match self.pins.0.lock().entry(id).or_insert(Use::Readers(0)) {
            Use::Readers(readers) => *readers += 1,
            Use::Collector => return Err(Error::DataGone),
        }
        Ok(Pin { engine: self.clone(), id })
    }

    fn condemn(self: &Arc<Self>, id: UploadId) -> Option<Pin> {
        let mut pins = self.pins.0.lock();
        (!pins.contains_key(&id)).then(|| {
            pins.insert(id, Use::Collector);
            Pin { engine: self.clone(), id }
        })
    }

    /// Removes the data that nothing names, once it has been kept long enough. While a check has found damage,
    /// a missing record proves nothing, so it all stays.
    pub async fn sweep(&self) -> Result<()> {
        if self.damage_found().await? > 0 {
            return Ok(());
        }
        Ok(self.blobs.sweep().await?)
    }

    /// Finds out whether the volumes are there, and whether there is room for uploads.
    pub async fn check_disks(&self) -> Result<()> {
        Ok(self.blobs.check_disks(self.min_free_bytes).await?)
    }

    /// Gives back the room of deleted records, if there is much of it.
    pub async fn shrink_metadata(&self) -> Result<()> {
        let began = Instant::now();
        if self.metadata.shrink(false).await? {
            tracing::info!("the metadata file has been shrunk");
        } else {
            // Measuring a large file takes a while, and must not take more than a hundredth of the time.
            tokio::time::sleep(100 * began.elapsed()).await;
        }
        Ok(())
    }

    /// The same, however little there is to gain.
    pub async fn rebuild_metadata(&self) -> Result<()> {
        Ok(self.metadata.shrink(true).await.map(drop)?)
    }

    /// Works through the queue once, and then compacts the packs that this has thinned.
    pub async fn collect_garbage(self: &Arc<Self>) -> Result<()> {
        let mut rest = Key::new(Space::Garbage).range();
        loop {
            let queued = self.metadata.records::<Content>(&rest, STEP).await?;
            if queued.is_empty() {
                return Ok(self.blobs.compact().await?);
            }
            // After the queue has been read: see `backup::lending`.
            if self.running_backups().await? > 0 {
                return Ok(());
            }
            let (mut commit, mut blobs, mut condemned) = (Commit::default(), Vec::new(), Vec::new());
            for (key, content) in queued {
                rest = rest.after(Some(key.clone()));
                match content {
                    Content::Blob(id) => blobs.push(id),
                    Content::Parts(id) => {
                        let Some(pin) = self.condemn(id) else { continue };
                        condemned.push(pin);
                        let list = self.metadata.record::<PartList>(&keys::part_list(id)).await?;
                        blobs.extend(list.iter().flat_map(|(_, list)| &list.0).filter_map(|part| part.blob));
                        commit.delete(keys::part_list(id));
                    }
                    Content::DeleteMarker | Content::Empty => {}
                }
                commit.delete(key);
                if blobs.len() >= STEP {
                    break;
                }
            }
            if !commit.changes_nothing() {
                self.blobs.delete(&blobs, commit).await?;
            }
        }
    }
}
