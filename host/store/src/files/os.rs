//! The operating system's files.

use std::any::Any;
use std::fs::{self, DirBuilder, OpenOptions, Permissions};
use std::io::{self, IoSliceMut};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;

use rustix::io::{Errno, retry_on_intr};

use super::{Capacity, File, FileSystem};

pub struct OsFileSystem;

struct OsFile(fs::File);

impl FileSystem for OsFileSystem {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(OsFile(fs::File::open(path)?)))
    }

    fn edit(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(OsFile(OpenOptions::new().read(true).write(true).open(path)?)))
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        let file = OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(path)?;
        Ok(Arc::new(OsFile(file)))
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        DirBuilder::new().mode(0o700).recursive(true).create(path)
    }

    fn make_private(&self, folder: &Path) -> io::Result<()> {
        match fs::metadata(folder)?.permissions().mode() {
            mode if mode & 0o077 == 0 => Ok(()),
            mode => fs::set_permissions(folder, Permissions::from_mode(mode & !0o077)),
        }
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        fs::File::open(path)?.sync_all()
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        path.try_exists()
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn lock(&self, folder: &Path) -> io::Result<Box<dyn Any + Send + Sync>> {
        let folder = fs::File::open(folder)?;
        folder.try_lock()?;
        Ok(Box::new(folder))
    }

    fn capacity(&self, path: &Path) -> io::Result<Capacity> {
        let figures = rustix::fs::statvfs(path)?;
        let bytes = |blocks: u64| blocks.saturating_mul(figures.f_frsize);
        Ok(Capacity { total: bytes(figures.f_blocks), free: bytes(figures.f_bavail) })
    }
}

impl File for OsFile {
    fn length(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        Ok(retry_on_intr(|| rustix::io::preadv(&self.0, buffers, offset))?)
    }

    #[cfg(target_os = "linux")]
    fn read_cached_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::preadv2(&self.0, buffers, offset, rustix::io::ReadWriteFlags::NOWAIT)?)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let write = || retry_on_intr(|| rustix::io::pwrite(&self.0, bytes, offset));
        match write() {
            // It is not aligned as a direct write must be.
            Err(Errno::INVAL) if self.set_direct(false) => Ok(write()?),
            outcome => Ok(outcome?),
        }
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.0.set_len(length)
    }

    fn allocate(&self, length: u64) -> io::Result<()> {
        const ZEROS: usize = 64 << 10;
        match retry_on_intr(|| rustix::fs::fallocate(&self.0, rustix::fs::FallocateFlags::empty(), 0, length))
        {
            Err(Errno::OPNOTSUPP) => {
                let zeros = vec![0; ZEROS];
                (self.length()?..length).step_by(ZEROS).try_for_each(|offset| {
                    self.0.write_all_at(&zeros[..ZEROS.min((length - offset) as usize)], offset)
                })
            }
            outcome => Ok(outcome?),
        }
    }

    fn sync(&self) -> io::Result<()> {
        // Linux keeps the pages that it failed to write, as clean ones. A later process must not trust them.
        let forget = |_: &io::Error| _ = rustix::fs::fadvise(&self.0, 0, None, rustix::fs::Advice::DontNeed);
        self.0.sync_data().inspect_err(forget)
    }

    fn bypass_cache(&self) {
        self.set_direct(true);
    }
}

impl OsFile {
    /// Whether that changed anything. Not every file system has direct writes.
    #[cfg(target_os = "linux")]
    fn set_direct(&self, direct: bool) -> bool {
        use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
        fcntl_getfl(&self.0).is_ok_and(|flags| {
            flags.contains(OFlags::DIRECT) != direct && fcntl_setfl(&self.0, flags ^ OFlags::DIRECT).is_ok()
        })
    }

    #[cfg(not(target_os = "linux"))]
    fn set_direct(&self, _direct: bool) -> bool {
        false
    }
}
