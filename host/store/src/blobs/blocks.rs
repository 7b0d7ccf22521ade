//! A blob as every store keeps it: blocks of 64 KiB, the last perhaps shorter, each followed by its CRC32C.

use weirgate_model::BlobId;

pub const BLOCK: usize = 64 << 10;
pub const CRC: usize = 4;

/// The size on disk of the first `length` bytes of a blob.
pub fn stored_length(length: u64) -> u64 {
    length + length.div_ceil(BLOCK as u64) * CRC as u64
}

/// The blob's id and the block's number are mixed in, so a sound block in the wrong place fails.
pub fn crc(id: BlobId, block: u64, bytes: &[u8]) -> [u8; CRC] {
    let position = (id.0 as u32).wrapping_mul(0x9e37_79b1).wrapping_add(block as u32);
    (crc_fast::crc32_iscsi(bytes) ^ position).to_le_bytes()
}
