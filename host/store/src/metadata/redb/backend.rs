//! What redb reads and writes through. redb verifies no page on a read, so this does.
//!
//! The checksum to expect of a page is learnt when the page is written, or when its parent is read.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

use super::damage::Damage;
use super::file::{DatabaseFile, Step};
use super::layout::{self, HEADER_BYTES, Header, Node, PAGE, Widths};
use super::{correction, frame, tree};
use crate::Result;

pub struct Pages {
    pub file: Arc<DatabaseFile>,
    pub damage: Arc<Damage>,
    /// Part of the checksum of each page of the file, or 0 while it is not known.
    sums: Mutex<Vec<u32>>,
    /// As last written.
    header: Mutex<Header>,
    /// Not while redb opens the file: after a crash it looks at a commit that may be torn, and verifies it.
    verifies: AtomicBool,
}

/// What a read of a damaged page unwinds with. After an error, redb would refuse every later call, and so
/// one damaged page would take all records with it.
struct DamagedPage(u64);

/// Runs calls on redb. A damaged page that they meet gives [`crate::Error::Damaged`], and a write
/// transaction must then be given up.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause: Box<dyn Any + Send>| {
        let DamagedPage(offset) = *cause.downcast().unwrap_or_else(|other| resume_unwind(other));
        Err(tree::damaged(&format!("has a damaged page at byte {offset}")))
    })
}

fn short(sum: u128) -> u32 {
    (sum as u32).max(1)
}

impl Pages {
    pub fn new(file: Arc<DatabaseFile>, damage: Arc<Damage>, header: Header) -> Self {
        Self { file, damage, sums: Mutex::default(), header: Mutex::new(header), verifies: false.into() }
    }

    pub fn header(&self) -> Header {
        *self.header.lock()
    }

    pub fn begin_verifying(&self) {
        self.verifies.store(true, Ordering::Release);
    }

    /// From now on the page at `offset` must have this checksum.
    pub fn expect(&self, offset: u64, sum: u128) {
        *slot(&mut self.sums.lock(), offset) = short(sum);
    }

    pub fn expect_bytes(&self, offset: u64, bytes: &[u8]) {
        self.expect(offset, layout::checksum(bytes, Widths::default()));
    }

    fn is_sound(&self, offset: u64, bytes: &[u8]) -> bool {
        let sum = layout::checksum(bytes, Widths::default());
        let node = Node::read(bytes, Widths::default());
        let mut sums = self.sums.lock();
        let expected = *slot(&mut sums, offset);
        if expected == short(sum) {
            // A child that has a checksum already was written since, or is known from this same parent.
            for child in node.into_iter().flat_map(Node::children) {
                let known = slot(&mut sums, child.offset);
                if *known == 0 {
                    *known = short(child.sum);
                }
            }
            return true;
        }
        drop(sums);
        let is_usable = !self.damage.has_page(offset)
            && node.is_some_and(|leaf| leaf.is_leaf && has_sound_keys(leaf, bytes, expected));
        if is_usable {
            self.expect(offset, sum);
        }
        is_usable
    }
}

fn slot(sums: &mut Vec<u32>, offset: u64) -> &mut u32 {
    let index = offset as usize / PAGE;
    if sums.len() <= index {
        sums.resize(index + 1, 0);
    }
    &mut sums[index]
}

/// Whether all that is wrong with a leaf is a byte in some of its values. Those records fail their own CRC, and
/// the page can go on being read and written.
fn has_sound_keys(leaf: Node<'_>, bytes: &[u8], expected: u32) -> bool {
    let mut right = bytes.to_vec();
    for index in 0..leaf.keys {
        let Some(((key, stored), span)) = leaf.entry(index).zip(leaf.value_span(index)) else { return false };
        if !frame::is_sound(key, stored) {
            let Some(value) = correction::of_one_byte(stored, |trial| frame::is_sound(key, trial)) else {
                return false;
            };
            right[span].copy_from_slice(&value);
        }
    }
    short(layout::checksum(&right, Widths::default())) == expected
}

/// The data directory's lock stands for redb's own.
pub struct Backend(pub Arc<Pages>);

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Backend")
    }
}

impl StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.file.length())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let pages = &self.0;
        let verifies = offset > 0 && pages.verifies.load(Ordering::Acquire);
        match pages.file.read(offset, out) {
            Ok(()) if !verifies || pages.is_sound(offset, out) => return Ok(()),
            Err(error) if !(verifies && crate::error::is_bad_sector(&error)) => {
                pages.file.note_failed_read();
                return Err(error.into());
            }
            _ => pages.damage.note_page(offset),
        }
        resume_unwind(Box::new(DamagedPage(offset)))
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.0.file.take(Step::Resize(length));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.file.take(Step::Sync);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        match bytes.first_chunk::<HEADER_BYTES>().filter(|_| offset == 0) {
            Some(header) => *self.0.header.lock() = Header(*header),
            None => self.0.expect_bytes(offset, bytes),
        }
        self.0.file.take(Step::Write(offset, bytes.to_vec()));
        Ok(())
    }
}
