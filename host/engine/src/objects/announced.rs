//! A version's id, for a write that may have to name it before it commits.

use std::sync::Arc;

use parking_lot::Mutex;
use weirgate_model::{Bucket, VersionId, Versioning};

use super::Objects;
use crate::Result;

/// Shared by a write and the reply that may go out ahead of it.
#[derive(Debug, Clone, Default)]
pub struct AnnouncedVersion(Arc<Mutex<State>>);

#[derive(Debug, Default, Clone, Copy)]
enum State {
    #[default]
    Open,
    /// By the attempt to commit that is under way.
    Chosen(u64),
    Announced(u64),
}

impl PartialEq for AnnouncedVersion {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl AnnouncedVersion {
    /// The sequence that the client has been told. Without one, the write takes `fresh`.
    pub(super) fn told_or_choose(&self, fresh: u64) -> Option<u64> {
        let mut state = self.0.lock();
        match *state {
            State::Announced(sequence) => Some(sequence),
            _ => {
                *state = State::Chosen(fresh);
                None
            }
        }
    }
}

impl Objects<'_> {
    /// The id that the write's version will have if it succeeds. `None` where versions have no ids.
    pub async fn announce_version(
        self,
        bucket: &Bucket,
        version: &AnnouncedVersion,
    ) -> Result<Option<VersionId>> {
        if bucket.versioning != Versioning::Enabled {
            return Ok(None);
        }
        let fresh = self.engine.new_id().await?;
        let mut state = version.0.lock();
        let sequence = match *state {
            State::Open => fresh,
            State::Chosen(sequence) | State::Announced(sequence) => sequence,
        };
        *state = State::Announced(sequence);
        Ok(Some(VersionId::Sequence(sequence)))
    }
}
