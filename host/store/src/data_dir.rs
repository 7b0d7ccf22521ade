//! The data directory: its format number, its lock, and where things are in it.

use std::any::Any;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use weirgate_model::FORMAT;

use crate::files::Reserve;
use crate::metadata::redb::{DAMAGE_ADVICE, extract};
use crate::{Disk, Error, Extracted, FileSystem, RedbStore, Result, SalvageChoices};

const VOLUMES: &str = "volumes";
const DATABASE: &str = "metadata.redb";
const SALVAGED: &str = "metadata.salvaged";
/// Only where the metadata is in PostgreSQL.
const GATEWAY_ID: &str = "gateway-id";

/// Holds the directory against other processes for as long as it lives.
pub struct DataDir {
    disk: Disk,
    path: PathBuf,
    pub(crate) reserve: Arc<Reserve>,
    lock: Mutex<Option<Box<dyn Any + Send + Sync>>>,
}

impl DataDir {
    /// Opens the directory and its metadata, making both on first use.
    pub fn open(files: Arc<dyn FileSystem>, path: &Path) -> Result<(Self, RedbStore)> {
        let (lock, has_format) = Self::hold(&files, path)?;
        if files.exists(&path.join(GATEWAY_ID))? {
            return Err(unusable(
                path,
                "belongs to a gateway whose metadata is in PostgreSQL; give --metadata",
            ));
        }
        // Starting empty would make every blob look like an orphan.
        if (has_format || files.exists(&path.join(VOLUMES))?) && !files.exists(&path.join(DATABASE))? {
            return Err(unusable(path, "has lost metadata.redb; put that file back, or restore a backup"));
        }
        let directory = Self::new(&files, path, lock)?;
        // This syncs the folder, which also covers what an earlier process named here before it was killed.
        let metadata = RedbStore::open(&directory.disk, &path.join(DATABASE), directory.reserve.clone());
        let metadata = metadata.map_err(|error| Self::explain(path, error, DAMAGE_ADVICE))?;
        if !has_format {
            directory.set_format(1)?;
        }
        Ok((directory, metadata))
    }

    /// If `error` is damage to the metadata, names the directory and adds `advice`.
    pub fn explain(path: &Path, error: Error, advice: &str) -> Error {
        let Error::Damaged(detail) = error else { return error };
        unusable(path, &format!("has damaged metadata: {detail}. {advice}"))
    }

    /// Copies what is readable of the metadata into a new file, and opens that. Until
    /// [`DataDir::adopt_salvaged`], the directory's own file stays as it is.
    pub fn salvage(
        files: Arc<dyn FileSystem>,
        path: &Path,
        choices: &SalvageChoices,
    ) -> Result<(Self, RedbStore, Extracted)> {
        if Self::is_without_metadata(&*files, path)? {
            return Err(unusable(path, "has its metadata in PostgreSQL, whose own backups restore it"));
        }
        let (lock, _) = Self::hold(&files, path)?;
        let directory = Self::new(&files, path, lock)?;
        let disk = &directory.disk;
        let source = path.join(DATABASE);
        let target = path.join(SALVAGED);
        if !files.exists(&source)? {
            // A salvage was cut off between its two last steps.
            let last = directory.next_set_aside()?.saturating_sub(1);
            if !files.exists(&target)? || last == 0 {
                return Err(unusable(path, "has no metadata.redb; put it back, or restore a backup"));
            }
            files.rename(&directory.set_aside(last), &source)?;
        }
        disk.remove(&target)?;
        let extracted = extract(disk, &source, &target, directory.reserve.clone(), choices)?;
        if extracted.records == 0 {
            disk.remove(&target)?;
            let may_have_copies = choices.outdated.is_empty() && disk.open(&source)?.length()? > 0;
            let hint = if may_have_copies { ", or try --old-copies" } else { "" };
            let advice = "put the right file back or restore a backup";
            return Err(unusable(path, &format!("has nothing readable in metadata.redb; {advice}{hint}")));
        }
        let metadata = RedbStore::open_unmarked(disk, &target, directory.reserve.clone())?;
        Ok((directory, metadata, extracted))
    }

    /// Puts the salvaged file, which must be closed, in the damaged one's place. Says where that is kept.
    pub fn adopt_salvaged(&self) -> Result<PathBuf> {
        let database = self.path.join(DATABASE);
        let kept = self.set_aside(self.next_set_aside()?);
        for (from, to) in [(&database, &kept), (&self.path.join(SALVAGED), &database)] {
            self.disk.files().rename(from, to)?;
            self.disk.sync_entry(to)?;
        }
        Ok(kept)
    }

    fn set_aside(&self, number: u64) -> PathBuf {
        self.path.join(format!("metadata.damaged-{number}"))
    }

    fn next_set_aside(&self) -> Result<u64> {
        let names = self.disk.files().list(&self.path)?;
        let numbers = names.iter().filter_map(|name| name.strip_prefix("metadata.damaged-")?.parse().ok());
        Ok(numbers.max().unwrap_or(0_u64) + 1)
    }

