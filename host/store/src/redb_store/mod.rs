//! The metadata store on redb, in one file.

mod frame;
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

use crate::{Commit, Entry, Error, Key, KeyRange, Metadata, Result, Visitor};
use writer::{Request, Writer};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records");
const CACHE_BYTES: usize = 32 << 20;

/// The table as of the last durable commit. Readers share it, so a read opens no transaction.
type Snapshot = ArcSwapOption<ReadOnlyTable<&'static [u8], &'static [u8]>>;

pub struct RedbStore {
    snapshot: Arc<Snapshot>,
    queue: mpsc::Sender<Request>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl RedbStore {
    pub fn open(path: &Path) -> Result<Self> {
        let database = redb::Builder::new().set_cache_size(CACHE_BYTES).create(path).map_err(failed)?;
        let snapshot = Arc::new(Snapshot::empty());
        let writer = Writer::new(database, snapshot.clone())?;
        let (queue, requests) = mpsc::channel();
        let writer = thread::Builder::new().name("metadata".into()).spawn(move || writer.run(&requests))?;
        Ok(Self { snapshot, queue, writer: Mutex::new(Some(writer)) })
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
