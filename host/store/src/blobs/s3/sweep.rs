//! Chunks that the metadata does not know.
//!
//! A crash leaves some. But so does metadata that is older than the store, and then they are somebody's objects.
//! So they stay where they are for [`bounds::UNKNOWN_DATA_DAYS`], and newer metadata finds them there.

use futures_util::TryStreamExt;
use object_store::path::Path;
use weirgate_model::{BlobId, bounds};

use super::{S3Blobs, chunks};
use crate::blobs::place;
use crate::{Check, Commit, Error, Key, KeyReader, Result, Space};

/// Blobs in one commit.
const STEP: usize = 256;
/// Sweeps overlap by this many seconds, since the store's clock is not the gateway's.
const OVERLAP: u64 = 3600;
const KEPT_SECONDS: u64 = bounds::UNKNOWN_DATA_DAYS * 86_400;

/// Says that a sweep has deleted the blob. No commit can name it after that.
pub fn abandoned(id: BlobId) -> Key {
    abandoned_blobs().number(id.0)
}

pub fn abandoned_blobs() -> Key {
    Key::new(Space::System).text("abandoned")
}

/// Each is followed by a blob's id, and holds the second in which a sweep first saw its chunks.
pub fn unknown_blobs() -> Key {
    Key::new(Space::System).text("unknown-chunks")
}

/// Holds the second up to which sweeps have judged what was written.
pub fn swept_key() -> Key {
    Key::new(Space::System).text("swept")
}

impl S3Blobs {
    /// Looks at the blobs to which nothing was added for a grace period.
    pub async fn note_unknown(&self) -> Result<()> {
        let key = swept_key();
        let grace = self.grace.as_secs();
        let from = self.metadata.record::<u64>(&key).await?.map_or(0, |(_, second)| second);
        let until = self.clock.now().seconds().saturating_sub(grace);
        if until < from + grace {
            return Ok(());
        }
        // A blob that an earlier sweep found in the index leaves it only after its chunks have gone.
        let unjudged = from.saturating_sub(OVERLAP)..until;
        let mut objects = self.remote.store.list(None);
        // The blob whose chunks are being listed, and the second in which the last of them was written.
        let mut listed = None::<(BlobId, u64)>;
        let mut commit = Commit::default();
        let mut found = 0_u64;
        loop {
            let object = self.remote.call(objects.try_next()).await?;
            let id = object.as_ref().and_then(|object| chunks::blob_of(&object.location));
            if let Some((whole, written)) = listed.take_if(|(listed, _)| Some(*listed) != id)
                && unjudged.contains(&written)
                && place::length(&*self.metadata, whole).await?.is_none()
                && self.metadata.get(&unknown_blobs().number(whole.0)).await?.is_none()
            {
                commit.put(unknown_blobs().number(whole.0), &self.clock.start_of_wait().seconds());
                found += 1;
            }
            if commit.writes.len() >= STEP {
                self.metadata.commit(std::mem::take(&mut commit)).await?;
            }
            let Some(object) = object else { break };
            if let Some(id) = id {
                let (_, written) = listed.get_or_insert((id, 0));
                *written = (*written).max(object.last_modified.timestamp().max(0) as u64);
            }
        }
        commit.put(key, &until);
        self.metadata.commit(commit).await?;
        if found > 0 {
            tracing::warn!(
                blobs = found,
                "the blob store holds data that the metadata does not know, from a crash or from newer metadata; \
                 it is kept for {} days",
                bounds::UNKNOWN_DATA_DAYS
            );
        }
        Ok(())
    }

    /// A blob that cannot be deleted holds up no other.
    pub async fn delete_long_unknown(&self) -> Result<()> {
        let mut rest = unknown_blobs().range();
        let mut outcome = Ok(());
        loop {
            let page = self.metadata.records::<u64>(&rest, STEP).await?;
            let Some((last, _)) = page.last() else { return outcome };
            rest = rest.after(Some(last.clone()));
            for (key, seen) in page {
                if seen.saturating_add(KEPT_SECONDS) <= self.clock.now().seconds() {
                    outcome = outcome.and(self.delete_unknown(key).await);
                    self.remote.check_reachable()?;
                }
            }
        }
    }

    async fn delete_unknown(&self, key: Key) -> Result<()> {
        let mut fields = KeyReader::new(key.as_bytes());
        let _name = fields.text()?;
        let id = BlobId(fields.number()?);
        // Of this commit and a stalled upload's own, only one can pass.
        let mut claim = Commit { checks: vec![Check::Version(place::index(id), None)], ..Commit::default() };
        claim.put(abandoned(id), &());
        match self.metadata.commit(claim).await {
            Ok(()) => self.remote.remove(self.chunks_of(id).await?).await?,
            Err(Error::Conflict) => {}
            Err(error) => return Err(error),
        }
        let mut done = Commit::default();
        done.delete(key);
        self.metadata.commit(done).await
    }

    async fn chunks_of(&self, id: BlobId) -> Result<Vec<Path>> {
        let (folder, stem) = chunks::folder_and_stem(id);
        let mut objects = self.remote.store.list_with_offset(Some(&folder), &stem);
        let mut paths = Vec::new();
        while let Some(object) = self.remote.call(objects.try_next()).await? {
            match chunks::blob_of(&object.location) {
                Some(other) if other.0 > id.0 => break,
                Some(same) if same == id => paths.push(object.location),
                _ => {}
            }
        }
        Ok(paths)
    }
}