    /// For a gateway whose metadata is in PostgreSQL.
    pub fn open_without_metadata(files: Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        let (lock, _) = Self::hold(&files, path)?;
        if files.exists(&path.join(DATABASE))? && !files.exists(&path.join(GATEWAY_ID))? {
            let advice = "has metadata of its own; `weirgate migrate` moves that to PostgreSQL";
            return Err(unusable(path, advice));
        }
        Self::new(&files, path, lock)
    }

    /// Whether the directory's metadata is in PostgreSQL. It fails if no gateway has run there.
    pub fn is_without_metadata(files: &dyn FileSystem, path: &Path) -> Result<bool> {
        match (files.exists(&path.join(GATEWAY_ID))?, files.exists(&path.join("format"))?) {
            (false, false) => Err(unusable(path, "has never had a gateway run in it; check --data-dir")),
            (is_without, _) => Ok(is_without),
        }
    }

    /// Takes the lock, and answers whether the directory has a format yet.
    fn hold(files: &Arc<dyn FileSystem>, path: &Path) -> Result<(Box<dyn Any + Send + Sync>, bool)> {
        let disk = Disk::new(files.clone());
        let lock =
            disk.make_folder(path).and_then(|()| files.lock(path)).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => unusable(path, "is in use by another process"),
                _ => unusable(path, &format!("cannot be opened: {error}")),
            })?;
        let format =
            disk.read(&path.join("format"))?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let is_unknown = |text: &&str| !matches!(text.parse(), Ok(1..=FORMAT));
        if let Some(format) = format.as_deref().map(str::trim).filter(is_unknown) {
            return Err(unusable(
                path,
                &format!("has format {format:?}; this release reads formats up to {FORMAT}"),
            ));
        }
        Ok((lock, format.is_some()))
    }

    fn new(files: &Arc<dyn FileSystem>, path: &Path, lock: Box<dyn Any + Send + Sync>) -> Result<Self> {
        let disk = Disk::new(files.clone());
        disk.make_private(path);
        Ok(Self {
            reserve: Arc::new(Reserve::open(disk.clone(), path)?),
            disk,
            path: path.into(),
            lock: Mutex::new(Some(lock)),
        })
    }

    /// Lets the new process of an upgrade in place open the directory. Its metadata must be closed.
    pub fn unlock(&self) {
        self.lock.lock().take();
    }

    pub fn relock(&self) -> Result<()> {
        *self.lock.lock() = Some(self.disk.files().lock(&self.path)?);
        Ok(())
    }

    /// After [`DataDir::relock`].
    pub(crate) fn reopen_metadata(&self) -> Result<RedbStore> {
        RedbStore::open(&self.disk, &self.path.join(DATABASE), self.reserve.clone())
    }

    /// From then on, a release that does not know `format` refuses the directory.
    pub fn set_format(&self, format: u8) -> Result<()> {
        let text = format!("{format}\n").into_bytes();
        if self.disk.read(&self.path.join("format"))?.is_some_and(|stored| stored == text) {
            return Ok(());
        }
        self.write_file("format", &text)
    }

    pub fn gateway_id(&self) -> Result<Option<u64>> {
        let parse = |bytes: Vec<u8>| u64::from_str_radix(String::from_utf8_lossy(&bytes).trim(), 16);
        let id = self.disk.read(&self.path.join(GATEWAY_ID))?.map(parse).transpose();
        id.map_err(|_| unusable(&self.path, "has a damaged file gateway-id"))
    }

    /// From then on the directory opens only with its metadata in PostgreSQL.
    pub fn set_gateway_id(&self, id: u64) -> Result<()> {
        self.write_file(GATEWAY_ID, format!("{id:016x}\n").as_bytes())?;
        if self.disk.files().exists(&self.path.join("format"))? { Ok(()) } else { self.set_format(1) }
    }

    pub fn has_volumes(&self) -> Result<bool> {
        Ok(!self.disk.numbered_entries(&self.volumes())?.is_empty())
    }

    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn volumes(&self) -> PathBuf {
        self.path.join(VOLUMES)
    }

    /// For a directory that is put away, and will take no more writes until it is opened again.
    pub fn give_up_reserve(&self) {
        self.reserve.give_all();
    }

    /// Durably removes one of the directory's own files, if it is there.
    pub fn remove_file(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        self.disk.remove(&path)?;
        Ok(self.disk.sync_entry(&path)?)
    }

    /// Replaces one of the directory's own small files, even on a full disk.
    pub fn write_file(&self, name: &str, contents: &[u8]) -> Result<()> {
        loop {
            match self.disk.write_private(&self.path.join(name), contents).map_err(Error::from) {
                Err(error) if error.is_full() && self.reserve.give_to_metadata() => {}
                outcome => return outcome,
            }
        }
    }
}

fn unusable(path: &Path, why: &str) -> Error {
    Error::Unusable(format!("the data directory {} {why}", path.display()))
}
