//! One folder's entries: as they are listed, as they are on the platter, and what is on its way there.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::SmallRng;

#[derive(Clone, Copy, PartialEq)]
pub enum Entry {
    Folder,
    /// By its number.
    File(usize),
}

/// Names that come or go together, as the two of a rename do.
type Change = Vec<(String, Option<Entry>)>;

#[derive(Default)]
pub struct Folder {
    pub entries: BTreeMap<String, Entry>,
    durable: BTreeMap<String, Entry>,
    unsynced: Vec<Change>,
}

impl Folder {
    pub fn change(&mut self, change: Change) {
        apply(&mut self.entries, &change);
        self.unsynced.push(change);
    }

    pub fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| apply(&mut self.durable, &change));
    }

    /// Each unsynced change gets there with the chance `luck`, whatever its turn.
    pub fn lose_unsynced(&mut self, luck: f64, rng: &mut SmallRng) {
        self.unsynced.retain(|_| rng.random_bool(luck));
        self.sync();
        self.entries = self.durable.clone();
    }
}

fn apply(entries: &mut BTreeMap<String, Entry>, change: &Change) {
    for (name, entry) in change {
        match entry {
            Some(entry) => entries.insert(name.clone(), *entry),
            None => entries.remove(name),
        };
    }
}
