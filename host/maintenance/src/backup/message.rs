//! Strings of bytes on their way to an archive: each after its length, and at the end a CRC32C of all.

use bytes::Bytes;
use weirgate_engine::{Error, Result};
use weirgate_model::{Algorithm, Hasher};

/// In a message of blobs, one of these comes before each string of data.
pub const WHOLE: &[u8] = b"whole";
pub const MORE: &[u8] = b"more";
/// What follows says what is wrong.
pub const DAMAGED: &[u8] = b"damaged";

/// The checksum is in base 64.
const CHECKSUM_BYTES: usize = 8;

#[derive(Default)]
pub struct Message(Vec<u8>);

impl Message {
    pub fn push(&mut self, first: &[u8], second: &[u8]) {
        for string in [first, second] {
            self.0.extend_from_slice(&(string.len() as u32).to_le_bytes());
            self.0.extend_from_slice(string);
        }
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    pub fn seal(mut self) -> Bytes {
        let checksum = checksum(&self.0);
        self.0.extend_from_slice(checksum.as_bytes());
        self.0.into()
    }
}

/// The pairs that were pushed.
pub fn open(sealed: &[u8]) -> Result<Vec<(&[u8], &[u8])>> {
    let damaged = || Error::damaged("a piece of the backup fails its checksum");
    let (mut rest, stored) = sealed.split_last_chunk::<CHECKSUM_BYTES>().ok_or_else(damaged)?;
    if checksum(rest).as_bytes() != stored {
        return Err(damaged());
    }
    let mut pairs = Vec::new();
    while !rest.is_empty() {
        pairs.push(take(&mut rest).zip(take(&mut rest)).ok_or_else(damaged)?);
    }
    Ok(pairs)
}

fn take<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, after) = rest.split_first_chunk()?;
    let string;
    (string, *rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    Some(string)
}

fn checksum(bytes: &[u8]) -> String {
    let mut hasher = Hasher::new(Algorithm::Crc32c);
    hasher.update(bytes);
    hasher.finish().to_string()
}

/// A message of records. A pair with an empty key says what could not be read, and the last pair says
/// where the next page starts.
pub struct RecordPage<'a> {
    pub records: Vec<(&'a [u8], &'a [u8])>,
    pub damage: Vec<String>,
    /// `None` on the last page.
    pub next: Option<String>,
}

impl<'a> RecordPage<'a> {
    pub fn open(sealed: &'a [u8]) -> Result<Self> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let mut pairs = open(sealed)?;
        let (_, next) = pairs.pop().ok_or_else(|| Error::damaged("a page of the backup is empty"))?;
        let (damage, records): (Vec<_>, _) = pairs.into_iter().partition(|(key, _)| key.is_empty());
        let damage = damage.into_iter().map(|(_, what)| text(what)).collect();
        Ok(Self { records, damage, next: (!next.is_empty()).then(|| text(next)) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_or_lost_tail_is_noticed() {
        let mut message = Message::default();
        message.push(b"key", b"");
        let sealed = message.seal();
        assert_eq!(open(&sealed).unwrap(), [(&b"key"[..], &b""[..])]);
        for bit in 0..sealed.len() * 8 {
            let mut damaged = sealed.to_vec();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(open(&damaged).is_err() && open(&sealed[..bit / 8]).is_err());
        }
    }
}
