//! A blob on disk: blocks of 64 KiB, the last perhaps shorter, each followed by its CRC32C.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Write};

use weirgate_model::BlobId;

use crate::{Error, Result};

pub const BLOCK: usize = 64 << 10;
const CRC: usize = 4;

/// The size on disk of the first `length` bytes of a blob.
pub fn stored_length(length: u64) -> u64 {
    length + length.div_ceil(BLOCK as u64) * CRC as u64
}

/// The blob's id and the block's number are mixed in, so a sound block in the wrong place fails.
fn crc(id: BlobId, block: u64, bytes: &[u8]) -> [u8; CRC] {
    let position = (id.0 as u32).wrapping_mul(0x9e37_79b1).wrapping_add(block as u32);
    (crc_fast::crc32_iscsi(bytes) ^ position).to_le_bytes()
}

/// Writes `bytes`, which start at block `first` of the blob.
pub fn write(out: &mut impl Write, id: BlobId, first: u64, bytes: &[u8]) -> io::Result<()> {
    let crcs: Vec<_> = bytes.chunks(BLOCK).zip(first..).map(|(bytes, block)| crc(id, block, bytes)).collect();
    let mut slices: Vec<_> =
        bytes.chunks(BLOCK).zip(&crcs).flat_map(|(bytes, crc)| [bytes, crc].map(IoSlice::new)).collect();
    let mut rest = &mut slices[..];
    while !rest.is_empty() {
        match out.write_vectored(rest) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut rest, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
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
    pub fn read(self, file: &File) -> Result<Vec<u8>> {
        self.read_with(|slices, offset| rustix::io::preadv(file, slices, offset))
    }

    /// The same if the kernel has it all in memory, which saves a trip to another thread.
    #[cfg(target_os = "linux")]
    pub fn read_cached(self, file: &File) -> Option<Vec<u8>> {
        let flags = rustix::io::ReadWriteFlags::NOWAIT;
        self.read_with(|slices, offset| rustix::io::preadv2(file, slices, offset, flags)).ok()
    }

    #[cfg(not(target_os = "linux"))]
    pub fn read_cached(self, _file: &File) -> Option<Vec<u8>> {
        None
    }

    fn read_with(
        self,
        read: impl Fn(&mut [IoSliceMut], u64) -> rustix::io::Result<usize>,
    ) -> Result<Vec<u8>> {
        let damaged = |what: &str| Error::Damaged(format!("blob {:016x} {what}", self.id.0));
        let mut bytes = vec![0; self.length];
        let mut crcs = vec![[0; CRC]; self.length.div_ceil(BLOCK)];
        let pairs = bytes.chunks_mut(BLOCK).zip(&mut crcs);
        let mut slices: Vec<_> = pairs.flat_map(|(bytes, crc)| [bytes, crc].map(IoSliceMut::new)).collect();
        let mut rest = &mut slices[..];
        let mut offset = self.base + stored_length(self.first * BLOCK as u64);
        while !rest.is_empty() {
            match rustix::io::retry_on_intr(|| read(rest, offset)).map_err(io::Error::from)? {
                0 => return Err(damaged("is cut short")),
                count => {
                    IoSliceMut::advance_slices(&mut rest, count);
                    offset += count as u64;
                }
            }
        }
        for ((bytes, stored), block) in bytes.chunks(BLOCK).zip(crcs).zip(self.first..) {
            if crc(self.id, block, bytes) != stored {
                return Err(damaged(&format!("fails its CRC in block {block}")));
            }
        }
        Ok(bytes)
    }
}
