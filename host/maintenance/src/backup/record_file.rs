//! An archive's records: the pages as the gateway sent them, each after its length.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use weirgate_engine::{Error, Result};
use weirgate_model::Record;
use weirgate_store::{Key, KeyRange};

use super::message::RecordPage;

/// Far above any real page, so that a damaged length cannot ask for all the memory.
const LONGEST_PAGE: usize = 64 << 20;

type Records = Vec<(Key, Vec<u8>)>;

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

    /// From a position that [`RecordIndex`] gave.
    pub fn open_at(path: &Path, position: u64) -> io::Result<Self> {
        let mut reader = Self::open(path)?;
        reader.file.seek(io::SeekFrom::Start(position)).map(|_| reader)
    }

    /// Those of the next page's records that are in `range`; `None` once it has been passed.
    pub fn next_in(&mut self, range: &KeyRange) -> Result<Option<Records>> {
        let Some(page) = self.next_page()? else { return Ok(None) };
        if page.records.first().is_some_and(|(key, _)| *key >= range.end.as_bytes()) {
            return Ok(None);
        }
        let records = page.records.into_iter().map(|(key, value)| (Key::from_bytes(key), value));
        Ok(Some(
            records
                .filter(|(key, _)| range.contains(key))
                .map(|(key, value)| (key, value.to_vec()))
                .collect(),
        ))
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

/// The first key of each page, and where that page is.
pub struct RecordIndex {
    path: PathBuf,
    pages: Vec<(Key, u64)>,
    pub records: u64,
}

impl RecordIndex {
    /// Reads and verifies the whole file.
    pub fn of(path: &Path) -> Result<Self> {
        let mut reader = RecordReader::open(path)?;
        let mut index = Self { path: path.into(), pages: Vec::new(), records: 0 };
        loop {
            let position = reader.file.stream_position()?;
            let Some(page) = reader.next_page()? else { return Ok(index) };
            index.pages.extend(page.records.first().map(|(key, _)| (Key::from_bytes(key), position)));
            index.records += page.records.len() as u64;
        }
    }

    /// Of the page from which on `key` and those above it are found.
    pub fn position_of(&self, key: &Key) -> u64 {
        self.pages[..self.pages.partition_point(|(first, _)| first <= key)].last().map_or(0, |(_, at)| *at)
    }

    pub fn get<R: Record>(&self, key: &Key) -> Result<Option<R>> {
        let range = KeyRange { start: key.clone(), end: key.clone().successor() };
        let found = RecordReader::open_at(&self.path, self.position_of(key))?.next_in(&range)?;
        Ok(found.into_iter().flatten().next().map(|(_, value)| R::decode(&value)).transpose()?)
    }
}
