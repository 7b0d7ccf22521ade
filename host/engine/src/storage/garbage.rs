//! Data that no object names any more. The commit that drops it queues it, and it outlives its readers.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use weirgate_model::{Content, PartList, UploadId};
use weirgate_store::{Commit, Key, Space};

use super::Storage;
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

impl Storage<'_> {
    pub(crate) fn pin(self, id: UploadId) -> Result<Pin> {
        match self.0.pins.0.lock().entry(id).or_insert(Use::Readers(0)) {
            Use::Readers(readers) => *readers += 1,
            Use::Collector => return Err(Error::DataGone),
        }
        Ok(Pin { engine: self.0.shared(), id })
    }

    fn lock_for_collector(self, id: UploadId) -> Option<Pin> {
        let mut pins = self.0.pins.0.lock();
        (!pins.contains_key(&id)).then(|| {
            pins.insert(id, Use::Collector);
            Pin { engine: self.0.shared(), id }
        })
    }

    /// Works through the queue once, and then compacts the packs that this has thinned.
    pub async fn collect_garbage(self) -> Result<()> {
        let mut rest = Key::new(Space::Garbage).range();
        loop {
            let queued = self.0.metadata.records::<Content>(&rest, STEP).await?;
            if queued.is_empty() {
                return Ok(self.0.blobs.compact().await?);
            }
            // After the queue has been read: see `holds`.
            if self.count_backup_holds().await? > 0 {
                return Ok(());
            }
            let mut commit = Commit::default();
            let mut blobs = Vec::new();
            let mut locked = Vec::new();
            for (key, content) in queued {
                rest = rest.after(Some(key.clone()));
                match content {
                    Content::Blob(id) => blobs.push(id),
                    Content::Parts(id) => {
                        let Some(pin) = self.lock_for_collector(id) else { continue };
                        locked.push(pin);
                        let list = self.0.metadata.record::<PartList>(&keys::part_list(id)).await?;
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
                self.0.blobs.delete(&blobs, commit).await?;
            }
        }
    }
}
