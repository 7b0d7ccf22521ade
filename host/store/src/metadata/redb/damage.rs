//! The damage that reads of the metadata have met since the store was opened.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use weirgate_model::bounds::DAMAGE_NOTES;

use crate::Key;

#[derive(Default)]
pub struct Damage {
    /// By their offsets.
    pages: Mutex<BTreeSet<u64>>,
    /// Those that fail their CRC in a page that can be used.
    pub records: Mutex<BTreeSet<Key>>,
}

impl Damage {
    pub fn note_page(&self, offset: u64) {
        let mut pages = self.pages.lock();
        if pages.len() < DAMAGE_NOTES && pages.insert(offset) {
            tracing::error!(offset, "metadata.redb has a damaged page; stop, and run `weirgate salvage`");
        }
    }

    pub fn has_page(&self, offset: u64) -> bool {
        self.pages.lock().contains(&offset)
    }

    pub fn pages(&self) -> usize {
        self.pages.lock().len()
    }

    pub fn note_record(&self, key: &[u8]) {
        let mut records = self.records.lock();
        if records.len() < DAMAGE_NOTES {
            records.insert(Key::from_bytes(key));
        }
    }
}
