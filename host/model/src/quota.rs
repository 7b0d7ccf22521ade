//! How much a user or a bucket may store.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quota {
    /// A quota that is not enabled keeps its values, and the next one in line applies.
    pub enabled: bool,
    /// `None` is unlimited, and when enabled it overrides a default.
    pub max_bytes: Option<u64>,
    pub max_objects: Option<u64>,
}

/// What a tally may grow to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Bounds {
    pub bytes: Option<u64>,
    pub objects: Option<u64>,
}

impl Bounds {
    pub const NONE: Self = Self { bytes: None, objects: None };

    /// What meets both.
    pub fn and(self, other: Self) -> Self {
        let lower = |a: Option<u64>, b: Option<u64>| a.into_iter().chain(b).min();
        Self { bytes: lower(self.bytes, other.bytes), objects: lower(self.objects, other.objects) }
    }

    /// The bounds of the first quota that is enabled.
    pub fn of_first(quotas: impl IntoIterator<Item = Quota>) -> Self {
        let quota = quotas.into_iter().find(|quota| quota.enabled).unwrap_or_default();
        Self { bytes: quota.max_bytes, objects: quota.max_objects }
    }
}
