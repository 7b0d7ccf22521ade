//! Filling an empty store from an archive.

use std::path::Path;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use weirgate_model::Record;
use weirgate_store::{Blobs, Commit, DataDir, Ids, Key, Loader, Metadata};

use super::archive::{CopyReader, LABEL, RECORDS};
use super::folder::{names_in, refusal};
use super::holdings::{Holding, holdings};
use super::record_file::{RecordIndex, RecordReader};
use super::{Archive, Event, Manifest, READ_AHEAD};
use crate::check::describe;
use crate::{Error, Options, Result, keys, random};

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

/// The backup that an installation came from. It may replace that one and its own, and none that the
/// original has made since.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Origin {
    /// New with each restore.
    pub line: u64,
    pub proof: String,
}

impl Record for Origin {}

/// There from the first commit of a restore to its last.
fn restoring() -> Key {
    keys::system("restoring")
}

/// A gateway would take a backup's folder for empty, and its `data` for an installation.
pub(crate) fn refuse_archive(directory: &Path) -> Result<()> {
    match [directory.to_owned(), directory.join("..")].iter().any(|folder| folder.join(LABEL).exists()) {
        true => {
            Err(refusal(directory, "belongs to a backup; `weirgate restore` makes a data directory of it"))
        }
        false => Ok(()),
    }
}

pub(crate) async fn refuse_half_restored(
    metadata: &(dyn Metadata + 'static),
    directory: &Path,
) -> Result<()> {
    match metadata.get(&restoring()).await? {
        Some(_) => {
            Err(refusal(directory, "holds a restore that was not finished; empty it, and restore again"))
        }
        None => Ok(()),
    }
}

/// Makes the installation that `options` describe. All that can refuse it comes before the first write.
pub async fn restore(archive: &dyn Archive, options: &Options, tell: &dyn Fn(Event)) -> Result<Restored> {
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
    let metadata: Arc<dyn Metadata> = Arc::new(metadata);
    let mut loader = Loader::new(metadata.clone());
    loader.put(restoring(), ().encode());
    loader.flush().await?;
    load_records(&records, &mut loader, tell).await?;
    tell(Event::Total(manifest.bytes));
    let ids = Arc::new(Ids::open(metadata.clone()).await?);
    let blobs = Arc::new(Blobs::open(&directory, metadata.clone(), ids, options.clock.clone()).await?);
    let lost_blobs = load_blobs(archive, &records, &blobs, &mut loader, tell).await?;

    let has_master_key = options.master_key.is_none();
    if has_master_key {
        master_key.store(directory.disk(), directory.path())?;
    }
    let mut commit = Commit::default();
    commit.delete(restoring());
    let origin = Origin { line: u64::from_be_bytes(random::bytes()), proof: manifest.proof.clone() };
    commit.put(keys::system("restored"), &origin);
    metadata.commit(commit).await?;
    metadata.close().await;
    let Manifest { time, records, bytes, left_out, .. } = manifest;
    Ok(Restored { time, records, bytes, lost_blobs, left_out, has_master_key })
}

async fn load_records(path: &Path, loader: &mut Loader, tell: &dyn Fn(Event)) -> Result<()> {
    let (mut file, next_id) = (RecordReader::open(path)?, keys::system("next-id"));
    while let Some(page) = file.next_page()? {
        tell(Event::Records(page.records.len() as u64));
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
    blobs: &Arc<Blobs>,
    loader: &mut Loader,
    tell: &dyn Fn(Event),
) -> Result<u64> {
    let (mut file, mut lost) = (RecordReader::open(path)?, 0);
    while let Some(page) = file.next_page()? {
        let wanted = page.records.into_iter().map(|(key, value)| holdings(key, value));
        let wanted = wanted.collect::<Result<Vec<_>>>()?.concat();
        let open = async |holding: Holding| (holding, archive.read(&holding).await);
        let mut copies = stream::iter(wanted).map(open).buffered(READ_AHEAD);
        while let Some((holding, copy)) = copies.next().await {
            if let Some(why) = load_blob(copy, &holding, blobs, loader, tell).await? {
                lost += 1;
                tell(Event::Damage(format!("blob {:016x} is lost: {why}", holding.blob.0)));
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
    holding: &Holding,
    blobs: &Arc<Blobs>,
    loader: &mut Loader,
    tell: &dyn Fn(Event),
) -> Result<Option<String>> {
    let lost = |error: weirgate_store::Error| match error.is_damage() {
        true => Ok(Some(format!("in the backup, {}", describe(holding.blob, &error)))),
        false => Err(error.into()),
    };
    let mut reader = match copy {
        Ok(Some(reader)) => reader,
        Ok(None) => return Ok(Some("it is not in the backup".into())),
        Err(error) => return lost(error),
    };
    let (mut writer, mut length) = (blobs.writer_for(holding.blob)?, 0);
    loop {
        let piece = match reader.next().await {
            Ok(Some(piece)) => piece,
            Ok(None) => break,
            Err(error) => return lost(error),
        };
        writer.write(&piece).await?;
        tell(Event::Bytes((piece.len() as u64).min(holding.size.saturating_sub(length))));
        length += piece.len() as u64;
    }
    loader.add_blob(writer, length);
    Ok(None)
}
