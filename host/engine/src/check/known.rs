//! The damage that is known of: what checks have found, in records, and what reads have met, in memory.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use weirgate_model::bounds::DAMAGE_NOTES;
use weirgate_model::{BlobId, Record};
use weirgate_store::{Key, KeyRange};

use crate::{Engine, Result, keys};

/// The blobs that failed a read since a check last read them.
#[derive(Default)]
pub(crate) struct FailedBlobs(Mutex<HashSet<BlobId>>);

/// A check has found something wrong at the record whose key follows [`keys::damage`].
#[derive(Serialize, Deserialize)]
struct Noted {
    record: Vec<u8>,
}

impl Record for Noted {}

fn note_key(record: &Key) -> Key {
    Key::from_bytes(&[keys::damage().as_bytes(), record.as_bytes()].concat())
}

impl Engine {
    /// Replaces what is known of the records in `checked`.
    pub(super) async fn note_findings(self: &Arc<Self>, checked: KeyRange, damaged: &[Key]) -> Result<()> {
        let mut txn = self.begin();
        let notes = KeyRange { start: note_key(&checked.start), end: note_key(&checked.end) };
        for (key, _) in txn.scan::<Noted>(&notes, usize::MAX).await? {
            txn.delete(key);
        }
        if !damaged.is_empty() {
            let others = txn.scan::<Noted>(&keys::damage().range(), DAMAGE_NOTES).await?.len();
            for record in damaged.iter().take(DAMAGE_NOTES - others) {
                txn.put(note_key(record), &Noted { record: record.as_bytes().into() });
            }
        }
        txn.commit().await
    }

    pub(crate) async fn damage_found(&self) -> Result<u64> {
        Ok(self.metadata.records::<()>(&keys::damage().range(), DAMAGE_NOTES).await?.len() as u64)
    }

    pub(crate) fn damage_met(&self) -> u64 {
        self.metadata.known_damage() + self.failed_blobs.0.lock().len() as u64
    }

    /// A blob that is gone may just have been deleted.
    pub(crate) async fn note_failed_read(&self, blob: BlobId, error: &weirgate_store::Error) {
        if error.is_damage() && self.blobs.length(blob).await.is_ok() {
            let mut blobs = self.failed_blobs.0.lock();
            if blobs.len() < DAMAGE_NOTES {
                blobs.insert(blob);
            }
        }
    }

    /// For blobs that a check is about to read, since it notes whichever are damaged.
    pub(super) fn forget_failed_reads(&self, blobs: impl Iterator<Item = BlobId>) {
        let mut failed = self.failed_blobs.0.lock();
        for blob in blobs {
            failed.remove(&blob);
        }
    }

    /// Forgets the damaged objects that have been deleted since.
    pub async fn review_damage(self: &Arc<Self>) -> Result<()> {
        let blobs = self.failed_blobs.0.lock().clone();
        for blob in blobs {
            if matches!(self.blobs.length(blob).await, Err(weirgate_store::Error::BlobGone)) {
                self.failed_blobs.0.lock().remove(&blob);
            }
        }
        let mut txn = self.begin();
        for (key, Noted { record }) in txn.scan(&keys::damage().range(), DAMAGE_NOTES).await? {
            let record = Key::from_bytes(&record);
            if record.space().is_some() && matches!(self.metadata.get(&record).await, Ok(None)) {
                txn.delete(key);
            }
        }
        txn.commit().await
    }
}
