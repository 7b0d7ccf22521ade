//! Copying the records into a new file, a step at a time, which is how the file shrinks.
//!
//! redb's own compaction needs every reader and writer to stop until it is done.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::backend::guarded;
use super::damage::Damage;
use super::file::DatabaseFile;
use super::opened::Opened;
use super::tree::{self, Item};
use super::view::View;
use super::{TABLE, failed};
use crate::files::{Disk, Reserve};
use crate::{Key, KeyRange, Result};

/// Commits wait while a step copies this much.
const STEP_BYTES: usize = 256 << 10;

/// A database that is being filled under another name.
pub struct Draft {
    pub opened: Opened,
    pub path: PathBuf,
}

impl Draft {
    pub fn path_for(database: &Path) -> PathBuf {
        database.with_extension("new")
    }

    pub fn create(disk: &Disk, database: &Path, reserve: Arc<Reserve>, damage: Arc<Damage>) -> Result<Self> {
        let path = Self::path_for(database);
        disk.remove(&path)?;
        let file = Arc::new(DatabaseFile::new(disk.create(&path)?, reserve)?);
        Ok(Self { opened: Opened::create(file, damage)?, path })
    }

    /// Durably stores these frames; `None` deletes.
    pub fn write(&self, frames: &[(Key, Option<Vec<u8>>)]) -> Result<()> {
        guarded(|| {
            let transaction = self.opened.database.begin_write().map_err(failed)?;
            let mut table = transaction.open_table(TABLE).map_err(failed)?;
            for (key, frame) in frames {
                match frame {
                    Some(frame) => table.insert(key.as_bytes(), frame.as_slice()).map_err(failed)?,
                    None => table.remove(key.as_bytes()).map_err(failed)?,
                };
            }
            drop(table);
            transaction.commit().map_err(failed)?;
            Ok(self.opened.pages.file.catch_up()?)
        })
    }
}

pub struct Rebuild {
    pub draft: Draft,
    /// The keys that have yet to be copied,
    rest: KeyRange,
    /// and those before them that were written since they were copied.
    changed: BTreeSet<Key>,
}

impl Rebuild {
    pub fn new(draft: Draft) -> Self {
        Self { draft, rest: tree::everything(), changed: BTreeSet::new() }
    }

    pub fn note_write(&mut self, key: &Key) {
        if *key < self.rest.start {
            self.changed.insert(key.clone());
        }
    }

    /// Answers whether the draft now has exactly the records of `latest`.
    pub fn step(&mut self, latest: &View) -> Result<bool> {
        let mut frames = Vec::new();
        for key in std::mem::take(&mut self.changed) {
            frames.push((key.clone(), latest.frame(&key)?));
        }
        let mut bytes = 0;
        latest.walk(&self.rest.clone(), &mut |item| {
            let Item::Record(key, stored) = item else { return Err(tree::damaged("has a damaged page")) };
            frames.push((Key::from_bytes(key), Some(stored.to_vec())));
            bytes += key.len() + stored.len();
            if bytes < STEP_BYTES {
                return Ok(ControlFlow::Continue(()));
            }
            self.rest.start = Key::from_bytes(key).successor();
            Ok(ControlFlow::Break(()))
        })?;
        self.draft.write(&frames)?;
        Ok(bytes < STEP_BYTES)
    }
}
