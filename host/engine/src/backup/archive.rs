//! The folder that holds a backup.
//!
//! `backup.json` names the snapshot in force, and is replaced in one step once all that the snapshot needs
//! is durable. `data/` is a blob store of the gateway's own kind, with a catalogue of what it has copies of.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use serde::{Deserialize, Serialize};
use weirgate_model::{BlobId, Sealed};
use weirgate_store::{Blobs, Commit, DataDir, Disk, Ids, Key, Metadata, OsFileSystem, Space};

use super::FORMAT;
use super::holdings::Holding;
use crate::{Error, MasterKey, Result};

/// Written first, so that even a folder whose first backup was interrupted is known for ours.
pub(super) const LABEL: &str = "WEIRGATE-BACKUP";
const LABEL_TEXT: &str = "`weirgate backup` keeps this folder, and `weirgate restore` reads it.\n";
const MANIFEST: &str = "backup.json";
const DATA: &str = "data";
const SNAPSHOT: &str = "snapshot-";
pub(super) const RECORDS: &str = "records";
/// Copies that one commit deletes.
const STEP: usize = 1000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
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
    pub(super) fn opens_with(&self, key: &MasterKey) -> bool {
        hex::decode(&self.sealing_keys).is_ok_and(|sealed| key.opens(&Sealed(sealed)))
    }
}

/// It is locked against other processes for as long as it lives.
pub struct Archive {
    path: PathBuf,
    pub(super) catalogue: Arc<dyn Metadata>,
    pub(super) blobs: Arc<Blobs>,
    directory: DataDir,
}

impl Archive {
    /// Opens an archive, or makes one where there is nothing else.
    pub async fn open(path: &Path) -> Result<Self> {
        if !path.join(LABEL).exists() {
            let has_manifest = Self::manifest_in(path).is_ok_and(|manifest| manifest.is_some());
            if !has_manifest && names_in(path)?.iter().any(|name| !name.starts_with(LABEL)) {
                return Err(refusal(path, "holds other things than a backup; choose an empty folder"));
            }
            Disk::real()
                .write_private(&path.join(LABEL), LABEL_TEXT.as_bytes())
                .map_err(|error| refusal(path, &format!("cannot be written: {error}")))?;
        }
        // A newer format is refused before anything in it is touched.
        Self::manifest_in(path)?;
        let (directory, catalogue) =
            DataDir::open(Arc::new(OsFileSystem), &path.join(DATA)).map_err(|error| {
                refusal(path, &format!("must be writable, and used by no other backup or restore: {error}"))
            })?;
        directory.disk().make_private(path);
        let catalogue: Arc<dyn Metadata> = Arc::new(catalogue);
        let ids = Arc::new(Ids::open(catalogue.clone()).await?);
        let blobs = Arc::new(Blobs::open(&directory, catalogue.clone(), ids)?);
        Ok(Self { path: path.into(), catalogue, blobs, directory })
    }

    pub async fn close(self) {
        self.catalogue.close().await;
        self.directory.give_up_reserve();
    }

    /// `None` until a backup has been completed.
    pub fn manifest(&self) -> Result<Option<Manifest>> {
        Self::manifest_in(&self.path)
    }

    pub(super) fn manifest_in(path: &Path) -> Result<Option<Manifest>> {
        let text = match fs::read(path.join(MANIFEST)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            text => text.map_err(|error| refusal(path, &format!("cannot be read: {error}")))?,
        };
        let unreadable = |error| refusal(path, &format!("has a {MANIFEST} that cannot be read: {error}"));
        let manifest: serde_json::Value = serde_json::from_slice(&text).map_err(unreadable)?;
        if manifest["format"] != FORMAT {
            let format = &manifest["format"];
            return Err(refusal(path, &format!("has format {format}; this release reads format {FORMAT}")));
        }
        serde_json::from_value(manifest).map(Some).map_err(unreadable)
    }

    pub(super) fn snapshot_folder(&self, snapshot: u64) -> PathBuf {
        self.path.join(format!("{SNAPSHOT}{snapshot}"))
    }

    /// From here on a restore gives the new snapshot.
    pub(super) fn publish(&self, manifest: &Manifest) -> Result<()> {
        for folder in [&self.snapshot_folder(manifest.snapshot), &self.path] {
            fs::File::open(folder)?.sync_all()?;
        }
        let text = serde_json::to_string_pretty(manifest).map_err(io::Error::other)? + "\n";
        Ok(Disk::real().write_private(&self.path.join(MANIFEST), text.as_bytes())?)
    }

    pub(super) fn remove_snapshots_but(&self, kept: Option<u64>) -> Result<()> {
        for name in names_in(&self.path)? {
            let number = name.strip_prefix(SNAPSHOT).and_then(|number| number.parse().ok());
            if number.is_some() && number != kept {
                fs::remove_dir_all(self.path.join(name))?;
            }
        }
        Ok(())
    }

    /// The archive's own id for its copy of a blob.
    pub(super) async fn copy_of(&self, holding: &Holding) -> Result<Option<BlobId>> {
        Ok(self.catalogue.record(&catalogue_key(holding)).await?.map(|(_, id)| BlobId(id)))
    }

    pub(super) async fn forget(&self, copies: &[(Key, BlobId)]) -> Result<()> {
        let mut commit = Commit::default();
        copies.iter().for_each(|(key, _)| commit.delete(key.clone()));
        let blobs: Vec<_> = copies.iter().map(|(_, id)| *id).collect();
        if !blobs.is_empty() {
            self.blobs.delete(&blobs, commit).await?;
        }
        Ok(())
    }

    /// Deletes every other copy, and what interrupted runs have left.
    pub(super) async fn keep_only(&self, needed: &IdSet) -> Result<()> {
        let mut rest = Key::new(Space::Object).range();
        loop {
            let page = self.catalogue.records::<u64>(&rest, STEP).await?;
            let Some((last, _)) = page.last() else { break };
            rest.start = last.clone().successor();
            let copies = page.into_iter().map(|(key, id)| (key, BlobId(id)));
            self.forget(&copies.filter(|(_, id)| !needed.contains(*id)).collect::<Vec<_>>()).await?;
        }
        self.blobs.sweep().await?;
        Ok(self.blobs.compact().await?)
    }
}

pub(super) fn catalogue_key(holding: &Holding) -> Key {
    Key::new(Space::Object).number(holding.blob.0).number(holding.mark)
}

/// One bit for each id. The archive gives its ids out in order, so they lie close together.
#[derive(Default)]
pub(super) struct IdSet(HashMap<u64, u64>);

impl IdSet {
    pub fn insert(&mut self, id: BlobId) {
        *self.0.entry(id.0 / 64).or_default() |= 1 << (id.0 % 64);
    }

    fn contains(&self, id: BlobId) -> bool {
        self.0.get(&(id.0 / 64)).is_some_and(|bits| bits >> (id.0 % 64) & 1 == 1)
    }
}

/// What a folder holds, besides the folder that a fresh file system comes with. A missing one holds nothing.
pub(super) fn names_in(path: &Path) -> Result<Vec<String>> {
    let list = || -> io::Result<Vec<String>> {
        fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    };
    match list() {
        Ok(names) => Ok(names.into_iter().filter(|name| name != "lost+found").collect()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        Err(error) => Err(refusal(path, &format!("cannot be read: {error}"))),
    }
}

pub(super) fn refusal(path: &Path, why: &str) -> Error {
    Error::unusable(format!("the folder {} {why}", path.display()))
}
