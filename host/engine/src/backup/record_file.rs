//! An archive's records: the pages as the gateway sent them, each after its length.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::message::RecordPage;
use crate::{Error, Result};

/// Far above any real page, so that a damaged length cannot ask for all the memory.
const LONGEST_PAGE: usize = 64 << 20;

pub struct RecordWriter(File);

impl RecordWriter {
    pub fn create(path: &Path) -> io::Result<Self> {
        OpenOptions::new().write(true).create_new(true).mode(0o600).open(path).map(Self)
    }

    pub fn write(&mut self, page: &[u8]) -> io::Result<()> {
        self.0.write_all(&(page.len() as u32).to_le_bytes())?;
        self.0.write_all(page)
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.sync_all()
    }
}

pub struct RecordReader {
    file: File,
    page: Vec<u8>,
    ended: bool,
}

impl RecordReader {
    pub fn open(path: &Path) -> io::Result<Self> {
        let named = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
        Ok(Self { file: File::open(path).map_err(named)?, page: Vec::new(), ended: false })
    }

    /// Fails if the file ends before its last page.
    pub fn next_page(&mut self) -> Result<Option<RecordPage<'_>>> {
        if self.ended {
            return Ok(None);
        }
        let cut = |error: io::Error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Error::damaged("the backup's records are cut short"),
            _ => error.into(),
        };
        let mut length = [0; 4];
        self.file.read_exact(&mut length).map_err(cut)?;
        self.page.resize((u32::from_le_bytes(length) as usize).min(LONGEST_PAGE), 0);
        self.file.read_exact(&mut self.page).map_err(cut)?;
        let page = RecordPage::open(&self.page)?;
        self.ended = page.next.is_none();
        Ok(Some(page))
    }
}
