//! The commits of one redb transaction: their checks, their writes and their tallies.

use std::collections::HashMap;

use redb::{ReadableTable, Table};
use weirgate_model::{Record, Tally};

use super::{failed, frame};
use crate::{Check, Commit, Error, Key, Result, Space, Version};

/// Each key that was written, in order, with the frame that it had before.
pub type Undo = Vec<(Key, Option<Vec<u8>>)>;

pub struct Batch<'t> {
    table: Table<'t, &'static [u8], &'static [u8]>,
    undo: &'t mut Undo,
    /// The version of the last commit applied.
    version: Version,
    /// Tallies that have moved, each to be written once at the end.
    tallies: HashMap<Key, (Version, Tally)>,
}

impl<'t> Batch<'t> {
    pub fn new(table: Table<'t, &'static [u8], &'static [u8]>, undo: &'t mut Undo) -> Result<Self> {
        let mut batch = Self { table, undo, version: Version(0), tallies: HashMap::new() };
        batch.version = batch.version_of(&last_version())?.unwrap_or(Version(0));
        Ok(batch)
    }

    /// Runs a commit's checks and works out its tallies, changing nothing.
    pub fn admit(&self, commit: &Commit) -> Result<Vec<Tally>> {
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

    pub fn apply(&mut self, commit: Commit, tallies: Vec<Tally>) -> Result<()> {
        self.version.0 += 1;
        for (key, tally) in commit.tallies.into_keys().zip(tallies) {
            self.tallies.insert(key, (self.version, tally));
        }
        for (key, value) in commit.writes {
            self.tallies.remove(&key);
            self.write(key, self.version, value.as_deref())?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        for (key, (version, tally)) in std::mem::take(&mut self.tallies) {
            self.write(key, version, Some(&tally.encode()))?;
        }
        self.write(last_version(), self.version, Some(&().encode()))
    }

    fn write(&mut self, key: Key, version: Version, value: Option<&[u8]>) -> Result<()> {
        let before = match value {
            Some(value) => {
                self.table.insert(key.as_bytes(), frame::seal(key.as_bytes(), version, value).as_slice())
            }
            None => self.table.remove(key.as_bytes()),
        };
        self.undo.push((key, before.map_err(failed)?.map(|frame| frame.value().to_vec())));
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
