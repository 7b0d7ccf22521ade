//! The paths of volumes, packs and the files of large blobs.

use std::path::PathBuf;

use weirgate_model::BlobId;

use crate::blobs::place::PackId;
use crate::{DataDir, Result};

/// Large blobs are spread over this many folders in each volume.
const FOLDERS: u64 = 256;

#[derive(Clone)]
pub struct Layout {
    pub root: PathBuf,
}

impl Layout {
    pub fn volume(&self, volume: u64) -> PathBuf {
        self.root.join(format!("{volume:04x}"))
    }

    pub fn packs(&self, volume: u64) -> PathBuf {
        self.volume(volume).join("packs")
    }

    pub fn pack(&self, pack: PackId) -> PathBuf {
        self.packs(pack.volume).join(format!("{:016x}", pack.number))
    }

    /// Holds the folders of large blobs.
    pub fn folders(&self, volume: u64) -> PathBuf {
        self.volume(volume).join("files")
    }

    pub fn files(&self, volume: u64, folder: u64) -> PathBuf {
        self.folders(volume).join(format!("{folder:02x}"))
    }

    pub fn file(&self, volume: u64, id: BlobId) -> PathBuf {
        self.files(volume, id.0 % FOLDERS).join(format!("{:016x}", id.0))
    }
}

/// A folder that would have something in it if its volume, or all of them, were mounted.
pub fn empty_mount_point(directory: &DataDir) -> Result<Option<PathBuf>> {
    let layout = Layout { root: directory.volumes() };
    let files = directory.disk().files();
    let numbers = directory.disk().numbered_entries(&layout.root)?;
    for number in 1..=numbers.into_iter().max().unwrap_or(1) {
        let folder = layout.volume(number);
        if !files.exists(&folder)? || files.list(&folder)?.is_empty() {
            return Ok(Some(folder));
        }
    }
    Ok(None)
}
