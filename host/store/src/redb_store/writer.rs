//! The one writer: it takes whatever has queued and makes it durable with a single sync.
//!
//! A batch that fails is never seen. redb may hold it all the same, so it is taken back before the next.
//! Only if the process ends first can it turn out to have taken effect.

use std::sync::{Arc, mpsc};

use redb::{Database, ReadableDatabase};
use tokio::sync::oneshot;

use super::batch::{Batch, Undo};
use super::file::{Backend, DatabaseFile};
use super::{Latest, TABLE, failed};
use crate::{Commit, Error, Result};

const BATCH: usize = 512;
const CACHE_BYTES: usize = 32 << 20;

pub enum Request {
    Commit(Commit, oneshot::Sender<Result<()>>),
    Stop,
}

pub struct Writer {
    file: Arc<DatabaseFile>,
    database: Option<Database>,
    snapshot: Arc<Latest>,
    /// Of the batch that is being written, or that has failed.
    undo: Undo,
}

impl Writer {
    pub fn new(file: Arc<DatabaseFile>, snapshot: Arc<Latest>) -> Result<Self> {
        let mut writer = Self { file, database: None, snapshot, undo: Undo::new() };
        writer.recover()?;
        Ok(writer)
    }

    pub fn run(mut self, requests: &mpsc::Receiver<Request>) {
        let mut running = true;
        while running && let Ok(first) = requests.recv() {
            let (mut commits, mut replies) = (Vec::new(), Vec::new());
            for request in [first].into_iter().chain(requests.try_iter().take(BATCH)) {
                match request {
                    Request::Commit(commit, reply) => {
                        commits.push(commit);
                        replies.push(reply);
                    }
                    Request::Stop => running = false,
                }
            }
            let outcomes = self.recover().map_err(Error::before_writing).and_then(|()| self.write(commits));
            let outcomes = outcomes.unwrap_or_else(|error| vec![Err(error); replies.len()]);
            for (reply, outcome) in replies.into_iter().zip(outcomes) {
                reply.send(outcome).ok();
            }
        }
        self.snapshot.store(None);
    }

    /// Brings the database and the disk to the state that readers last saw. Mostly there is nothing to do.
    fn recover(&mut self) -> Result<()> {
        if self.file.is_unreadable() || self.database.is_none() {
            self.snapshot.store(None);
            self.database = None;
            self.file.forget_failed_read();
            let backend = Backend(self.file.clone());
            let opened = redb::Builder::new().set_cache_size(CACHE_BYTES).create_with_backend(backend);
            self.database = Some(opened.map_err(failed)?);
        }
        if !self.undo.is_empty() || self.snapshot.load().is_none() {
            self.take_back()?;
            self.publish()?;
        }
        Ok(self.file.catch_up()?)
    }

    /// In a new database, this makes the table.
    fn take_back(&mut self) -> Result<()> {
        let transaction = self.database()?.begin_write().map_err(failed)?;
        let mut table = transaction.open_table(TABLE).map_err(failed)?;
        for (key, frame) in self.undo.iter().rev() {
            match frame {
                Some(frame) => table.insert(key.as_bytes(), frame.as_slice()).map_err(failed)?,
                None => table.remove(key.as_bytes()).map_err(failed)?,
            };
        }
        drop(table);
        transaction.commit().map_err(failed)?;
        self.undo.clear();
        Ok(())
    }

    /// Each commit passes or fails alone. An error of the database fails them all.
    fn write(&mut self, commits: Vec<Commit>) -> Result<Vec<Result<()>>> {
        let transaction = self.database()?.begin_write().map_err(failed)?;
        let mut batch = Batch::new(transaction.open_table(TABLE).map_err(failed)?, &mut self.undo)?;
        let mut outcomes = Vec::with_capacity(commits.len());
        for commit in commits {
            outcomes.push(match batch.admit(&commit) {
                Ok(tallies) => Ok(batch.apply(commit, tallies)?),
                Err(refusal) => Err(refusal.before_writing()),
            });
        }
        batch.finish()?;
        if outcomes.iter().all(Result::is_err) {
            transaction.abort().map_err(failed)?;
        } else {
            transaction.commit().map_err(failed)?;
            self.file.catch_up()?;
            self.publish()?;
        }
        self.undo.clear();
        Ok(outcomes)
    }

    fn publish(&self) -> Result<()> {
        let table = self.database()?.begin_read().map_err(failed)?.open_table(TABLE).map_err(failed)?;
        self.snapshot.store(Some(Arc::new(table)));
        Ok(())
    }

    fn database(&self) -> Result<&Database> {
        self.database.as_ref().ok_or_else(Error::stopped)
    }
}
