//! How a value is stored: one byte for its format, then its fields in postcard's encoding.
//!
//! A field that a later format added is marked with [`Since`]. A record is written in the oldest format
//! that can hold it, so an earlier release reads every record that uses nothing new.

use std::cell::Cell;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The newest format that this release reads and writes.
pub const FORMAT: u8 = 2;

#[derive(Debug, Clone, thiserror::Error)]
pub enum RecordError {
    #[error("a {kind} record has format {format}, which this release cannot read")]
    UnknownFormat { kind: &'static str, format: u8 },
    #[error("a {kind} record is malformed")]
    Malformed { kind: &'static str },
}

thread_local! {
    /// The format of the record that this thread is reading or writing. serde passes no context to a field.
    static CURRENT: Cell<u8> = const { Cell::new(FORMAT) };
    /// The newest format that a field of the record being written has asked for.
    static NEEDED: Cell<u8> = const { Cell::new(1) };
}

fn in_format<T>(format: u8, work: impl FnOnce() -> T) -> T {
    let outer = CURRENT.replace(format);
    let outcome = work();
    CURRENT.set(outer);
    outcome
}

pub trait Record: Serialize + DeserializeOwned + Send + Sync + 'static {
    fn encode(&self) -> Vec<u8> {
        let write = |format| {
            let mut bytes = Vec::with_capacity(128);
            bytes.push(format);
            in_format(format, || postcard::to_extend(self, bytes))
                .expect("records are plain data, and a Vec has room")
        };
        NEEDED.set(1);
        let oldest = write(1);
        match NEEDED.get() {
            1 => oldest,
            needed => write(needed),
        }
    }

    /// About what it takes in memory beyond twice its encoding.
    fn extra_memory(&self) -> usize {
        0
    }

    fn decode(bytes: &[u8]) -> Result<Self, RecordError> {
        decode_start(bytes)
    }
}

/// Reads a record, or its first fields as a type that may borrow from it.
pub(crate) fn decode_start<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, RecordError> {
    let kind = std::any::type_name::<T>();
    match bytes.split_first() {
        Some((&format @ 1..=FORMAT, fields)) => {
            in_format(format, || postcard::from_bytes(fields)).map_err(|_| RecordError::Malformed { kind })
        }
        Some((&format, _)) => Err(RecordError::UnknownFormat { kind, format }),
        None => Err(RecordError::Malformed { kind }),
    }
}

/// The format that an encoded record is in.
pub fn format_of(encoded: &[u8]) -> u8 {
    encoded.first().copied().unwrap_or(1)
}

/// Marks what format `N` added, at any depth of a record.
///
/// A field takes `#[serde(with = "Since::<N>")]`, and has its default value in older records. A variant goes
/// last in its enum, and one of its fields takes `#[serde(serialize_with = "Since::<N>::always")]`.
pub struct Since<const N: u8>;

impl<const N: u8> Since<N> {
    pub fn serialize<T, S>(value: &T, to: S) -> Result<S::Ok, S::Error>
    where
        T: Serialize + Default + PartialEq,
        S: Serializer,
    {
        if CURRENT.get() < N && *value == T::default() {
            // A unit takes no bytes.
            return to.serialize_unit();
        }
        Self::always(value, to)
    }

    pub fn always<T: Serialize, S: Serializer>(value: &T, to: S) -> Result<S::Ok, S::Error> {
        NEEDED.set(NEEDED.get().max(N));
        value.serialize(to)
    }

    pub fn deserialize<'de, T, D>(from: D) -> Result<T, D::Error>
    where
        T: Deserialize<'de> + Default,
        D: Deserializer<'de>,
    {
        if CURRENT.get() < N { Ok(T::default()) } else { T::deserialize(from) }
    }
}

impl Record for u64 {}

/// For an index entry whose key says everything.
impl Record for () {}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Before {
        items: Vec<u64>,
        last: String,
    }

    impl Record for Before {}

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Item {
        number: u64,
        #[serde(with = "Since::<2>")]
        note: Option<String>,
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct After {
        items: Vec<Item>,
        last: String,
    }

    impl Record for After {}

    fn after(note: Option<&str>) -> After {
        let items = vec![Item { number: 1, note: None }, Item { number: 2, note: note.map(Into::into) }];
        After { items, last: "end".into() }
    }

    #[test]
    fn a_record_that_uses_no_added_field_is_stored_as_before() {
        let before = Before { items: vec![1, 2], last: "end".into() }.encode();
        assert_eq!(after(None).encode(), before);
        assert_eq!(After::decode(&before).unwrap(), after(None));
    }

    #[test]
    fn an_added_field_raises_the_format_of_its_record_alone() {
        let encoded = after(Some("new")).encode();
        assert_eq!(format_of(&encoded), 2);
        assert_eq!(After::decode(&encoded).unwrap(), after(Some("new")));
        assert_eq!(format_of(&after(None).encode()), 1);
    }

    #[test]
    fn a_record_from_a_newer_release_is_refused_by_its_format() {
        let mut bytes = 7u64.encode();
        bytes[0] = FORMAT + 1;
        let refusal = u64::decode(&bytes).unwrap_err();
        assert!(matches!(refusal, RecordError::UnknownFormat { format, .. } if format == FORMAT + 1));
    }
}
