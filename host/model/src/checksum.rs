//! The checksums that a client may ask to have verified and kept.

use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use crc_fast::CrcAlgorithm;
use serde::{Deserialize, Serialize};
use sha2::Digest;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}

impl Algorithm {
    pub const ALL: [Self; 5] = [Self::Crc32, Self::Crc32c, Self::Crc64Nvme, Self::Sha1, Self::Sha256];

    pub fn name(self) -> &'static str {
        match self {
            Self::Crc32 => "CRC32",
            Self::Crc32c => "CRC32C",
            Self::Crc64Nvme => "CRC64NVME",
            Self::Sha1 => "SHA1",
            Self::Sha256 => "SHA256",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.name().eq_ignore_ascii_case(name))
    }

    /// Whether the checksum of a whole can be computed from those of its parts.
    pub fn combines(self) -> bool {
        self.crc().is_some()
    }

    fn length(self) -> usize {
        match self {
            Self::Crc32 | Self::Crc32c => 4,
            Self::Crc64Nvme => 8,
            Self::Sha1 => 20,
            Self::Sha256 => 32,
        }
    }

    fn crc(self) -> Option<CrcAlgorithm> {
        match self {
            Self::Crc32 => Some(CrcAlgorithm::Crc32IsoHdlc),
            Self::Crc32c => Some(CrcAlgorithm::Crc32Iscsi),
            Self::Crc64Nvme => Some(CrcAlgorithm::Crc64Nvme),
            Self::Sha1 | Self::Sha256 => None,
        }
    }
}

/// It prints in base 64.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum {
    pub algorithm: Algorithm,
    value: Vec<u8>,
}

impl Checksum {
    pub fn parse(algorithm: Algorithm, base64: &str) -> Option<Self> {
        let value = BASE64_STANDARD.decode(base64.trim()).ok()?;
        (value.len() == algorithm.length()).then_some(Self { algorithm, value })
    }

    fn from_crc(algorithm: Algorithm, crc: u64) -> Self {
        Self { algorithm, value: crc.to_be_bytes()[8 - algorithm.length()..].to_vec() }
    }

    fn to_crc(&self) -> u64 {
        self.value.iter().fold(0, |crc, byte| crc << 8 | u64::from(*byte))
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(&self.value))
    }
}

/// An object's checksum. A composite one prints with `-` and its number of parts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObjectChecksum {
    pub checksum: Checksum,
    /// Set when the checksum covers the parts' checksums and not the bytes.
    pub composite_of: Option<u16>,
}

impl ObjectChecksum {
    pub fn whole(checksum: Checksum) -> Self {
        Self { checksum, composite_of: None }
    }

    /// The checksum of an object made of `parts`, each with its size.
    pub fn of_parts(algorithm: Algorithm, composite: bool, parts: &[(&Checksum, u64)]) -> Self {
        if let Some(crc) = algorithm.crc().filter(|_| !composite) {
            let append = |whole, (part, size): &(&Checksum, u64)| match size {
                0 => whole,
                _ => crc_fast::checksum_combine(crc, whole, part.to_crc(), *size),
            };
            return Self::whole(Checksum::from_crc(algorithm, parts.iter().fold(0, append)));
        }
        let mut hasher = Hasher::new(algorithm);
        parts.iter().for_each(|(part, _)| hasher.update(&part.value));
        Self { checksum: hasher.finish(), composite_of: Some(parts.len() as u16) }
    }
}

impl fmt::Display for ObjectChecksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.composite_of {
            Some(parts) => write!(f, "{}-{parts}", self.checksum),
            None => self.checksum.fmt(f),
        }
    }
}

pub struct Hasher {
    algorithm: Algorithm,
    state: State,
}

enum State {
    Crc(Box<crc_fast::Digest>),
    Sha1(sha1::Sha1),
    Sha256(sha2::Sha256),
}

impl Hasher {
    pub fn new(algorithm: Algorithm) -> Self {
        let state = match algorithm.crc() {
            Some(crc) => State::Crc(Box::new(crc_fast::Digest::new(crc))),
            None if algorithm == Algorithm::Sha1 => State::Sha1(sha1::Sha1::new()),
            None => State::Sha256(sha2::Sha256::new()),
        };
        Self { algorithm, state }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match &mut self.state {
            State::Crc(digest) => digest.update(bytes),
            State::Sha1(digest) => digest.update(bytes),
            State::Sha256(digest) => digest.update(bytes),
        }
    }

    pub fn finish(self) -> Checksum {
        let algorithm = self.algorithm;
        match self.state {
            State::Crc(digest) => Checksum::from_crc(algorithm, crc_fast::Digest::finalize(&digest)),
            State::Sha1(digest) => Checksum { algorithm, value: digest.finalize().to_vec() },
            State::Sha256(digest) => Checksum { algorithm, value: digest.finalize().to_vec() },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(algorithm: Algorithm, bytes: &[u8]) -> Checksum {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(bytes);
        hasher.finish()
    }

    #[test]
    fn each_crc_gives_its_catalogued_check_value() {
        assert_eq!(sum(Algorithm::Crc32, b"123456789").to_crc(), 0xcbf4_3926);
        assert_eq!(sum(Algorithm::Crc32c, b"123456789").to_crc(), 0xe306_9283);
        assert_eq!(sum(Algorithm::Crc64Nvme, b"123456789").to_crc(), 0xae8b_1486_0a79_9888);
    }

    #[test]
    fn combined_parts_give_the_checksum_of_the_whole() {
        for algorithm in Algorithm::ALL.into_iter().filter(|algorithm| algorithm.combines()) {
            let parts = [sum(algorithm, b"1234"), sum(algorithm, b"56789"), sum(algorithm, b"")];
            let sized = [(&parts[0], 4), (&parts[1], 5), (&parts[2], 0)];
            let whole = ObjectChecksum::of_parts(algorithm, false, &sized);
            assert_eq!(whole, ObjectChecksum::whole(sum(algorithm, b"123456789")));
        }
    }
}
