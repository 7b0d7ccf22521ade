//! One file's bytes: as they are read, as they are on the platter, and what is on its way there.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::RngExt;
use rand::rngs::SmallRng;

pub const PAGE: u64 = 4096;
/// The most that a disk writes whole.
const SECTOR: usize = 512;

type Page = Arc<[u8; PAGE as usize]>;

#[derive(Clone, Default)]
struct Image {
    length: u64,
    /// A missing page reads as zeros, and takes no room.
    pages: BTreeMap<u64, Page>,
}

impl Image {
    fn page(&self, number: u64) -> Page {
        self.pages.get(&number).cloned().unwrap_or_else(|| Arc::new([0; PAGE as usize]))
    }

    fn resize(&mut self, length: u64) {
        self.length = length;
        self.pages.split_off(&length.div_ceil(PAGE));
        if let Some(last) = self.pages.get_mut(&(length / PAGE)) {
            Arc::make_mut(last)[(length % PAGE) as usize..].fill(0);
        }
    }
}

/// A page that was written, or with none a change of length; and the file's length after it.
struct Change {
    page: Option<(u64, Page)>,
    length: u64,
}

#[derive(Default)]
pub struct Content {
    live: Image,
    durable: Image,
    unsynced: Vec<Change>,
    /// Room that is taken without having been written.
    allocated: u64,
}

impl Content {
    pub fn length(&self) -> u64 {
        self.live.length
    }

    pub fn room_taken(&self) -> u64 {
        self.allocated.next_multiple_of(PAGE).max(self.live.pages.len() as u64 * PAGE)
    }

    pub fn has_room_at(&self, offset: u64) -> bool {
        offset < self.allocated || self.live.pages.contains_key(&(offset / PAGE))
    }

    /// Reads up to the end of the page that `offset` is in.
    pub fn read(&self, offset: u64, out: &mut [u8]) -> usize {
        let start = (offset % PAGE) as usize;
        let count = out.len().min(PAGE as usize - start).min(self.length().saturating_sub(offset) as usize);
        out[..count].copy_from_slice(&self.live.page(offset / PAGE)[start..start + count]);
        count
    }

    /// Writes up to the end of the page that `offset` is in.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> usize {
        let number = offset / PAGE;
        let start = (offset % PAGE) as usize;
        let count = bytes.len().min(PAGE as usize - start);
        let mut page = self.live.page(number);
        Arc::make_mut(&mut page)[start..start + count].copy_from_slice(&bytes[..count]);
        self.live.pages.insert(number, page.clone());
        self.live.length = self.live.length.max(offset + count as u64);
        self.unsynced.push(Change { page: Some((number, page)), length: self.live.length });
        count
    }

    pub fn resize(&mut self, length: u64) {
        self.live.resize(length);
        self.allocated = self.allocated.min(length);
        self.unsynced.push(Change { page: None, length });
    }

    pub fn allocate(&mut self, length: u64) {
        self.resize(self.length().max(length));
        self.allocated = self.allocated.max(length);
    }

    pub fn sync(&mut self) {
        for Change { page, length } in self.unsynced.drain(..) {
            match page {
                Some((number, page)) => drop(self.durable.pages.insert(number, page)),
                None => self.durable.resize(length),
            }
            self.durable.length = length;
        }
    }

    /// Each unsynced page gets there with the chance `luck`, whatever its turn, and may be torn. The length
    /// is any that the file has had since its last sync, whichever pages got there.
    pub fn lose_unsynced(&mut self, luck: f64, rng: &mut SmallRng) {
        if self.unsynced.is_empty() {
            return;
        }
        let all = self.unsynced.len();
        let lengths = if rng.random_bool(luck) { all } else { rng.random_range(0..=all) };
        let mut final_length = self.durable.length;
        for (turn, Change { page, length }) in self.unsynced.drain(..).enumerate() {
            if turn < lengths {
                final_length = length;
            }
            match page {
                Some((number, mut page)) if rng.random_bool(luck) => {
                    if !rng.random_bool(luck) {
                        let old = self.durable.page(number);
                        let sectors = Arc::make_mut(&mut page).chunks_mut(SECTOR).zip(old.chunks(SECTOR));
                        sectors.filter(|_| rng.random()).for_each(|(new, old)| new.copy_from_slice(old));
                    }
                    self.durable.pages.insert(number, page);
                }
                None if turn < lengths => self.durable.resize(length),
                _ => {}
            }
        }
        self.durable.resize(final_length);
        self.live = self.durable.clone();
        self.allocated = self.allocated.min(final_length);
    }
}
