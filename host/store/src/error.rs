//! What can go wrong in a store.

use std::io;
use std::sync::Arc;

use weirgate_model::{Exceeded, RecordError};

use crate::Key;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    /// A check failed, and nothing was written.
    #[error("another write came first")]
    Conflict,
    /// A tally would have passed its bounds, and nothing was written.
    #[error("a tally would pass its bounds")]
    OutOfBounds { tally: Key, bound: Exceeded },
    #[error("the blob is gone")]
    BlobGone,
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    /// In a page of a snapshot, it stands for any number of records whose keys are not known either.
    #[error("stored data is damaged: {0}")]
    Unreadable(String),
    /// From a commit, this leaves it unknown whether the commit took effect.
    #[error("storage failed: {0}")]
    Io(Arc<io::Error>),
    /// The same, but the commit is sure not to have taken effect.
    #[error("storage failed: {0}")]
    NotWritten(Arc<io::Error>),
    /// A server that the store is on cannot be reached. A commit may or may not have taken effect.
    #[error("{0}")]
    Unavailable(String),
    /// The data directory cannot be used; the text says what to do.
    #[error("{0}")]
    Unusable(String),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(Arc::new(error))
    }
}

impl From<RecordError> for Error {
    fn from(error: RecordError) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl Error {
    /// Whether it is for lack of room on the disk.
    pub fn is_full(&self) -> bool {
        matches!(self, Self::Io(error) | Self::NotWritten(error) if is_full(error))
    }

    /// Whether a read of a blob has failed for a cause that trying again will not remove.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Damaged(_) | Self::Unreadable(_) | Self::BlobGone => true,
            Self::Io(error) => is_bad_sector(error),
            _ => false,
        }
    }

    pub(crate) fn before_writing(self) -> Self {
        match self {
            Self::Io(error) => Self::NotWritten(error),
            other => other,
        }
    }

    pub(crate) fn stopped() -> Self {
        io::Error::other("the store has stopped").into()
    }
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

pub fn is_bad_sector(error: &io::Error) -> bool {
    error.raw_os_error() == Some(rustix::io::Errno::IO.raw_os_error())
}
