//! Object lock: versions that cannot be deleted.

use serde::{Deserialize, Serialize};

use crate::{Invalid, Timestamp};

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

/// The most days for which a customer may lock a version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RetentionCap(pub u64);

impl RetentionCap {
    /// Checks a change of a version's lock. What it has already may stay, or be shortened.
    pub fn check(self, old: Lock, new: Lock, now: Timestamp) -> Result<(), Invalid> {
        let is_stronger = |new: &Retention| {
            old.retention.is_none_or(|old| {
                new.until > old.until || (new.mode != old.mode && new.mode == RetentionMode::Compliance)
            })
        };
        let limit = now.plus_seconds(self.0 * 86_400);
        if let Some(wanted) = new.retention.filter(is_stronger).filter(|wanted| wanted.until > limit) {
            return Err(self.refusal(&format!("retention until {} is longer", wanted.until)));
        }
        // A hold can be lifted at any time, so only a cap that rules out all locking refuses it.
        if self.0 == 0 && new.legal_hold == Some(true) && old.legal_hold != Some(true) {
            return Err(self.refusal("that rules out legal holds too"));
        }
        Ok(())
    }

    pub fn check_default(self, default: DefaultRetention) -> Result<(), Invalid> {
        match default.period.days() {
            days if days > self.0 => {
                Err(self.refusal(&format!("the bucket's default retention is {days} days")))
            }
            _ => Ok(()),
        }
    }

    fn refusal(self, why: &str) -> Invalid {
        Invalid(format!("the operator caps this account's retention at {} days, and {why}", self.0))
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

impl RetentionPeriod {
    fn days(self) -> u64 {
        match self {
            Self::Days(days) => u64::from(days),
            Self::Years(years) => (u64::from(years) * 1461).div_ceil(4),
        }
    }
}

impl DefaultRetention {
    pub fn starting(self, now: Timestamp) -> Retention {
        Retention { mode: self.mode, until: now.plus_seconds(self.period.days() * 86_400) }
    }
}
