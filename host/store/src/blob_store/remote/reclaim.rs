//! Giving space back in a store that other gateways read and write too. Any number may do so at once.

use futures_util::{StreamExt, TryStreamExt, future, stream};
use object_store::path::Path;
use weirgate_model::BlobId;

use super::Remote;
use super::chunks::{self, CHUNK};
use crate::blobs::place::{self, Place};
use crate::{Check, Commit, Error, Key, KeyReader, Result, Space};

/// Blobs in one commit.
const STEP: usize = 256;
/// The most keys that S3 deletes in one request.
const KEYS: usize = 1000;
/// Sweeps overlap by this many seconds, since the store's clock is not the gateway's.
const OVERLAP: u64 = 3600;

/// Says that a sweep took the blob for an orphan. No commit can name it after that.
pub fn abandoned(id: BlobId) -> Key {
    abandoned_blobs().number(id.0)
}

pub fn abandoned_blobs() -> Key {
    Key::new(Space::System).text("abandoned")
}

/// Each is followed by the time at which its grace period began, and by the blob's id.
pub fn retired_blobs() -> Key {
    Key::new(Space::System).text("retired")
}

/// Holds the second up to which sweeps have judged what was written.
pub fn swept_key() -> Key {
    Key::new(Space::System).text("swept")
}

/// The chunks of one blob that a listing showed, and the second in which the last was written.
struct Listed {
    id: BlobId,
    paths: Vec<Path>,
    written: u64,
}

impl Remote {
    /// Starts the grace period of blobs that nothing names any more, and with that applies `commit`.
    pub async fn retire(&self, ids: &[BlobId], mut commit: Commit) -> Result<()> {
        let now = self.clock.now().micros();
        ids.iter().for_each(|id| commit.put(retired_blobs().number(now).number(id.0), &()));
        self.metadata.commit(commit).await
    }

    /// Deletes the blobs whose grace has run out. Chunks go first, so a crash only repeats the work.
    pub async fn delete_retired(&self) -> Result<()> {
        let until = self.clock.now().micros().saturating_sub(self.grace.as_micros() as u64);
        let due = retired_blobs().range().ending_before(retired_blobs().number(until));
        loop {
            let (mut commit, mut lookups) = (Commit::default(), Vec::new());
            for (key, ()) in self.metadata.records::<()>(&due, STEP).await? {
                let id = retired_blob(&key)?;
                lookups.push(async move { Ok::<_, Error>((id, self.length(id).await?.unwrap_or(0))) });
                commit.delete(place::index(id));
                commit.delete(key);
            }
            if lookups.is_empty() {
                return Ok(());
            }
            let mut paths = Vec::new();
            for (id, length) in future::try_join_all(lookups).await? {
                paths.extend(chunks::paths(id, length.div_ceil(CHUNK)));
                if paths.len() >= KEYS {
                    self.remove(std::mem::take(&mut paths)).await?;
                }
            }
            self.remove(paths).await?;
            self.metadata.commit(commit).await?;
        }
    }

    /// Removes chunks that no commit names, and to whose blob nothing was added for a grace period.
    pub async fn sweep(&self) -> Result<()> {
        let (key, grace) = (swept_key(), self.grace.as_secs());
        let from = self.metadata.record::<u64>(&key).await?.map_or(0, |(_, second)| second);
        let until = self.clock.now().seconds().saturating_sub(grace);
        if until < from + grace {
            return Ok(());
        }
        // A blob that an earlier sweep found in the index leaves it only after its chunks have gone.
        let unjudged = from.saturating_sub(OVERLAP)..until;
        let (mut objects, mut blob) = (self.link.store.list(None), None::<Listed>);
        loop {
            let object = self.link.call(objects.try_next()).await?;
            let id = object.as_ref().and_then(|object| chunks::blob_of(&object.location));
            if let Some(whole) = blob.take_if(|blob| Some(blob.id) != id)
                && unjudged.contains(&whole.written)
            {
                self.remove_if_orphan(whole).await?;
            }
            let Some(object) = object else { break };
            if let Some(id) = id {
                let blob = blob.get_or_insert(Listed { id, paths: Vec::new(), written: 0 });
                blob.written = blob.written.max(object.last_modified.timestamp().max(0) as u64);
                blob.paths.push(object.location);
            }
        }
        let mut commit = Commit::default();
        commit.put(key, &until);
        self.metadata.commit(commit).await
    }

    /// Of this commit and the upload's own, only one can pass. So safety does not rest on any clock.
    async fn remove_if_orphan(&self, blob: Listed) -> Result<()> {
        if self.length(blob.id).await?.is_some() {
            return Ok(());
        }
        let mut commit = Commit::default();
        commit.checks.push(Check::Version(place::index(blob.id), None));
        commit.put(abandoned(blob.id), &());
        match self.metadata.commit(commit).await {
            Ok(()) => self.remove(blob.paths).await,
            Err(Error::Conflict) => Ok(()),
            Err(error) => Err(error),
        }
    }

    pub async fn length(&self, id: BlobId) -> Result<Option<u64>> {
        Ok(self.metadata.record::<Place>(&place::index(id)).await?.map(|(_, place)| place.length))
    }

    /// Removing what is already gone succeeds.
    pub(super) async fn remove(&self, paths: Vec<Path>) -> Result<()> {
        let mut outcomes = self.link.store.delete_stream(stream::iter(paths).map(Ok).boxed());
        loop {
            let more = async {
                match outcomes.try_next().await {
                    Err(object_store::Error::NotFound { .. }) => Ok(true),
                    outcome => outcome.map(|path| path.is_some()),
                }
            };
            if !self.link.call(more).await? {
                return Ok(());
            }
        }
    }
}

fn retired_blob(key: &Key) -> Result<BlobId> {
    let mut fields = KeyReader::new(key.as_bytes());
    let (_name, _when, id) = (fields.text()?, fields.number()?, fields.number()?);
    Ok(BlobId(id))
}
