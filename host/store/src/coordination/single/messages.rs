//! What the old process asks of the new one. They are of two releases, so variants are only ever appended.

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use weirgate_model::{Bounds, Change, Exceeded};

use crate::{Check, Commit, Error, Key, KeyRange, TallyMove, Version};

#[derive(Serialize, Deserialize)]
pub enum Request {
    Get { key: Vec<u8> },
    Scan { start: Vec<u8>, end: Vec<u8>, limit: u64 },
    Commit(SentCommit),
    NextId,
}

#[derive(Serialize, Deserialize)]
pub enum Response {
    /// The version and the value.
    Entry(Option<(u64, Vec<u8>)>),
    Entries(Vec<(Vec<u8>, Vec<u8>)>),
    Committed,
    Id(u64),
    Failed(Failure),
}

#[derive(Default, Serialize, Deserialize)]
pub struct SentCommit {
    versions: Vec<(Vec<u8>, Option<u64>)>,
    empty_ranges: Vec<(Vec<u8>, Vec<u8>)>,
    writes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    tallies: Vec<SentMove>,
}

#[derive(Serialize, Deserialize)]
struct SentMove {
    key: Vec<u8>,
    bytes: i64,
    objects: i64,
    rounded_bytes: i64,
    most_bytes: Option<u64>,
    most_objects: Option<u64>,
    hour: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Failure {
    Conflict,
    TooManyBytes {
        tally: Vec<u8>,
        most: u64,
    },
    TooManyObjects {
        tally: Vec<u8>,
        most: u64,
    },
    Damaged(String),
    NotWritten {
        errno: Option<i32>,
        text: String,
    },
    /// A commit may or may not have taken effect.
    Other(String),
}

pub fn range(start: &[u8], end: &[u8]) -> KeyRange {
    KeyRange { start: Key::from_bytes(start), end: Key::from_bytes(end) }
}

impl From<Commit> for SentCommit {
    fn from(commit: Commit) -> Self {
        let mut sent = Self::default();
        for check in commit.checks {
            match check {
                Check::Version(key, version) => {
                    sent.versions.push((key.as_bytes().into(), version.map(|version| version.0)));
                }
                Check::Empty(range) => {
                    sent.empty_ranges.push((range.start.as_bytes().into(), range.end.as_bytes().into()));
                }
            }
        }
        sent.writes.extend(commit.writes.into_iter().map(|(key, value)| (key.as_bytes().into(), value)));
        for (key, TallyMove { change, bounds, hour }) in commit.tallies {
            sent.tallies.push(SentMove {
                key: key.as_bytes().into(),
                bytes: change.bytes,
                objects: change.objects,
                rounded_bytes: change.rounded_bytes,
                most_bytes: bounds.bytes,
                most_objects: bounds.objects,
                hour,
            });
        }
        sent
    }
}

impl From<SentCommit> for Commit {
    fn from(sent: SentCommit) -> Self {
        let mut commit = Self::default();
        for (key, version) in sent.versions {
            commit.checks.push(Check::Version(Key::from_bytes(&key), version.map(Version)));
        }
        commit.checks.extend(sent.empty_ranges.iter().map(|(start, end)| Check::Empty(range(start, end))));
        commit.writes.extend(sent.writes.into_iter().map(|(key, value)| (Key::from_bytes(&key), value)));
        for SentMove { key, bytes, objects, rounded_bytes, most_bytes, most_objects, hour } in sent.tallies {
            let change = Change { bytes, objects, rounded_bytes };
            let bounds = Bounds { bytes: most_bytes, objects: most_objects };
            commit.tallies.insert(Key::from_bytes(&key), TallyMove { change, bounds, hour });
        }
        commit
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Conflict => Self::Conflict,
            Error::OutOfBounds { tally, bound: Exceeded::Bytes(most) } => {
                Self::TooManyBytes { tally: tally.as_bytes().into(), most }
            }
            Error::OutOfBounds { tally, bound: Exceeded::Objects(most) } => {
                Self::TooManyObjects { tally: tally.as_bytes().into(), most }
            }
            Error::Damaged(text) => Self::Damaged(text),
            Error::NotWritten(cause) => {
                Self::NotWritten { errno: cause.raw_os_error(), text: cause.to_string() }
            }
            other => Self::Other(other.to_string()),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Conflict => Self::Conflict,
            Failure::TooManyBytes { tally, most } => {
                Self::OutOfBounds { tally: Key::from_bytes(&tally), bound: Exceeded::Bytes(most) }
            }
            Failure::TooManyObjects { tally, most } => {
                Self::OutOfBounds { tally: Key::from_bytes(&tally), bound: Exceeded::Objects(most) }
            }
            Failure::Damaged(text) => Self::Damaged(text),
            Failure::NotWritten { errno, text } => Self::NotWritten(Arc::new(
                errno.map_or_else(|| io::Error::other(text), io::Error::from_raw_os_error),
            )),
            Failure::Other(text) => io::Error::other(text).into(),
        }
    }
}
