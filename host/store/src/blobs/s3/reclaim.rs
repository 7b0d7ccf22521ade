//! Giving space back in a store that other gateways read and write too. Any number may do so at once.

use futures_util::future;
use weirgate_model::BlobId;

use super::S3Blobs;
use super::chunks::{self, CHUNK};
use crate::blobs::place;
use crate::{Commit, Key, KeyReader, Result, Space};

/// Blobs in one commit.
const STEP: usize = 256;
/// The most keys that S3 deletes in one request.
const KEYS: usize = 1000;

/// Each is followed by the time at which its grace period began, and by the blob's id.
pub fn retired_blobs() -> Key {
    Key::new(Space::System).text("retired")
}

struct Retired {
    key: Key,
    id: BlobId,
    chunks: u64,
}

impl S3Blobs {
    /// Starts the grace period of blobs that nothing names any more, and with that applies `commit`.
    pub async fn retire(&self, ids: &[BlobId], mut commit: Commit) -> Result<()> {
        let now = self.clock.now().micros();
        ids.iter().for_each(|id| commit.put(retired_blobs().number(now).number(id.0), &()));
        self.metadata.commit(commit).await
    }

    /// Deletes the blobs whose grace has run out. One that the store will not delete holds up no other.
    pub async fn delete_retired(&self) -> Result<()> {
        let until = self.clock.now().micros().saturating_sub(self.grace.as_micros() as u64);
        let mut due = retired_blobs().range().ending_before(retired_blobs().number(until));
        let mut outcome = Ok(());
        loop {
            let page = self.metadata.records::<()>(&due, STEP).await?;
            let Some((last, ())) = page.last() else { return outcome };
            due = due.after(Some(last.clone()));
            let blobs = future::try_join_all(page.into_iter().map(|(key, ())| self.look_up(key))).await?;
            if self.delete_all(&blobs).await.is_err() {
                for blob in blobs.chunks(1) {
                    self.remote.check_reachable()?;
                    outcome = outcome.and(self.delete_all(blob).await);
                }
            }
        }
    }

    async fn look_up(&self, key: Key) -> Result<Retired> {
        let mut fields = KeyReader::new(key.as_bytes());
        let _name = fields.text()?;
        let _when = fields.number()?;
        let id = BlobId(fields.number()?);
        let length = place::length(&*self.metadata, id).await?.unwrap_or(0);
        Ok(Retired { chunks: length.div_ceil(CHUNK), key, id })
    }

    /// Chunks go first, so a crash only repeats the work.
    async fn delete_all(&self, blobs: &[Retired]) -> Result<()> {
        let mut commit = Commit::default();
        let mut paths = Vec::new();
        for blob in blobs {
            commit.delete(place::index(blob.id));
            commit.delete(blob.key.clone());
            paths.extend(chunks::paths(blob.id, blob.chunks));
            if paths.len() >= KEYS {
                self.remote.remove(std::mem::take(&mut paths)).await?;
            }
        }
        self.remote.remove(paths).await?;
        self.metadata.commit(commit).await
    }
}
