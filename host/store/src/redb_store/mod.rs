//! The metadata store on redb, in one file.

mod batch;
mod file;
mod frame;
mod frozen;
mod writer;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::{io, thread};

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use parking_lot::Mutex;
use redb::{ReadOnlyTable, ReadableTable, TableDefinition};
use tokio::sync::oneshot;

use crate::disk::{self, Disk, Reserve};
use crate::{Commit, Entry, Error, Key, KeyRange, Metadata, Result, Snapshot, Visitor};
use file::DatabaseFile;
use frozen::Frozen;
use writer::{Request, Writer};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records");

/// The table as of the last durable commit. Readers share it, so a read opens no transaction.
type Latest = ArcSwapOption<ReadOnlyTable<&'static [u8], &'static [u8]>>;

pub struct RedbStore {
    file: Arc<DatabaseFile>,
    snapshot: Arc<Latest>,
    queue: mpsc::Sender<Request>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl RedbStore {
    /// Makes the file if there is none. Its name then lasts only after its folder is synced.
    pub(crate) fn open(disk: &Disk, path: &Path, reserve: Arc<Reserve>) -> Result<Self> {
        if let Some(file) = disk::if_found(disk.files().edit(path))? {
            return Self::start(DatabaseFile::new(file, reserve)?);
        }
        // redb cannot open a file whose making was cut short.
        let draft = path.with_extension("new");
        disk.remove(&draft)?;
        let store = Self::start(DatabaseFile::new(disk.create(&draft)?, reserve)?)?;
        disk.files().rename(&draft, path)?;
        Ok(store)
    }

    fn start(file: DatabaseFile) -> Result<Self> {
        let (file, snapshot) = (Arc::new(file), Arc::new(Latest::empty()));
        let writer = Writer::new(file.clone(), snapshot.clone())?;
        let (queue, requests) = mpsc::channel();
        let writer = thread::Builder::new().name("metadata".into()).spawn(move || writer.run(&requests))?;
        Ok(Self { file, snapshot, queue, writer: Mutex::new(Some(writer)) })
    }

    /// After a failed read the database has to be opened again, which the writer does before any commit.
    async fn await_reopening(&self) -> Result<()> {
        if !self.file.is_unreadable() && self.snapshot.load().is_some() {
            return Ok(());
        }
        let outcome = self.commit(Commit::default()).await;
        if self.snapshot.load().is_some() { Ok(()) } else { outcome }
    }

    fn stop(&self) -> Option<JoinHandle<()>> {
        self.queue.send(Request::Stop).ok();
        self.writer.lock().take()
    }
}

impl Drop for RedbStore {
    fn drop(&mut self) {
        self.stop().map(JoinHandle::join);
    }
}

#[async_trait]
impl Metadata for RedbStore {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.await_reopening().await?;
        let snapshot = self.snapshot.load();
        let table = snapshot.as_ref().ok_or_else(Error::stopped)?;
        let Some(stored) = table.get(key.as_bytes()).map_err(failed)? else { return Ok(None) };
        let (version, value) = frame::open(key.as_bytes(), stored.value())?;
        Ok(Some(Entry { version, value: value.to_vec() }))
    }

    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        self.await_reopening().await?;
        let table = self.snapshot.load_full().ok_or_else(Error::stopped)?;
        for entry in table.range(range.start.as_bytes()..range.end.as_bytes()).map_err(failed)?.take(limit) {
            let (key, stored) = entry.map_err(failed)?;
            let (_, value) = frame::open(key.value(), stored.value())?;
            if visit(key.value(), value)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        self.await_reopening().await?;
        Ok(Box::new(Frozen(self.snapshot.load_full().ok_or_else(Error::stopped)?)))
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.queue.send(Request::Commit(commit, reply)).map_err(|_| Error::stopped())?;
        outcome.await.map_err(|_| Error::stopped())?
    }

    async fn close(&self) {
        if let Some(writer) = self.stop() {
            tokio::task::spawn_blocking(|| writer.join()).await.ok();
        }
    }
}

fn failed(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::Io(error) => error.into(),
        redb::Error::Corrupted(detail) => Error::Damaged(detail),
        other => io::Error::other(other.to_string()).into(),
    }
}
