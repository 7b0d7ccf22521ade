//! The calls that the stores make on files. A test puts a simulated disk behind them.

use std::any::Any;
use std::io::{self, IoSliceMut};
use std::path::Path;
use std::sync::Arc;

pub const PAGE: usize = 4096;

/// A change to a folder's entries lasts only after [`FileSystem::sync_folder`].
pub trait FileSystem: Send + Sync + 'static {
    /// Opens a file for reading.
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>>;

    /// Opens a file for reading and writing.
    fn edit(&self, path: &Path) -> io::Result<Arc<dyn File>>;

    /// Makes a file that did not exist, private to its owner, for reading and writing.
    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>>;

    /// Makes one folder, private to its owner.
    fn create_folder(&self, path: &Path) -> io::Result<()>;

    /// Takes away whatever others may do with a folder.
    fn make_private(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()>;

    fn exists(&self, path: &Path) -> io::Result<bool>;

    /// The names of a folder's entries.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;

    /// Whoever has the file open can go on reading it.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Within one folder. It replaces what is at `to`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Holds a folder until the result is dropped. If another holds it, fails with `WouldBlock`.
    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Any + Send + Sync>>;

    /// Of the file system that `path` is on.
    fn capacity(&self, path: &Path) -> io::Result<Capacity>;
}

/// In bytes.
#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    pub total: u64,
    pub free: u64,
}

/// A change to a file's bytes or length lasts only after [`File::sync`].
pub trait File: Send + Sync + 'static {
    fn length(&self) -> io::Result<u64>;

    /// May read less than fits; 0 is the end of the file.
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize>;

    /// The same, but it fails rather than wait for the disk.
    fn read_cached_at(&self, _buffers: &mut [IoSliceMut<'_>], _offset: u64) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// May write less than it is given.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize>;

    /// Growing takes no room on the disk until the new bytes are written.
    fn set_length(&self, length: u64) -> io::Result<()>;

    /// Grows the file to at least `length`, and takes the room for all of that.
    fn allocate(&self, length: u64) -> io::Result<()>;

    /// After a failure, any of those changes may be undone, and a later sync does not bring them back.
    fn sync(&self) -> io::Result<()>;

    /// A hint that later writes go straight to the disk, which saves the kernel a copy and its cache. It
    /// holds until a write's address, length or offset is no multiple of [`PAGE`].
    fn bypass_cache(&self) {}
}

impl dyn File {
    pub fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        fill(&mut [IoSliceMut::new(buffer)], offset, |buffers, offset| self.read_at(buffers, offset))
    }

    pub fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match self.write_at(&bytes[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => done += count,
            }
        }
        Ok(())
    }
}

/// Calls `read` until the buffers are full. If the file ends first, fails with `UnexpectedEof`.
pub fn fill(
    mut buffers: &mut [IoSliceMut<'_>],
    mut offset: u64,
    read: impl Fn(&mut [IoSliceMut<'_>], u64) -> io::Result<usize>,
) -> io::Result<()> {
    IoSliceMut::advance_slices(&mut buffers, 0);
    while !buffers.is_empty() {
        let count = read(buffers, offset)?;
        if count == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        IoSliceMut::advance_slices(&mut buffers, count);
        offset += count as u64;
    }
    Ok(())
}
