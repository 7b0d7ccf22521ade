//! What has happened to objects, for the access log and for server access logs. None of it is stored.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::logging::LogSource;
use crate::{BucketAddress, VersionId};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChangeKind {
    Written,
    /// It got a delete marker.
    Marked,
    Deleted,
    /// Its tags, ACL, lock, metadata or class.
    Changed,
    Restored,
    /// The bucket was removed with all that it held.
    Purged,
}

impl ChangeKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Written => "written",
            Self::Marked => "delete-marker-added",
            Self::Deleted => "deleted",
            Self::Changed => "changed",
            Self::Restored => "restored",
            Self::Purged => "bucket-purged",
        }
    }
}

#[derive(Debug, Clone)]
pub struct ObjectChange {
    pub kind: ChangeKind,
    pub bucket: BucketAddress,
    /// Set if the bucket has server access logging.
    pub log: Option<LogSource>,
    /// `None` where the change is to the whole bucket.
    pub version: Option<(String, VersionId)>,
    pub size: u64,
}

/// What the handling of one request finds out, for its logs.
#[derive(Debug, Default)]
pub struct RequestNotes {
    changes: Mutex<Vec<ObjectChange>>,
    /// Only an ACL has let the caller in.
    pub acl_required: AtomicBool,
    /// The key that a copy has read, if its bucket has server access logging.
    pub copied: OnceLock<(LogSource, String)>,
    /// Set only while some guard is on.
    pub sender: OnceLock<Box<Sender>>,
}

/// What a guard is told of the request behind an upload.
#[derive(Debug, Default)]
pub struct Sender {
    pub arn: Option<String>,
    /// Without credentials or encryption keys.
    pub headers: crate::trigger::Fields,
}

impl RequestNotes {
    /// For changes that have been committed.
    pub fn add(&self, changes: Vec<ObjectChange>) {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner).extend(changes);
    }

    pub fn take_changes(&self) -> Vec<ObjectChange> {
        std::mem::take(&mut self.changes.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
