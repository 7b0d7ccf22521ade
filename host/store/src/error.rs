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
    /// From a commit, this leaves it unknown whether the commit took effect.
    #[error("storage failed: {0}")]
    Io(Arc<io::Error>),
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
    pub(crate) fn stopped() -> Self {
        io::Error::other("the store has stopped").into()
    }
}
