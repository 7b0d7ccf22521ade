//! The damage that is known of: what checks have found, and what reads have met since.

use std::collections::HashSet;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use weirgate_model::bounds::DAMAGE_NOTES;
use weirgate_model::{BlobId, Record};
use weirgate_store::{Key, KeyRange};

use super::Storage;
use crate::{Result, keys};

/// The blobs that have failed a read, until that is recorded.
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

impl Storage<'_> {
    /// Replaces what is known of the records in `checked`.
    pub(crate) async fn note_findings(self, checked: KeyRange, damaged: &[Key]) -> Result<()> {
        let mut txn = self.0.begin();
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

    pub(crate) async fn damage_found(self) -> Result<u64> {
        Ok(self.0.metadata.records::<()>(&keys::damage().range(), DAMAGE_NOTES).await?.len() as u64)
    }

    pub(crate) async fn damage_met(self) -> Result<u64> {
        let mut blobs = self.0.failed_blobs.0.lock().clone();
        blobs.extend(self.recorded_failed_reads().await?);
        Ok(self.0.metadata.known_damage() + blobs.len() as u64)
    }

    async fn recorded_failed_reads(self) -> Result<Vec<BlobId>> {
        let records = self.0.metadata.records::<u64>(&keys::failed_reads().range(), DAMAGE_NOTES).await?;
        Ok(records.into_iter().map(|(_, id)| BlobId(id)).collect())
    }

    /// A blob that is gone may just have been deleted.
    pub(crate) async fn note_failed_read(self, blob: BlobId, error: &weirgate_store::Error) {
        if error.is_damage() && self.0.blobs.length(blob).await.is_ok() {
            let mut blobs = self.0.failed_blobs.0.lock();
            if blobs.len() < DAMAGE_NOTES {
                blobs.insert(blob);
            }
        }
    }

    /// For blobs that a check is about to read, since it notes whichever are damaged.
    pub(crate) async fn forget_failed_reads(self, blobs: &HashSet<BlobId>) -> Result<()> {
        self.0.failed_blobs.0.lock().retain(|blob| !blobs.contains(blob));
        let mut txn = self.0.begin();
        for blob in self.recorded_failed_reads().await?.into_iter().filter(|blob| blobs.contains(blob)) {
            txn.delete(keys::failed_reads().number(blob.0));
        }
        txn.commit().await
    }

    /// For a gateway that stops.
    pub(crate) async fn keep_failed_reads(self) {
        let is_due = !self.0.failed_blobs.0.lock().is_empty();
        if is_due && let Err(error) = self.review_damage().await {
            tracing::warn!(%error, "the damage that reads have met cannot be recorded");
        }
    }

    /// Records the failed reads, and forgets the damaged objects that have been deleted since.
    pub async fn review_damage(self) -> Result<()> {
        let mut txn = self.0.begin();
        let recorded = self.recorded_failed_reads().await?;
        let met = self.0.failed_blobs.0.lock().clone();
        for blob in met.iter().take(DAMAGE_NOTES - recorded.len()) {
            txn.put(keys::failed_reads().number(blob.0), &blob.0);
        }
        for blob in met.iter().chain(&recorded) {
            if matches!(self.0.blobs.length(*blob).await, Err(weirgate_store::Error::BlobGone)) {
                txn.delete(keys::failed_reads().number(blob.0));
            }
        }
        for (key, Noted { record }) in txn.scan(&keys::damage().range(), DAMAGE_NOTES).await? {
            let record = Key::from_bytes(&record);
            if record.space().is_some() && matches!(self.0.metadata.get(&record).await, Ok(None)) {
                txn.delete(key);
            }
        }
        txn.commit().await?;
        self.0.failed_blobs.0.lock().retain(|blob| !met.contains(blob));
        Ok(())
    }
}
