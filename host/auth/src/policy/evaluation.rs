//! One decision's view of the request, and the limit on the work that the decision may take.

use std::cell::Cell;

use weirgate_model::bounds;

use super::{ConditionKeys, PolicyRequest};

/// What fetching one value costs, beside its length.
const STEPS_FOR_A_VALUE: usize = 16;

pub struct Evaluation<'a> {
    /// In lower case, as patterns are.
    pub(super) action: String,
    condition_keys: &'a ConditionKeys<'a>,
    /// For the present policy. `None` once the limit on work has been exceeded.
    steps_left: Cell<Option<usize>>,
    /// For those after it.
    reserve: Cell<usize>,
}

impl<'a> Evaluation<'a> {
    pub fn new(request: &PolicyRequest<'a>) -> Self {
        Self {
            action: request.action.to_ascii_lowercase(),
            condition_keys: request.condition_keys,
            steps_left: Cell::new(Some(bounds::POLICY_STEPS)),
            reserve: Cell::new(bounds::CALLER_POLICY_STEPS),
        }
    }

    /// Each policy has the same allowance, for as long as the reserve lasts.
    pub(super) fn begin_policy(&self) {
        let Some(left) = self.steps_left.get() else { return };
        let refill = (bounds::POLICY_STEPS - left).min(self.reserve.get());
        self.reserve.set(self.reserve.get() - refill);
        self.steps_left.set(Some(left + refill));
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
