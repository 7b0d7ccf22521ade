//! The version of the last commit that was acknowledged, in a file beside the database.
//!
//! It tells a commit that a crash tore, which redb rightly takes back, from one that was damaged later. It
//! also shows when an older database has been put in place. It is written after the commit's sync and has no
//! sync of its own, so it may lag after a power cut, and is never ahead.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::frame;
use crate::Version;
use crate::files::{self, Disk, File};

const NAME: &str = "last-commit";

/// The default is kept in no file.
#[derive(Default)]
pub struct Mark {
    file: Option<Arc<dyn File>>,
    /// `None` if the file is new, or cannot be believed.
    pub version: Option<Version>,
}

impl Mark {
    pub fn read(disk: &Disk, folder: &Path) -> io::Result<Option<Version>> {
        let stored = disk.read(&folder.join(NAME))?.unwrap_or_default();
        Ok(frame::open(NAME.as_bytes(), &stored).ok().map(|(version, _)| version))
    }

    pub fn open(disk: &Disk, folder: &Path) -> io::Result<Self> {
        let path = folder.join(NAME);
        let file = match files::if_found(disk.files().edit(&path))? {
            Some(file) => file,
            None => disk.create(&path)?,
        };
        Ok(Self { file: Some(file), version: Self::read(disk, folder)? })
    }

    pub fn set(&mut self, version: Version) {
        self.version = Some(version);
        if let Some(file) = &self.file {
            // A mark that lags only notices less.
            file.write_all_at(&frame::seal(NAME.as_bytes(), version, &[]), 0).ok();
        }
    }
}
