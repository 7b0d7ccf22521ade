//! Object lock: versions that cannot be deleted.

use serde::{Deserialize, Serialize};

use crate::Timestamp;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RetentionMode {
    /// Yields to a caller who asks to bypass it, and may.
    Governance,
    Compliance,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retention {
    pub mode: RetentionMode,
    pub until: Timestamp,
}

impl Retention {
    fn binds(self, now: Timestamp, bypass: bool) -> bool {
        self.until > now && !(bypass && self.mode == RetentionMode::Governance)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lock {
    pub retention: Option<Retention>,
    pub legal_hold: Option<bool>,
}

impl Lock {
    pub fn allows_deletion(self, now: Timestamp, bypass: bool) -> bool {
        self.legal_hold != Some(true) && !self.retention.is_some_and(|kept| kept.binds(now, bypass))
    }

    /// A retention that binds can only be lengthened.
    pub fn allows_retention(self, new: Option<Retention>, now: Timestamp, bypass: bool) -> bool {
        match self.retention.filter(|old| old.binds(now, bypass)) {
            Some(old) => new.is_some_and(|new| new.mode == old.mode && new.until >= old.until),
            None => true,
        }
    }
}

/// A bucket that has this has object lock switched on, for good.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LockConfig {
    pub default: Option<DefaultRetention>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct DefaultRetention {
    pub mode: RetentionMode,
    pub period: RetentionPeriod,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RetentionPeriod {
    Days(u32),
    Years(u32),
}

impl DefaultRetention {
    pub fn starting(self, now: Timestamp) -> Retention {
        let days = match self.period {
            RetentionPeriod::Days(days) => u64::from(days),
            RetentionPeriod::Years(years) => (u64::from(years) * 1461).div_ceil(4),
        };
        Retention { mode: self.mode, until: now.plus_seconds(days * 86_400) }
    }
}
