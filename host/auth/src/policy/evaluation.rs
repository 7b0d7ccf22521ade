//! One decision's view of the request, and the limit on the work that the decision may take.

use std::cell::Cell;

use weirgate_model::bounds;

use super::ConditionKeys;

/// What fetching one value costs, beside its length.
const STEPS_FOR_A_VALUE: usize = 16;

pub struct Evaluation<'a> {
    condition_keys: &'a ConditionKeys<'a>,
    /// `None` once the limit on work has been exceeded.
    steps_left: Cell<Option<usize>>,
}

impl<'a> Evaluation<'a> {
    pub fn new(condition_keys: &'a ConditionKeys<'a>) -> Self {
        Self { condition_keys, steps_left: Cell::new(Some(bounds::POLICY_STEPS)) }
    }

    /// Returns whether the work may go on. If not, the request is denied whatever has been found.
    pub fn spend(&self, steps: usize) -> bool {
        self.steps_left.set(self.steps_left.get().and_then(|left| left.checked_sub(steps)));
        !self.is_exhausted()
    }

    pub fn is_exhausted(&self) -> bool {
        self.steps_left.get().is_none()
    }

    pub fn values(&self, key: &str) -> Vec<String> {
        let values = if self.spend(STEPS_FOR_A_VALUE) { (self.condition_keys)(key) } else { Vec::new() };
        for value in &values {
            let is_overlong = value.len() > bounds::CONDITION_VALUE_BYTES;
            self.spend(if is_overlong { usize::MAX } else { STEPS_FOR_A_VALUE + value.len() / 16 });
        }
        values
    }
}
