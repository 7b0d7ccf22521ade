//! Keeps the table in step with what other gateways install and change.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::watch;

use crate::registry::{Shared, read_table};

const PAUSE: Duration = Duration::from_millis(250);

pub(crate) async fn follow(shared: Weak<Shared>, mut changes: watch::Receiver<()>) {
    while changes.changed().await.is_ok() {
        let Some(shared) = shared.upgrade() else { return };
        if let Err(why) = shared.catch_up().await {
            tracing::warn!("the plugins cannot be read, and will be tried again: {why}");
            tokio::time::sleep(PAUSE).await;
            changes.mark_changed();
        }
    }
}

impl Shared {
    /// Once this returns, the table shows every change that this gateway has been told of.
    pub async fn catch_up(&self) -> crate::Result<()> {
        let is_behind = || self.read_as_of.lock().has_changed().unwrap_or(false);
        if is_behind() {
            let _swapping = self.swapping.lock().await;
            if is_behind() {
                let as_of = self.engine.cluster().plugin_changes();
                self.table.store(Arc::new(Box::pin(read_table(self)).await?));
                *self.read_as_of.lock() = as_of;
            }
        }
        Ok(())
    }
}
