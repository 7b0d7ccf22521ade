//! Keys of the metadata store. They sort as the fields that they are built from.

use std::borrow::Cow;
use std::fmt;

macro_rules! spaces {
    ($($(#[$doc:meta])* $name:ident = $byte:literal,)*) => {
        /// The first byte of a key. The values are part of the stored format.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[repr(u8)]
        pub enum Space {
            $($(#[$doc])* $name = $byte,)*
        }

        impl Space {
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

spaces! {
    // The engine caches the spaces below 16.
    Setting = 1,
    User = 2,
    AccessKey = 3,
    Bucket = 4,
    LastReseller = 5,
    Role = 8,
    Provider = 9,
    Topic = 10,
    Queue = 11,
    /// IAM users, groups and managed policies.
    IamEntity = 12,

    /// Single records of the installation, such as the next free id.
    System = 16,
    Email = 17,
    OwnedBucket = 18,
    Tally = 19,
    ResoldUser = 20,
    ResoldBucket = 21,
    MfaTokens = 24,
    IamIndex = 25,
    KeyUse = 26,
    Account = 27,

    Object = 32,
    Superseded = 33,
    Upload = 34,
    Part = 35,
    PartList = 36,
    Blob = 37,
    Garbage = 38,
    Lifecycle = 39,
    Task = 40,
    Tombstone = 41,
    SegmentWatch = 42,
    SegmentHold = 43,
    Outbox = 44,
    LastError = 45,
    Expiry = 47,

    Journal = 48,
    Ledger = 49,
    OpenReport = 50,
    Report = 51,
    ReportRow = 52,
    StorageSample = 53,
    Audit = 54,

    Plugin = 64,
    PluginCode = 65,
    PluginData = 66,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Vec<u8>);

impl Key {
    pub fn new(space: Space) -> Self {
        let mut bytes = Vec::with_capacity(64);
        bytes.push(space as u8);
        Self(bytes)
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn space(&self) -> Option<Space> {
        Space::ALL.iter().copied().find(|space| self.0.first() == Some(&(*space as u8)))
    }

    pub fn is_cached(&self) -> bool {
        self.0.first().is_some_and(|space| *space < Space::System as u8)
    }

    /// Whether gateways keep its record in memory, and so must hear when another changes it.
    pub fn is_watched(&self) -> bool {
        self.is_cached() || self.is_in(Space::Plugin)
    }

    pub fn is_in(&self, space: Space) -> bool {
        self.0.first() == Some(&(space as u8))
    }

    pub fn number(mut self, number: u64) -> Self {
        self.0.extend_from_slice(&number.to_be_bytes());
        self
    }

    /// A whole text field, which ends in two zero bytes.
    pub fn text(self, text: &str) -> Self {
        let mut key = self.text_prefix(text);
        key.0.extend_from_slice(&[0, 0]);
        key
    }

    /// The start of a text field. A zero byte is followed by 0xff, which UTF-8 never holds.
    pub fn text_prefix(mut self, text: &str) -> Self {
        for (index, piece) in text.split('\0').enumerate() {
            if index > 0 {
                self.0.extend_from_slice(&[0, 0xff]);
            }
            self.0.extend_from_slice(piece.as_bytes());
        }
        self
    }

    /// The least key above this one.
    pub fn successor(mut self) -> Self {
        self.0.push(0);
        self
    }

    /// The least key above all that start with this one.
    pub fn past_prefix(mut self) -> Self {
        while let Some(last) = self.0.pop() {
            if last < 0xff {
                self.0.push(last + 1);
                break;
            }
        }
        self
    }

    /// All keys that start with this one.
    pub fn range(self) -> KeyRange {
        KeyRange { end: self.clone().past_prefix(), start: self }
    }
}

/// For people, as in `Tally/bucket/7`. A key does not say which fields are numbers, so those are guessed.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(space) = self.space() else { return write!(f, "{}", self.0.escape_ascii()) };
        write!(f, "{space:?}")?;
        let mut fields = KeyReader::new(&self.0);
        while let rest @ [first, ..] = fields.0 {
            let field = match first {
                0 | 0xff if rest.len() == 8 || rest.get(2).is_some_and(|third| third == first) => {
                    fields.number().map(|number| number.to_string())
                }
                _ => fields.text().map(|text| text.escape_debug().to_string()),
            };
            match field {
                Ok(field) => write!(f, "/{field}")?,
                Err(_) => return write!(f, "/{}", rest.escape_ascii()),
            }
        }
        Ok(())
    }
}

/// From `start`, up to but without `end`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyRange {
    pub start: Key,
    pub end: Key,
}

impl KeyRange {
    pub fn all() -> Self {
        Self { start: Key(vec![0]), end: Key(vec![0xff]) }
    }

    pub fn contains(&self, key: &Key) -> bool {
        (&self.start..&self.end).contains(&key)
    }

    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.start.as_bytes().max(other.start.as_bytes()) < self.end.as_bytes().min(other.end.as_bytes())
    }

    pub fn starting_at(self, key: Key) -> Self {
        Self { start: self.start.max(key), end: self.end }
    }

    pub fn ending_before(self, key: Key) -> Self {
        Self { start: self.start, end: self.end.min(key) }
    }

    /// What is left of the range after `key`, if one is given.
    pub fn after(self, key: Option<Key>) -> Self {
        match key {
            Some(key) => self.starting_at(key.successor()),
            None => self,
        }
    }
}

/// For people. The zero byte that makes a key its successor is left out.
impl fmt::Display for KeyRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |key: &Key| match key.space() {
            Some(_) => Key::from_bytes(key.0.strip_suffix(&[0]).unwrap_or(&key.0)).to_string(),
            None if key.0.first().is_none_or(|first| *first == 0) => "the start".into(),
            None => "the end".into(),
        };
        write!(f, "between {} and {}", show(&self.start), show(&self.end))
    }
}

/// Takes the fields of a key apart, in the order in which they were added.
pub struct KeyReader<'a>(&'a [u8]);

impl<'a> KeyReader<'a> {
    pub fn new(key: &'a [u8]) -> Self {
        Self(key.get(1..).unwrap_or_default())
    }

    pub fn number(&mut self) -> crate::Result<u64> {
        let (number, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
        self.0 = rest;
        Ok(u64::from_be_bytes(*number))
    }

    pub fn text(&mut self) -> crate::Result<Cow<'a, str>> {
        let mut unescaped = String::new();
        loop {
            let zero = self.0.iter().position(|byte| *byte == 0).ok_or_else(malformed)?;
            let piece = str::from_utf8(&self.0[..zero]).map_err(|_| malformed())?;
            let last = match self.0.get(zero + 1) {
                Some(0) => true,
                Some(0xff) => false,
                _ => return Err(malformed()),
            };
            self.0 = &self.0[zero + 2..];
            if last {
                return Ok(if unescaped.is_empty() { piece.into() } else { (unescaped + piece).into() });
            }
            unescaped.push_str(piece);
            unescaped.push('\0');
        }
    }
}

fn malformed() -> crate::Error {
    crate::Error::Damaged("a key is malformed".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_shown_field_by_field() {
        assert_eq!(Key::new(Space::Bucket).text("").text("a\nb").to_string(), "Bucket//a\\nb");
        assert_eq!(Key::new(Space::Upload).number(7).text("key").number(9).to_string(), "Upload/7/key/9");
        assert_eq!(Key::new(Space::User).text_prefix("cut").to_string(), "User/cut");
    }

    #[test]
    fn keys_sort_as_their_texts_and_read_back() {
        let texts = ["", "\0", "\0\0", "a", "a\0", "a\0b", "a\u{1}", "a/", "ab", "é"];
        let keys = texts.map(|text| Key::new(Space::Object).text(text).number(u64::MAX));
        assert!(keys.is_sorted());
        for (key, text) in keys.iter().zip(texts) {
            let mut reader = KeyReader::new(key.as_bytes());
            assert_eq!((&*reader.text().unwrap(), reader.number().unwrap()), (text, u64::MAX));
            for prefix in texts {
                let range = Key::new(Space::Object).text_prefix(prefix).range();
                assert_eq!((range.start..range.end).contains(key), text.starts_with(prefix));
            }
        }
    }
}
