//! Keeps the table in step with what other gateways install and change.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::watch;

use crate::registry::{Shared, read_table};

const PAUSE: Duration = Duration::from_millis(250);

pub(crate) async fn follow(shared: Weak<Shared>, mut changes: watch::Receiver<()>) {
    while changes.changed().await.is_ok() {
        let Some(shared) = shared.upgrade() else { return };
        let swapping = shared.swapping.lock().await;
        match read_table(&shared).await {
            Ok(table) => shared.table.store(Arc::new(table)),
            Err(why) => {
                drop(swapping);
                tracing::warn!("the plugins cannot be read, and will be tried again: {why}");
                tokio::time::sleep(PAUSE).await;
                changes.mark_changed();
            }
        }
    }
}
