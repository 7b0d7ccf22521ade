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

use super::place::Place;
use super::s3::{self, S3Blobs, S3Location, S3Store};
use crate::{BlobStore, Commit, Error, Ids, Key, KeyReader, Metadata, Result, Space};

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

impl S3Location {
    /// Whether an installation's blobs are here. It fails if they are in another S3 store.
    pub async fn is_in_use(&self, metadata: &dyn Metadata) -> Result<bool> {
        match s3::location(metadata).await? {
            Some(other) if other != *self => Err(s3::elsewhere(&other)),
            found => Ok(found.is_some()),
        }
    }

    /// Once `commit` has taken effect, the installation's blobs are the ones here.
    pub fn put_in_use(&self, commit: &mut Commit) {
        commit.put(s3::location_key(), self);
    }
}

/// Reads each copy back. `done` hears of the bytes as they are dealt with.
pub async fn copy_to_s3(
    source: &dyn BlobStore,
    store: &S3Store,
    metadata: &Arc<dyn Metadata>,
    ids: Arc<dyn Ids>,
    clock: Arc<dyn Clock>,
    done: &dyn Fn(u64),
) -> Result<Copied> {
    let target = &Arc::new(S3Blobs::reach(store, metadata.clone(), ids, clock, true).await?);
    let earlier = target.migrated_up_to().await?.map_or(0, |id| id.0);
    let snapshot = metadata.snapshot().await?;
    let mut rest = Key::new(Space::Blob).range();
    let mut copied = Copied::default();
    let mut last = 0;
    let mut noted = Instant::now();
    while let Some(page) = snapshot.next_page(&mut rest).await? {
        let copy = |(key, value): (Key, Result<Vec<u8>>)| async move {
            let id = BlobId(KeyReader::new(key.as_bytes()).number()?);
            let length = Place::decode(&value?)?.length;
            let was_there = id.0 <= earlier && has_end_of(target, id, length).await?;
            if was_there {
                done(length);
            } else {
                copy_one(source, target, id, length, done).await?;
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
                target.set_migrated_up_to(id).await?;
                noted = Instant::now();
            }
        }
    }
    if last > earlier {
        target.set_migrated_up_to(BlobId(last)).await?;
    }
    Ok(copied)
}

async fn copy_one(
    source: &dyn BlobStore,
    target: &Arc<S3Blobs>,
    id: BlobId,
    length: u64,
    done: &dyn Fn(u64),
) -> Result<()> {
    let missing = |error| match error {
        Error::BlobGone => Error::Damaged(format!("blob {:016x} is missing", id.0)),
        other => other,
    };
    let mut reader = source.reader(id, 0..length).await.map_err(missing)?;
    let mut writer = target.clone().writer_for(id)?;
    let mut digest = Digest::new(CrcAlgorithm::Crc64Nvme);
    while let Some(piece) = reader.next().await? {
        digest.update(&piece);
        writer.write(&piece).await?;
        done(piece.len() as u64);
    }
    let copy = writer.finish().await?;
    if digest_of(target, id, 0..length).await? != Some(digest.finalize()) {
        return Err(Error::Unusable(format!("the S3 store did not give blob {:016x} back whole", id.0)));
    }
    copy.keep();
    Ok(())
}

async fn has_end_of(target: &S3Blobs, id: BlobId, length: u64) -> Result<bool> {
    Ok(digest_of(target, id, length.saturating_sub(1)..length).await?.is_some())
}

/// `None` if the range is missing or damaged.
async fn digest_of(target: &S3Blobs, id: BlobId, range: Range<u64>) -> Result<Option<u64>> {
    let read = async {
        let mut reader = target.reader(id, range).await?;
        let mut digest = Digest::new(CrcAlgorithm::Crc64Nvme);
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
