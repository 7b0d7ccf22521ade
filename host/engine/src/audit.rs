//! Reading the audit log, and deleting its old entries. Each transaction writes its own entry.

use weirgate_model::audit::Entry;
use weirgate_store::{Key, Space};

use crate::{Engine, Result, Txn};

/// The audit log.
#[derive(Clone, Copy)]
pub struct Audit<'a> {
    pub(crate) engine: &'a Engine,
}

impl Audit<'_> {
    pub async fn forget_old_audit(self, days: u64) -> Result<()> {
        let now = self.engine.clock().trusted_now();
        let is_old = |entry: &Entry| entry.time.plus_seconds(days.saturating_mul(86_400)) < now;
        self.engine.begin().delete_where(Key::new(Space::Audit).range(), is_old).await
    }
}

impl Txn {
    /// A page of the log, oldest first.
    pub async fn audit_entries(&self, after: Option<u64>, limit: usize) -> Result<Vec<Entry>> {
        let after = after.map(|id| Key::new(Space::Audit).number(id));
        self.values(&Key::new(Space::Audit).range().after(after), limit).await
    }
}
