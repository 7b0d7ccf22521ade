//! Limits and quotas that are changed one value at a time, and enabled in a step of its own.
//!
//! Once enabled they replace the default as a whole. So a value that was not set by then is taken from
//! what is in force, and setting one value lifts no other.

use crate::{LimitClass, Limits, PerMinute, Quota};

/// In what is not enabled yet, a value that was set to unlimited, unlike one that was never set.
const LIFTED: u64 = u64::MAX;

/// A set of bounds with a switch. `None` is unlimited.
pub trait Partial: Copy {
    fn is_enabled(&self) -> bool;

    fn with_enabled(self, enabled: bool) -> Self;

    /// Replaces each bound with what `merge` makes of it and of the same bound of `other`.
    fn merged(self, other: Self, merge: impl Fn(Option<u64>, Option<u64>) -> Option<u64>) -> Self;

    /// What to store for a bound that is set to `most`, where `in_force` would be inherited.
    fn bound_to_store(&self, most: Option<u64>, in_force: Option<u64>) -> Option<u64> {
        most.or((!self.is_enabled() && in_force.is_some()).then_some(LIFTED))
    }

    /// `in_force` is what applies while these are disabled.
    fn switched(self, enabled: bool, in_force: Self) -> Self {
        let inherits = enabled && !self.is_enabled();
        self.merged(in_force, |own, other| own.or(other.filter(|_| inherits))).shown().with_enabled(enabled)
    }

    /// As a reader is to see them.
    fn shown(self) -> Self {
        self.merged(self, |own, _| own.filter(|most| *most != LIFTED))
    }
}

impl Partial for Quota {
    fn is_enabled(&self) -> bool {
        self.enabled
    }

    fn with_enabled(self, enabled: bool) -> Self {
        Self { enabled, ..self }
    }

    fn merged(mut self, other: Self, merge: impl Fn(Option<u64>, Option<u64>) -> Option<u64>) -> Self {
        self.max_bytes = merge(self.max_bytes, other.max_bytes);
        self.max_objects = merge(self.max_objects, other.max_objects);
        self
    }
}

impl Partial for Limits {
    fn is_enabled(&self) -> bool {
        self.enabled
    }

    fn with_enabled(mut self, enabled: bool) -> Self {
        self.enabled = enabled;
        self
    }

    fn merged(mut self, other: Self, merge: impl Fn(Option<u64>, Option<u64>) -> Option<u64>) -> Self {
        let rate = |own: PerMinute, other: PerMinute| PerMinute(merge(own.most(), other.most()).unwrap_or(0));
        for class in LimitClass::ALL {
            self.set_ops(class, rate(self.ops(class), other.ops(class)));
        }
        self.bytes_out = rate(self.bytes_out, other.bytes_out);
        self.bytes_in = rate(self.bytes_in, other.bytes_in);
        self
    }
}
