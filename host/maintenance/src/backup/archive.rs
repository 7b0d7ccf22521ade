//! Where a backup is kept: a folder, or a prefix of an S3 store.
//!
//! `backup.json` names the snapshot in force, and is replaced in one step once all that the snapshot needs
//! is durable. Copies of blobs are shared between one snapshot and the next.

use std::path::PathBuf;

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use weirgate_engine::{Error, MasterKey, Result};
use weirgate_model::{FORMAT, Sealed};

use super::blob_refs::BlobRef;

/// The text of the label, which is written first, so that even a place whose first backup was interrupted is
/// known for ours.
pub(super) const LABEL_TEXT: &str = "`weirgate backup` keeps this folder, and `weirgate restore` reads it.\n";
pub(super) const MANIFEST: &str = "backup.json";
pub(super) const SNAPSHOT: &str = "snapshot-";
pub(super) const RECORDS: &str = "records";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    /// The format that was in use at the gateway.
    pub format: u8,
    /// The moment that the backup shows.
    pub time: String,
    pub snapshot: u64,
    pub records: u64,
    pub bytes: u64,
    /// How many records and blobs were damaged at the gateway, and are not in the backup.
    pub left_out: u64,
    pub proof: String,
    /// The record of the sealing keys in hexadecimal, by which a master key is tried.
    pub(super) sealing_keys: String,
}

impl Manifest {
    /// `place` names the archive, for the error.
    pub(super) fn parse(text: &[u8], place: &str) -> Result<Self> {
        let unreadable =
            |error| Error::unusable(format!("{place} has a {MANIFEST} that cannot be read: {error}"));
        let manifest: serde_json::Value = serde_json::from_slice(text).map_err(unreadable)?;
        let format = &manifest["format"];
        if !format.as_u64().is_some_and(|format| (1..=FORMAT.into()).contains(&format)) {
            let why = format!("{place} has format {format}; this release reads formats up to {FORMAT}");
            return Err(Error::unusable(why));
        }
        serde_json::from_value(manifest).map_err(unreadable)
    }

    pub(super) fn text(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self).map_err(std::io::Error::other)? + "\n")
    }

    pub(super) fn opens_with(&self, key: &MasterKey) -> bool {
        hex::decode(&self.sealing_keys).is_ok_and(|sealed| key.opens(&Sealed(sealed)))
    }
}

#[async_trait(?Send)]
pub trait Archive {
    /// For messages, as in `the folder /mnt/backup`.
    fn place(&self) -> String;

    /// `None` until a backup has been completed.
    async fn manifest(&self) -> Result<Option<Manifest>>;

    /// Where this machine has a snapshot's records and master key, while it is written or once it is fetched.
    fn snapshot_folder(&self, snapshot: u64) -> PathBuf;

    async fn fetch_snapshot(&self, snapshot: u64) -> Result<()>;

    async fn master_key(&self, snapshot: u64) -> Result<Option<MasterKey>>;

    /// From here on a restore gives the new snapshot.
    async fn publish(&self, manifest: &Manifest) -> Result<()>;

    async fn remove_snapshots_but(&self, kept: Option<u64>) -> Result<()>;

    /// Whether there is a copy of the blob, which the new snapshot then keeps. With `verify`, a sound one.
    async fn keep(&mut self, blob_ref: &BlobRef, verify: bool) -> Result<bool>;

    /// Adds the next bytes to a new copy. Only one is unfinished at a time.
    async fn append(&mut self, blob_ref: &BlobRef, bytes: &[u8], is_last: bool) -> Result<()>;

    /// Gives up the unfinished copy.
    fn abandon(&mut self);

    /// Makes every finished copy durable.
    async fn flush(&mut self) -> Result<()>;

    /// Deletes the copies that were neither kept nor made, and what interrupted runs have left.
    async fn remove_other_copies(&mut self) -> Result<()>;

    /// `None` if there is no copy.
    async fn read(&self, blob_ref: &BlobRef) -> weirgate_store::Result<Option<Box<dyn CopyReader>>>;

    async fn close(&self);
}

#[async_trait(?Send)]
pub trait CopyReader {
    async fn next(&mut self) -> weirgate_store::Result<Option<Bytes>>;
}

impl dyn Archive + '_ {
    pub async fn completed(&self) -> Result<Manifest> {
        self.manifest().await?.ok_or_else(|| self.refusal("holds no completed backup"))
    }

    pub(super) fn refusal(&self, why: &str) -> Error {
        Error::unusable(format!("{} {why}", self.place()))
    }

    pub(super) async fn has_sound_copy(&self, blob_ref: &BlobRef) -> Result<bool> {
        let read = async {
            let Some(mut reader) = self.read(blob_ref).await? else { return Ok(false) };
            while reader.next().await?.is_some() {
                tokio::task::coop::consume_budget().await;
            }
            Ok::<_, weirgate_store::Error>(true)
        };
        match read.await {
            Err(error) if error.is_damage() => Ok(false),
            outcome => Ok(outcome?),
        }
    }
}
