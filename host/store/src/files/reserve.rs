//! A file that only takes up room. Deleting needs room too, so on a full disk this is given up for it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::{Disk, if_found};

/// Its size is an eighth of the disk, within these.
const LEAST: u64 = 64 << 10;
const MOST: u64 = 64 << 20;

pub struct Reserve {
    disk: Disk,
    path: PathBuf,
    size: u64,
    short: AtomicBool,
    resizing: Mutex<()>,
}

impl Reserve {
    pub fn open(disk: Disk, folder: &Path) -> io::Result<Self> {
        let size = match disk.capacity(folder)?.total {
            // Some network file systems give no figures.
            0 => MOST,
            total => (total / 8).clamp(LEAST, MOST),
        };
        let path = folder.join("reserve");
        let reserve = Self { disk, path, size, short: AtomicBool::new(true), resizing: Mutex::new(()) };
        if let Err(error) = reserve.refill() {
            tracing::warn!(%error, "no room could be set aside for deletes");
        }
        Ok(reserve)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// How much [`Reserve::give_to_metadata`] frees at a time.
    pub fn step(&self) -> u64 {
        self.size / 64
    }

    /// While it is, the free room is not for uploads.
    pub fn is_short(&self) -> bool {
        self.short.load(Ordering::Relaxed)
    }

    /// Takes back what was given up, as far as there is room.
    pub fn refill(&self) -> io::Result<()> {
        let _resizing = self.resizing.lock();
        if !self.is_short() {
            return Ok(());
        }
        let file = match if_found(self.disk.files().edit(&self.path))? {
            Some(file) => file,
            None => self.disk.create(&self.path)?,
        };
        let held = file.length()?;
        let capacity = self.disk.capacity(&self.path)?;
        let length =
            if capacity.total == 0 { self.size } else { self.size.min(held.saturating_add(capacity.free)) };
        if length > 0 {
            file.allocate(length)?;
        }
        self.short.store(length < self.size, Ordering::Relaxed);
        Ok(())
    }

    /// Frees a little, and says whether there was any left.
    pub fn give_to_metadata(&self) -> bool {
        self.shrink(|held| held.saturating_sub(self.step()))
    }

    /// Frees all but the quarter that is for metadata alone, and says whether there was more than that.
    pub fn give_to_compaction(&self) -> bool {
        self.shrink(|_| self.size / 4)
    }

    pub fn give_all(&self) {
        self.shrink(|_| 0);
    }

    fn shrink(&self, to: impl Fn(u64) -> u64) -> bool {
        let _resizing = self.resizing.lock();
        self.short.store(true, Ordering::Relaxed);
        let shrunk = self.disk.files().edit(&self.path).and_then(|file| {
            let held = file.length()?;
            if to(held) >= held {
                return Ok(false);
            }
            file.set_length(to(held))?;
            // Some file systems hand the room out again only once that is durable.
            file.sync().ok();
            Ok(true)
        });
        shrunk.unwrap_or(false)
    }
}
