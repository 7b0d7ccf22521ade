//! Writing and reading runs of a blob's blocks in a file.

use std::io::{self, IoSliceMut};

use weirgate_model::BlobId;

use super::buffer;
use crate::blobs::blocks::{BLOCK, CRC, crc, stored_length};
use crate::files::{self, File, PAGE};
use crate::{Error, Result};

/// Writes a blob that has a file to itself, in whole pages from aligned memory.
#[derive(Default)]
pub struct Pager {
    /// Blocks taken so far.
    blocks: u64,
    /// Their last bytes, which did not fill a page and are not yet written.
    carried: Vec<u8>,
}

impl Pager {
    /// What a buffer grows to while the `length` bytes in it are laid out.
    pub const fn capacity_for(length: usize) -> usize {
        length + length.div_ceil(BLOCK) * CRC + 2 * PAGE
    }

    /// Takes the next bytes, and leaves `run` empty. Only the last run may end within a block.
    pub fn write(&mut self, file: &dyn File, id: BlobId, run: &mut Vec<u8>, last: bool) -> io::Result<()> {
        let length = run.len();
        run.resize(Self::capacity_for(length), 0);
        let start = run.as_ptr().addr().wrapping_neg() % PAGE;
        let base = start + self.carried.len();
        // From the back, since each block moves onto those after it.
        for index in (0..length.div_ceil(BLOCK)).rev() {
            let block = index * BLOCK..length.min((index + 1) * BLOCK);
            let to = base + index * (BLOCK + CRC);
            let sum = crc(id, self.blocks + index as u64, &run[block.clone()]);
            run.copy_within(block.clone(), to);
            run[to + block.len()..][..CRC].copy_from_slice(&sum);
        }
        run[start..base].copy_from_slice(&self.carried);
        let stored = &run[start..base + stored_length(length as u64) as usize];
        let (pages, rest) = stored.split_at(stored.len() / PAGE * PAGE);
        let offset = stored_length(self.blocks * BLOCK as u64) - self.carried.len() as u64;
        file.write_all_at(pages, offset)?;
        if last {
            file.write_all_at(rest, offset + pages.len() as u64)?;
        }
        self.carried = rest.to_vec();
        self.blocks += (length / BLOCK) as u64;
        run.clear();
        Ok(())
    }
}

/// Appends a whole blob to `out`.
pub fn append(out: &mut Vec<u8>, id: BlobId, bytes: &[u8]) {
    for (bytes, block) in bytes.chunks(BLOCK).zip(0..) {
        out.extend_from_slice(bytes);
        out.extend_from_slice(&crc(id, block, bytes));
    }
}

/// Whole blocks of one blob, to be read together.
#[derive(Clone, Copy)]
pub struct Run {
    pub id: BlobId,
    /// Where the blob starts in its file.
    pub base: u64,
    pub first: u64,
    pub length: usize,
}

impl Run {
    /// Reads and verifies the run, waiting for the disk if need be.
    pub fn read(self, file: &dyn File) -> Result<Vec<u8>> {
        self.read_with(|slices, offset| file.read_at(slices, offset))
    }

    /// The same if the kernel has it all in memory, which saves a trip to another thread.
    pub fn read_cached(self, file: &dyn File) -> Option<Vec<u8>> {
        self.read_with(|slices, offset| file.read_cached_at(slices, offset)).ok()
    }

    fn read_with(self, read: impl Fn(&mut [IoSliceMut<'_>], u64) -> io::Result<usize>) -> Result<Vec<u8>> {
        let damaged = |what: &str| Error::Damaged(format!("blob {:016x} {what}", self.id.0));
        let mut bytes = buffer::take(self.length);
        let mut crcs = vec![[0; CRC]; self.length.div_ceil(BLOCK)];
        let pairs = bytes.chunks_mut(BLOCK).zip(&mut crcs);
        let mut slices: Vec<_> = pairs.flat_map(|(bytes, crc)| [bytes, crc].map(IoSliceMut::new)).collect();
        match files::fill(&mut slices, self.base + stored_length(self.first * BLOCK as u64), read) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                return Err(damaged("is cut short"));
            }
            outcome => outcome?,
        }
        for ((bytes, stored), block) in bytes.chunks(BLOCK).zip(crcs).zip(self.first..) {
            if crc(self.id, block, bytes) != stored {
                return Err(damaged(&format!("fails its CRC in block {block}")));
            }
        }
        Ok(bytes)
    }
}
