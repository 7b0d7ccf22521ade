//! The commits of one redb transaction: their checks, their writes and their tallies.

use std::collections::HashMap;

use redb::{ReadableTable, Table};
use weirgate_model::{Record, Tally};

use super::backend::guarded;
use super::{failed, frame};
use crate::{Check, Commit, Error, Key, Result, Space, Version};

/// Each key that was written, in order, with the frame that it had before.
pub type Undo = Vec<(Key, Option<Vec<u8>>)>;

/// Gives the version of the last commit; `None` if one has met a damaged page halfway through its writes.
/// Those whose outcome is damage already are left out.
pub fn apply_all<'t>(
    table: Table<'t, &'static [u8], &'static [u8]>,
    undo: &'t mut Undo,
    commits: &[Commit],
    outcomes: &mut [Result<()>],
) -> Result<Option<Version>> {
    let mut batch = guarded(|| Batch::new(table, undo))?;
    for (commit, outcome) in commits.iter().zip(outcomes) {
        if matches!(outcome, Err(Error::Damaged(_))) {
            continue;
        }
        *outcome = match guarded(|| batch.admit(commit)) {
            Err(refusal) => Err(refusal.before_writing()),
            Ok(tallies) => match guarded(|| batch.apply(commit, tallies)) {
                Err(damage @ Error::Damaged(_)) => {
                    *outcome = Err(damage);
                    return Ok(None);
                }
                applied => Ok(applied?),
            },
        };
    }
    guarded(|| batch.finish()).map(Some)
}

struct Batch<'t> {
    table: Table<'t, &'static [u8], &'static [u8]>,
    undo: &'t mut Undo,
    /// The version of the last commit applied.
    version: Version,
    /// Tallies that have moved, each to be written once at the end.
    tallies: HashMap<Key, (Version, Tally)>,
}

impl<'t> Batch<'t> {
    fn new(table: Table<'t, &'static [u8], &'static [u8]>, undo: &'t mut Undo) -> Result<Self> {
        let mut batch = Self { table, undo, version: Version(0), tallies: HashMap::new() };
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

    fn apply(&mut self, commit: &Commit, tallies: Vec<Tally>) -> Result<()> {
        self.version.0 += 1;
        for (key, tally) in commit.tallies.keys().zip(tallies) {
            self.tallies.insert(key.clone(), (self.version, tally));
        }
        for (key, value) in &commit.writes {
            self.tallies.remove(key);
            self.write(key.clone(), self.version, value.as_deref())?;
        }
        Ok(())
    }

    /// Gives the version of the last commit.
    fn finish(&mut self) -> Result<Version> {
        for (key, (version, tally)) in std::mem::take(&mut self.tallies) {
            self.write(key, version, Some(&tally.encode()))?;
        }
        self.write(last_version(), self.version, Some(&().encode())).map(|()| self.version)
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
pub fn last_version() -> Key {
    Key::new(Space::System).text("version")
}
