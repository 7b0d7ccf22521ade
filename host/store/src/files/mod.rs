//! File operations, with the syncs that make them last.

mod interface;
mod os;
mod reserve;

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

pub use interface::{Capacity, File, FileSystem, PAGE, fill};
pub use os::OsFileSystem;
pub use reserve::Reserve;

use crate::{Error, Result};

/// Runs file work off the threads that serve requests.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::stopped())?
}

#[derive(Clone)]
pub struct Disk {
    files: Arc<dyn FileSystem>,
    /// The folders whose entries are known to be durable. That one exists proves nothing: its sync may
    /// have failed, or the process that made it may have been killed first.
    lasting: Arc<Mutex<HashSet<PathBuf>>>,
}

impl Disk {
    pub fn new(files: Arc<dyn FileSystem>) -> Self {
        Self { files, lasting: Arc::default() }
    }

    pub fn real() -> Self {
        Self::new(Arc::new(OsFileSystem))
    }

    /// Runs file work off the threads that serve requests.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let disk = self.clone();
        blocking(move || Ok(work(&disk)?)).await
    }

    pub fn files(&self) -> &dyn FileSystem {
        &*self.files
    }

    pub fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        self.files.open(path)
    }

    /// Makes a folder and its missing parents durably, private to their owner.
    pub fn make_folder(&self, path: &Path) -> io::Result<()> {
        let existed = self.files.exists(path)?;
        if existed && self.lasting.lock().contains(path) {
            return Ok(());
        }
        if !existed {
            if parent(path) != path {
                self.make_folder(parent(path))?;
            }
            self.files.create_folder(path)?;
        }
        // Above the data directory are folders that we may not read, or that cannot be synced.
        let foreign = [ErrorKind::PermissionDenied, ErrorKind::InvalidInput];
        match self.sync_entry(path) {
            Err(error) if !(existed && foreign.contains(&error.kind())) => return Err(error),
            _ => self.lasting.lock().insert(path.into()),
        };
        Ok(())
    }

    /// A folder that is another's, as a mounted volume may be, stays as it is. What is made in it is private.
    pub fn make_private(&self, folder: &Path) {
        if let Err(error) = self.files.make_private(folder) {
            tracing::warn!(%error, folder = %folder.display(), "a folder stays open to other users");
        }
    }

    /// Makes a new file, and its folder if need be. Its name lasts only after [`Disk::sync_entry`].
    pub fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        self.make_folder(parent(path))?;
        self.files.create(path)
    }

    /// Makes the presence or absence of `path` in its folder durable.
    pub fn sync_entry(&self, path: &Path) -> io::Result<()> {
        self.files.sync_folder(parent(path))
    }

    /// Removing what is already gone succeeds.
    pub fn remove(&self, path: &Path) -> io::Result<()> {
        if_found(self.files.remove(path)).map(drop)
    }

    /// The whole of a small file, if there is one.
    pub fn read(&self, path: &Path) -> io::Result<Option<Vec<u8>>> {
        let Some(file) = if_found(self.open(path))? else { return Ok(None) };
        let mut contents = vec![0; file.length()? as usize];
        file.read_exact_at(&mut contents, 0)?;
        Ok(Some(contents))
    }

    /// Replaces a small file whole and durably; only its owner can read it.
    pub fn write_private(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        let draft = path.with_extension("new");
        self.remove(&draft)?;
        let file = self.create(&draft)?;
        file.write_all_at(contents, 0)?;
        file.sync()?;
        self.files.rename(&draft, path)?;
        self.sync_entry(path)
    }

    /// Of the file system of `path`, or of its nearest parent that exists.
    pub fn capacity(&self, path: &Path) -> io::Result<Capacity> {
        let found = path.ancestors().find_map(|folder| if_found(self.files.capacity(folder)).transpose());
        found.unwrap_or_else(|| self.files.capacity(Path::new(".")))
    }

    /// The numbers, written in hexadecimal, that name a folder's entries. A missing folder has none.
    pub fn numbered_entries(&self, folder: &Path) -> io::Result<Vec<u64>> {
        let names = if_found(self.files.list(folder))?.unwrap_or_default();
        Ok(names.iter().filter_map(|name| u64::from_str_radix(name, 16).ok()).collect())
    }
}

pub fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if parent.as_os_str().is_empty() => Path::new("."),
        parent => parent.unwrap_or(path),
    }
}
