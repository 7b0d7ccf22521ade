//! How a value is stored: one version byte, then its fields in postcard's encoding.

use serde::Serialize;
use serde::de::DeserializeOwned;

#[derive(Debug, Clone, thiserror::Error)]
pub enum RecordError {
    #[error("a {kind} record has version {version}, which this release cannot read")]
    UnknownVersion { kind: &'static str, version: u8 },
    #[error("a {kind} record is malformed")]
    Malformed { kind: &'static str },
}

pub trait Record: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Raised whenever the fields change; [`Record::migrate`] then reads the older ones.
    const VERSION: u8 = 1;

    fn migrate(version: u8, _fields: &[u8]) -> Result<Self, RecordError> {
        Err(RecordError::UnknownVersion { kind: std::any::type_name::<Self>(), version })
    }

    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(128);
        bytes.push(Self::VERSION);
        postcard::to_extend(self, bytes).expect("records are plain data, and a Vec has room")
    }

    fn decode(bytes: &[u8]) -> Result<Self, RecordError> {
        let malformed = RecordError::Malformed { kind: std::any::type_name::<Self>() };
        match bytes.split_first() {
            Some((&version, fields)) if version == Self::VERSION => {
                postcard::from_bytes(fields).map_err(|_| malformed)
            }
            Some((&version, fields)) => Self::migrate(version, fields),
            None => Err(malformed),
        }
    }
}

impl Record for u64 {}

/// For an index entry whose key says everything.
impl Record for () {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_from_a_newer_release_is_refused_by_version() {
        let mut bytes = 7u64.encode();
        assert_eq!(u64::decode(&bytes).unwrap(), 7);
        bytes[0] = 2;
        assert!(matches!(u64::decode(&bytes), Err(RecordError::UnknownVersion { version: 2, .. })));
    }
}
