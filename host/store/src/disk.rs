//! File operations, with the syncs that make them last.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use crate::{Error, Result};

/// Runs file work off the threads that serve requests.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::stopped())?
}

/// Makes a folder and its missing parents, private to their owner.
pub fn make_folder(path: &Path) -> io::Result<()> {
    // A folder must not be seen by one thread before another has synced its entry.
    static MAKING: parking_lot::ReentrantMutex<()> = parking_lot::ReentrantMutex::new(());
    let _making = MAKING.lock();
    if path.is_dir() {
        return Ok(());
    }
    make_folder(parent(path))?;
    DirBuilder::new().mode(0o700).recursive(true).create(path)?;
    sync_entry(path)
}

/// Makes a new file, and its folder if need be. Its name lasts only after [`sync_entry`].
pub fn create(path: &Path) -> io::Result<File> {
    make_folder(parent(path))?;
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)
}

/// Makes the presence or absence of `path` in its folder durable.
pub fn sync_entry(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

/// Has the disk start on what was written, so that a later sync has less to wait for. Linux takes this advice
/// to mean "write the dirty pages, and drop the clean ones", so the range must hold only fresh data.
pub fn start_writeback(file: &File, from: u64) {
    // It is only a hint: the sync reports any failure.
    _ = rustix::fs::fadvise(file, from, None, rustix::fs::Advice::DontNeed);
}

/// Removing what is already gone succeeds.
pub fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// Replaces a small file whole and durably; only its owner can read it.
pub fn write_private(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    remove(&draft)?;
    let mut file = create(&draft)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    sync_entry(path)
}

/// On the file system of `path`, or of its nearest parent that exists.
pub fn free_bytes(path: &Path) -> io::Result<u64> {
    let figures =
        rustix::fs::statvfs(path.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(".")))?;
    Ok(figures.f_bavail.saturating_mul(figures.f_frsize))
}

/// The numbers, written in hexadecimal, that name a folder's entries. A missing folder has none.
pub fn numbered_entries(folder: &Path) -> io::Result<Vec<u64>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut numbers = Vec::new();
    for entry in entries {
        numbers.extend(entry?.file_name().to_str().and_then(|name| u64::from_str_radix(name, 16).ok()));
    }
    Ok(numbers)
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
