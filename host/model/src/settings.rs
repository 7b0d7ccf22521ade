//! What an operator sets for the whole installation.

use serde::{Deserialize, Serialize};

use crate::{Limits, Quota, Record, bounds};

/// What applies to users and buckets that have nothing of their own.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Defaults {
    pub user_quota: Quota,
    pub bucket_quota: Quota,
    pub user_limits: Option<Limits>,
    pub bucket_limits: Option<Limits>,
    /// Shared by all callers who are not signed in.
    pub anonymous_limits: Option<Limits>,
}

impl Record for Defaults {}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub max_volumes: u64,
    /// The size at which a new volume opens.
    pub volume_bytes: u64,
    pub split_volumes: bool,
    /// Opening a volume takes no time, so only 0, which stops it, differs from the other values.
    pub max_active_splits: u64,
    /// Whether a bucket without CORS rules answers every origin.
    pub default_cors: bool,
}

impl Record for Settings {}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_volumes: 100,
            volume_bytes: 1000 * bounds::GIB,
            split_volumes: true,
            max_active_splits: 1,
            default_cors: true,
        }
    }
}

impl Settings {
    /// Whether to open another volume when there are `volumes`, the last of which holds `bytes`.
    pub fn wants_new_volume(&self, volumes: u64, bytes: u64) -> bool {
        self.split_volumes
            && self.max_active_splits > 0
            && volumes < self.max_volumes
            && bytes >= self.volume_bytes
    }
}
