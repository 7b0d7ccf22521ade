//! Quotas as the JSON has them, where `null` is unlimited and what is left out stays.

use operator_types::{OverheadInUse, QuotaChange, QuotaInForce};
use weirgate_sdk::quotas::{self, QuotaBound, QuotaScope};
use weirgate_sdk::{Result, Subject, usage};

/// With `reset`, the change starts from the quota that would bind the scope if it had none of its own.
pub fn amend(scope: &QuotaScope, reset: bool, change: &QuotaChange) -> Result<QuotaInForce> {
    let bound = |given: Option<Option<u64>>| match given {
        None => QuotaBound::Unchanged,
        Some(None) => QuotaBound::Unlimited,
        Some(Some(most)) => QuotaBound::AtMost(most),
    };
    quotas::amend_quota(scope, reset, bound(change.max_bytes), bound(change.max_objects)).map(show)
}

pub fn show(quota: quotas::QuotaInForce) -> QuotaInForce {
    QuotaInForce {
        source: crate::set_on(&quota.source),
        max_bytes: quota.max_bytes,
        max_objects: quota.max_objects,
    }
}

pub fn overhead(subject: &Subject) -> Result<OverheadInUse> {
    usage::get_overhead(subject)
        .map(|usage::Overhead { bytes, max_bytes }| OverheadInUse { bytes, max_bytes })
}
