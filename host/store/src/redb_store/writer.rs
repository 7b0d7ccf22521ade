//! The one writer: it takes whatever has queued and makes it durable with a single sync.

use std::collections::HashMap;
use std::sync::{Arc, mpsc};

use redb::{Database, ReadableDatabase, ReadableTable, Table};
use tokio::sync::oneshot;
use weirgate_model::{Record, Tally};

use super::{Snapshot, TABLE, failed, frame};
use crate::{Check, Commit, Error, Key, Result, Space, Version};

const BATCH: usize = 512;

pub enum Request {
    Commit(Commit, oneshot::Sender<Result<()>>),
    Stop,
}

pub struct Writer {
    database: Database,
    snapshot: Arc<Snapshot>,
}

impl Writer {
    pub fn new(database: Database, snapshot: Arc<Snapshot>) -> Result<Self> {
        let writer = Self { database, snapshot };
        // An empty batch makes the table and the first snapshot.
        writer.write(Vec::new())?;
        Ok(writer)
    }

    pub fn run(self, requests: &mpsc::Receiver<Request>) {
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
            let outcomes = self.write(commits).unwrap_or_else(|error| vec![Err(error); replies.len()]);
            for (reply, outcome) in replies.into_iter().zip(outcomes) {
                reply.send(outcome).ok();
            }
        }
        self.snapshot.store(None);
    }

    /// Each commit passes or fails alone. An error of the database fails them all.
    fn write(&self, commits: Vec<Commit>) -> Result<Vec<Result<()>>> {
        let transaction = self.database.begin_write().map_err(failed)?;
        let mut batch = Batch::new(transaction.open_table(TABLE).map_err(failed)?)?;
        let mut outcomes = Vec::with_capacity(commits.len());
        for commit in commits {
            outcomes.push(match batch.admit(&commit) {
                Ok(tallies) => Ok(batch.apply(commit, tallies)?),
                Err(refusal) => Err(refusal),
            });
        }
        batch.finish()?;
        if !outcomes.is_empty() && outcomes.iter().all(Result::is_err) {
            transaction.abort().map_err(failed)?;
            return Ok(outcomes);
        }
        transaction.commit().map_err(failed)?;
        let table = self.database.begin_read().map_err(failed)?.open_table(TABLE).map_err(failed)?;
        self.snapshot.store(Some(Arc::new(table)));
        Ok(outcomes)
    }
}

struct Batch<'t> {
    table: Table<'t, &'static [u8], &'static [u8]>,
    /// The version of the last commit applied.
    version: Version,
    /// Tallies that have moved, each to be written once at the end.
    tallies: HashMap<Key, (Version, Tally)>,
}

impl<'t> Batch<'t> {
    fn new(table: Table<'t, &'static [u8], &'static [u8]>) -> Result<Self> {
        let mut batch = Self { table, version: Version(0), tallies: HashMap::new() };
        batch.version = batch.version_of(&last_version())?.unwrap_or(Version(0));
        Ok(batch)
    }

    /// Runs a commit's checks and works out its tallies, changing nothing.
    fn admit(&self, commit: &Commit) -> Result<Vec<Tally>> {
        for check in &commit.checks {
            let holds = match check {
                Check::Version(key, version) => self.version_of(key)? == *version,
                Check::Empty(range) => {
                    let bounds = range.start.as_bytes()..range.end.as_bytes();
                    self.table.range(bounds).map_err(failed)?.next().transpose().map_err(failed)?.is_none()
                }
            };
            if !holds {
                return Err(Error::Conflict);
            }
        }
        let moves = commit.tallies.iter().map(|(key, step)| {
            let moved = self.tally(key)?.moved(step.change, step.bounds, step.hour);
            moved.map_err(|bound| Error::OutOfBounds { tally: key.clone(), bound })
        });
        moves.collect()
    }

    fn apply(&mut self, commit: Commit, tallies: Vec<Tally>) -> Result<()> {
        self.version.0 += 1;
        for (key, tally) in commit.tallies.into_keys().zip(tallies) {
            self.tallies.insert(key, (self.version, tally));
        }
        for (key, value) in commit.writes {
            self.tallies.remove(&key);
            match value {
                Some(value) => self.put(&key, self.version, &value)?,
                None => drop(self.table.remove(key.as_bytes()).map_err(failed)?),
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        for (key, (version, tally)) in std::mem::take(&mut self.tallies) {
            self.put(&key, version, &tally.encode())?;
        }
        self.put(&last_version(), self.version, &().encode())
    }

    fn put(&mut self, key: &Key, version: Version, value: &[u8]) -> Result<()> {
        let frame = frame::seal(key.as_bytes(), version, value);
        self.table.insert(key.as_bytes(), frame.as_slice()).map_err(failed)?;
        Ok(())
    }

    fn version_of(&self, key: &Key) -> Result<Option<Version>> {
        if let Some((version, _)) = self.tallies.get(key) {
            return Ok(Some(*version));
        }
        let stored = self.table.get(key.as_bytes()).map_err(failed)?;
        stored.map(|stored| Ok(frame::open(key.as_bytes(), stored.value())?.0)).transpose()
    }

    fn tally(&self, key: &Key) -> Result<Tally> {
        if let Some((_, tally)) = self.tallies.get(key) {
            return Ok(*tally);
        }
        match self.table.get(key.as_bytes()).map_err(failed)? {
            Some(stored) => Ok(Tally::decode(frame::open(key.as_bytes(), stored.value())?.1)?),
            None => Ok(Tally::default()),
        }
    }
}

/// An empty record that every batch rewrites, so its version is the last one given out.
fn last_version() -> Key {
    Key::new(Space::System).text("version")
}
