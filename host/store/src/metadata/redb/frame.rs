//! A stored value: a CRC32C, the version, then the record. It tells which records of a damaged page are sound.

use crc_fast::crc32_iscsi;

use crate::{Error, Result, Version};

pub fn seal(key: &[u8], version: Version, value: &[u8]) -> Vec<u8> {
    let mut frame = Vec::with_capacity(12 + value.len());
    frame.extend_from_slice(&[0; 4]);
    frame.extend_from_slice(&version.0.to_le_bytes());
    frame.extend_from_slice(value);
    let crc = crc(key, &frame[4..]);
    frame[..4].copy_from_slice(&crc);
    frame
}

pub fn open<'a>(key: &[u8], frame: &'a [u8]) -> Result<(Version, &'a [u8])> {
    frame
        .split_first_chunk()
        .filter(|(stored, rest)| **stored == crc(key, rest))
        .and_then(|(_, rest)| rest.split_first_chunk())
        .map(|(version, value)| (Version(u64::from_le_bytes(*version)), value))
        .ok_or_else(|| Error::Damaged(format!("the record at \"{}\" fails its CRC", key.escape_ascii())))
}

pub fn is_sound(key: &[u8], frame: &[u8]) -> bool {
    frame.split_first_chunk().is_some_and(|(stored, rest)| *stored == crc(key, rest) && rest.len() >= 8)
}

/// The key is covered too, so that a damaged key cannot pass a record off as another's.
fn crc(key: &[u8], rest: &[u8]) -> [u8; 4] {
    (crc32_iscsi(key).rotate_left(1) ^ crc32_iscsi(rest)).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_is_noticed() {
        let frame = seal(b"key", Version(7), b"value");
        assert_eq!(open(b"key", &frame).unwrap(), (Version(7), &b"value"[..]));
        assert!(open(b"kez", &frame).is_err());
        for bit in 0..frame.len() * 8 {
            let mut damaged = frame.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(open(b"key", &damaged).is_err());
        }
    }
}
