//! The id that a client sees in `x-amz-request-id`, and that the log finds without being told.

use std::fmt;
use std::sync::Arc;

tokio::task_local! {
    static CURRENT: RequestId;
}

#[derive(Clone, Copy)]
pub struct RequestId {
    pub gateway: u64,
    pub number: u64,
}

impl RequestId {
    /// Every request needs it, so it does without the machinery of `format!`.
    pub fn text(self) -> Arc<str> {
        let both = (u128::from(self.gateway) << 64) | u128::from(self.number);
        let digits: [u8; 32] =
            std::array::from_fn(|place| b"0123456789abcdef"[(both >> (124 - 4 * place)) as usize & 15]);
        str::from_utf8(&digits).unwrap_or_default().into()
    }

    /// That of the request which this task is working on.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(|id| *id).ok()
    }

    /// Whatever `work` logs carries this id.
    pub fn over<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(self, work)
    }

    /// The same for work that does not wait.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        CURRENT.sync_scope(self, work)
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text())
    }
}
