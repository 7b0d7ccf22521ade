//! What an operator sets for the whole installation.

use serde::{Deserialize, Serialize};

use crate::{Invalid, Limits, Quota, Record, Since, bounds};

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

impl Defaults {
    /// System users are left out, so that a low default cannot lock out those who can raise it.
    pub fn limits_for(&self, user: &crate::User) -> Option<Limits> {
        self.user_limits.filter(|_| !user.system)
    }
}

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
    /// For users who have no cap of their own.
    #[serde(with = "Since::<2>")]
    pub max_retention_days: Option<u64>,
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
            max_retention_days: None,
        }
    }
}

impl Settings {
    pub const NAMES: [&str; 6] = [
        "max-volumes",
        "volume-bytes",
        "split-volumes",
        "max-active-splits",
        "default-cors",
        "max-retention-days",
    ];

    /// A setting by its name, with 0 and 1 for off and on.
    pub fn get(&self, name: &str) -> Option<u64> {
        let Self { max_volumes, volume_bytes, split_volumes, max_active_splits, default_cors, .. } = *self;
        let values = [
            max_volumes,
            volume_bytes,
            split_volumes.into(),
            max_active_splits,
            default_cors.into(),
            self.max_retention_days.unwrap_or(bounds::UNCAPPED_RETENTION_DAYS),
        ];
        Self::NAMES.into_iter().zip(values).find(|(each, _)| *each == name).map(|(_, value)| value)
    }

    pub fn set(&mut self, name: &str, value: u64) -> Result<(), Invalid> {
        match (name, value) {
            ("max-volumes", 1..) => self.max_volumes = value,
            ("volume-bytes", 1..) => self.volume_bytes = value,
            ("split-volumes", 0 | 1) => self.split_volumes = value == 1,
            ("max-active-splits", _) => self.max_active_splits = value,
            ("default-cors", 0 | 1) => self.default_cors = value == 1,
            ("max-retention-days", _) => {
                self.max_retention_days = (value < bounds::UNCAPPED_RETENTION_DAYS).then_some(value)
            }
            _ => return Err(Invalid(format!("there is no setting {name:.64} that can be {value}"))),
        }
        Ok(())
    }

    /// Whether to open another volume when there are `volumes`, the last of which holds `bytes`.
    pub fn wants_new_volume(&self, volumes: u64, bytes: u64) -> bool {
        self.split_volumes
            && self.max_active_splits > 0
            && volumes < self.max_volumes
            && bytes >= self.volume_bytes
    }
}
