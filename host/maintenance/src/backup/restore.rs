//! Filling an empty store from an archive.

use std::path::Path;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use serde::Serialize;
use weirgate_engine::raw::{Origin, keys, restoring_key};
use weirgate_engine::{Error, Options, Result, random};
use weirgate_model::Record;
use weirgate_store::{BlobStore, Commit, DataDir, Database, DiskBlobs, Key, Loader};

use super::archive::{CopyReader, RECORDS};
use super::blob_refs::{BlobRef, blob_refs};
use super::folder::{names_in, refusal};
use super::record_file::{RecordIndex, RecordReader};
use super::{Archive, Manifest, READ_AHEAD};
use crate::Event;
use crate::damage::describe;

/// Ids that the original may have given out since the backup, as versions and uploads, are passed over.
const LEAP: u64 = 1 << 36;

#[derive(Debug, Serialize)]
pub struct Restored {
    pub time: String,
    pub records: u64,
    pub bytes: u64,
    /// Blobs that the backup lacks, or has only a damaged copy of.
    pub lost_blobs: u64,
    /// Records and blobs that were damaged when the backup was made.
    pub left_out: u64,
    /// The master key came with the backup, and is in the data directory now.
    pub has_master_key: bool,
}

/// Makes the installation that `options` describe. All that can refuse it comes before the first write.
pub async fn restore(archive: &dyn Archive, options: &Options, report: &dyn Fn(Event)) -> Result<Restored> {
    let manifest = archive.completed().await?;
    if !names_in(&options.data_dir)?.is_empty() {
        return Err(refusal(&options.data_dir, "is not empty; restore into a new or empty folder"));
    }
    let master_key = match options.master_key.clone() {
        None => archive.master_key(manifest.snapshot).await?,
        given => given,
    };
    let master_key = master_key
        .ok_or_else(|| archive.refusal("holds no master key; give the gateway's in WEIRGATE_MASTER_KEY"))?;
    if !manifest.opens_with(&master_key) {
        let why = format!("holds a backup of {}, when the gateway had another master key", manifest.time);
        return Err(archive.refusal(&why));
    }
    archive.fetch_snapshot(manifest.snapshot).await?;
    let records = archive.snapshot_folder(manifest.snapshot).join(RECORDS);
    if RecordIndex::of(&records)?.records != manifest.records {
        return Err(Error::damaged("the backup lacks some of its records"));
    }

    let (directory, metadata) = DataDir::open(options.file_system.clone(), &options.data_dir)?;
    directory.set_format(manifest.format)?;
    let Database { metadata, coordination } = Database::embedded(metadata);
    let mut loader = Loader::new(metadata.clone());
    loader.put(restoring_key(), ().encode());
    loader.flush().await?;
    load_records(&records, &mut loader, report).await?;
    report(Event::Total(manifest.bytes));
    let ids = coordination.open_ids().await?;
    let blobs: Arc<dyn BlobStore> =
        Arc::new(DiskBlobs::open(&directory, metadata.clone(), ids, options.clock.clone()).await?);
    let lost_blobs = load_blobs(archive, &records, &blobs, &mut loader, report).await?;

    let has_master_key = options.master_key.is_none();
    if has_master_key {
        master_key.store(directory.disk(), directory.path())?;
    }
    let mut commit = Commit::default();
    commit.delete(restoring_key());
    let origin = Origin { lineage: u64::from_be_bytes(random::bytes()), proof: manifest.proof.clone() };
    commit.put(Origin::key(), &origin);
    metadata.commit(commit).await?;
    metadata.close().await;
    let Manifest { time, records, bytes, left_out, .. } = manifest;
    Ok(Restored { time, records, bytes, lost_blobs, left_out, has_master_key })
}

async fn load_records(path: &Path, loader: &mut Loader, report: &dyn Fn(Event)) -> Result<()> {
    let mut file = RecordReader::open(path)?;
    let next_id = keys::system("next-id");
    while let Some(page) = file.next_page()? {
        report(Event::Records(page.records.len() as u64));
        for (key, value) in page.records {
            let key = Key::from_bytes(key);
            let value = if key == next_id { (u64::decode(value)? + LEAP).encode() } else { value.to_vec() };
            loader.put(key, value);
        }
        loader.flush_if_full().await?;
    }
    Ok(loader.flush().await?)
}

/// Answers with the number of blobs that are lost.
async fn load_blobs(
    archive: &dyn Archive,
    path: &Path,
    blobs: &Arc<dyn BlobStore>,
    loader: &mut Loader,
    report: &dyn Fn(Event),
) -> Result<u64> {
    let mut file = RecordReader::open(path)?;
    let mut lost = 0;
    while let Some(page) = file.next_page()? {
        let wanted = page.records.into_iter().map(|(key, value)| blob_refs(key, value));
        let wanted = wanted.collect::<Result<Vec<_>>>()?.concat();
        let open = async |blob_ref: BlobRef| (blob_ref, archive.read(&blob_ref).await);
        let mut copies = stream::iter(wanted).map(open).buffered(READ_AHEAD);
        while let Some((blob_ref, copy)) = copies.next().await {
            if let Some(why) = load_blob(copy, &blob_ref, blobs, loader, report).await? {
                lost += 1;
                report(Event::Damage(format!("blob {:016x} is lost: {why}", blob_ref.blob.0)));
            }
            loader.flush_if_full().await?;
        }
    }
    loader.flush().await?;
    Ok(lost)
}

/// Answers with what is wrong with the backup's copy, if anything is. The target's errors end the restore.
async fn load_blob(
    copy: weirgate_store::Result<Option<Box<dyn CopyReader>>>,
    blob_ref: &BlobRef,
    blobs: &Arc<dyn BlobStore>,
    loader: &mut Loader,
    report: &dyn Fn(Event),
) -> Result<Option<String>> {
    let lost = |error: weirgate_store::Error| {
        if error.is_damage() {
            Ok(Some(format!("in the backup, {}", describe(blob_ref.blob, &error))))
        } else {
            Err(error.into())
        }
    };
    let mut reader = match copy {
        Ok(Some(reader)) => reader,
        Ok(None) => return Ok(Some("it is not in the backup".into())),
        Err(error) => return lost(error),
    };
    let mut writer = blobs.clone().writer_for(blob_ref.blob)?;
    let mut length = 0;
    loop {
        let piece = match reader.next().await {
            Ok(Some(piece)) => piece,
            Ok(None) => break,
            Err(error) => return lost(error),
        };
        writer.write(&piece).await?;
        report(Event::Bytes((piece.len() as u64).min(blob_ref.size.saturating_sub(length))));
        length += piece.len() as u64;
    }
    loader.add_blob(writer, length);
    Ok(None)
}
