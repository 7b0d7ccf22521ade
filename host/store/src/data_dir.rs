//! The data directory: its format number, its lock, and where things are in it.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::{Error, RedbStore, Result, disk};

const FORMAT: u32 = 1;

/// Holds the directory against other processes for as long as it lives.
pub struct DataDir {
    path: PathBuf,
    _lock: File,
}

impl DataDir {
    /// Opens the directory and its metadata, making both on first use.
    pub fn open(path: &Path) -> Result<(Self, RedbStore)> {
        let unusable = |why: String| Error::Unusable(format!("the data directory {} {why}", path.display()));
        let lock = disk::make_folder(path)
            .and_then(|()| File::open(path))
            .map_err(|error| unusable(format!("cannot be opened: {error}")))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(unusable("is in use by another process".into())),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Ok(()) => {}
        }
        let (format_file, database) = (path.join("format"), path.join("metadata.redb"));
        let format = match fs::read_to_string(&format_file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            text => Some(text?),
        };
        if let Some(format) = format.as_deref().map(str::trim).filter(|text| text.parse() != Ok(FORMAT)) {
            return Err(unusable(format!("has format {format:?}; this release reads format {FORMAT}")));
        }
        let directory = Self { path: path.into(), _lock: lock };
        // Starting empty would make every blob look like an orphan.
        if (format.is_some() || directory.volumes().exists()) && !database.exists() {
            return Err(unusable("has lost metadata.redb; restore that file before starting".into()));
        }
        if !database.exists() {
            disk::create(&database)?;
        }
        let metadata = RedbStore::open(&database)?;
        if format.is_none() {
            disk::write_private(&format_file, format!("{FORMAT}\n").as_bytes())?;
        }
        Ok((directory, metadata))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn volumes(&self) -> PathBuf {
        self.path.join("volumes")
    }
}
