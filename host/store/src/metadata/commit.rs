//! A set of writes that takes effect whole, or not at all.

use std::collections::BTreeMap;

use weirgate_model::{Bounds, Change, Record};

use crate::{Key, KeyRange, Version};

#[derive(Debug, Default)]
pub struct Commit {
    pub checks: Vec<Check>,
    /// `None` deletes. Writes are applied after the tallies have moved.
    pub writes: BTreeMap<Key, Option<Vec<u8>>>,
    pub tallies: BTreeMap<Key, TallyMove>,
}

#[derive(Debug)]
pub enum Check {
    /// The key has this version, or with `None` is absent.
    Version(Key, Option<Version>),
    Empty(KeyRange),
}

#[derive(Debug, Clone, Copy)]
pub struct TallyMove {
    pub change: Change,
    pub bounds: Bounds,
    pub hour: u64,
}

impl Commit {
    pub fn put(&mut self, key: Key, record: &impl Record) {
        self.writes.insert(key, Some(record.encode()));
    }

    pub fn delete(&mut self, key: Key) {
        self.writes.insert(key, None);
    }

    /// Moves of one tally add up, and only their sum has to fit the latest bounds.
    pub fn move_tally(&mut self, key: Key, step: TallyMove) {
        let add = |sum: &mut TallyMove| *sum = TallyMove { change: sum.change + step.change, ..step };
        self.tallies.entry(key).and_modify(add).or_insert(step);
    }

    /// Moves a tally that has no bounds and whose history nobody reads.
    pub fn count(&mut self, key: Key, change: Change) {
        self.move_tally(key, TallyMove { change, bounds: Bounds::NONE, hour: 0 });
    }

    pub fn changes_nothing(&self) -> bool {
        self.writes.is_empty() && self.tallies.is_empty()
    }
}
