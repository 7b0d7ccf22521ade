//! Copying all blobs from the volumes to an S3 store. The volumes stay as they are.
//!
//! Blobs go in the order of their ids. A gateway that runs between two attempts makes only higher ones,
//! and what it deletes is left to the store's sweeps.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crc_fast::{CrcAlgorithm, Digest};
use futures_util::{StreamExt, TryStreamExt, stream};
use weirgate_model::{BlobId, Clock, Record};

use super::remote::{self, Remote};
use super::transfer::Either;
use super::{Blobs, S3Location, S3Store};
use crate::blobs::place::Place;
use crate::{Commit, Error, Key, KeyReader, Metadata, Result, Space};

/// Blobs that are copied side by side.
const AT_ONCE: usize = 16;
const NOTE_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, Default, Clone, Copy)]
pub struct Copied {
    pub blobs: u64,
    pub bytes: u64,
    /// Of those bytes, the ones that an earlier attempt had copied.
    pub earlier_bytes: u64,
}

impl Blobs {
    /// Whether an installation's blobs are in `location`. It fails if they are in another S3 store.
    pub async fn are_in(metadata: &dyn Metadata, location: &S3Location) -> Result<bool> {
        match remote::location(metadata).await? {
            Some(other) if other != *location => Err(remote::elsewhere(&other)),
            found => Ok(found.is_some()),
        }
    }

    /// Once `commit` has taken effect, the installation's blobs are those in `location`.
    pub fn switch_to(location: &S3Location, commit: &mut Commit) {
        commit.put(remote::location_key(), location);
    }

    /// Reads each copy back. `done` hears of the bytes as they are dealt with.
    pub async fn copy_to(
        &self,
        store: &S3Store,
        metadata: &Arc<dyn Metadata>,
        clock: Arc<dyn Clock>,
        done: &dyn Fn(u64),
    ) -> Result<Copied> {
        let remote = Remote::reach(store, metadata.clone(), clock, true).await?;
        let target = &Self { home: Either::Remote(remote.clone()), ids: self.ids.clone() };
        let earlier = remote.migrated_up_to().await?.map_or(0, |id| id.0);
        let (snapshot, mut rest) = (metadata.snapshot().await?, Key::new(Space::Blob).range());
        let (mut copied, mut last, mut noted) = (Copied::default(), 0, Instant::now());
        while let Some(page) = snapshot.next_page(&mut rest).await? {
            let copy = |(key, value): (Key, Result<Vec<u8>>)| async move {
                let id = BlobId(KeyReader::new(key.as_bytes()).number()?);
                let length = Place::decode(&value?)?.length;
                let was_there = id.0 <= earlier && target.has_end_of(id, length).await?;
                if was_there {
                    done(length);
                } else {
                    self.copy_one(target, id, length, done).await?;
                }
                Ok::<_, Error>((id, length, was_there))
            };
            let mut copies = stream::iter(page).map(copy).buffered(AT_ONCE);
            while let Some((id, length, was_there)) = copies.try_next().await? {
                copied.blobs += 1;
                copied.bytes += length;
                copied.earlier_bytes += if was_there { length } else { 0 };
                last = id.0;
                if last > earlier && noted.elapsed() >= NOTE_EVERY {
                    remote.set_migrated_up_to(id).await?;
                    noted = Instant::now();
                }
            }
        }
        if last > earlier {
            remote.set_migrated_up_to(BlobId(last)).await?;
        }
        Ok(copied)
    }

    async fn copy_one(&self, target: &Self, id: BlobId, length: u64, done: &dyn Fn(u64)) -> Result<()> {
        let missing = |error| match error {
            Error::BlobGone => Error::Damaged(format!("blob {:016x} is missing", id.0)),
            other => other,
        };
        let mut reader = self.reader(id, 0..length).await.map_err(missing)?;
        let (mut writer, mut digest) = (target.writer_for(id)?, Digest::new(CrcAlgorithm::Crc64Nvme));
        while let Some(piece) = reader.next().await? {
            digest.update(&piece);
            writer.write(&piece).await?;
            done(piece.len() as u64);
        }
        let copy = writer.finish().await?;
        if target.digest(id, 0..length).await? != Some(digest.finalize()) {
            return Err(Error::Unusable(format!("the S3 store did not give blob {:016x} back whole", id.0)));
        }
        copy.keep();
        Ok(())
    }

    async fn has_end_of(&self, id: BlobId, length: u64) -> Result<bool> {
        Ok(self.digest(id, length.saturating_sub(1)..length).await?.is_some())
    }

    /// `None` if the range is missing or damaged.
    async fn digest(&self, id: BlobId, range: Range<u64>) -> Result<Option<u64>> {
        let read = async {
            let (mut reader, mut digest) =
                (self.reader(id, range).await?, Digest::new(CrcAlgorithm::Crc64Nvme));
            while let Some(piece) = reader.next().await? {
                digest.update(&piece);
            }
            Ok::<_, Error>(digest.finalize())
        };
        match read.await {
            Err(error) if error.is_damage() => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}
