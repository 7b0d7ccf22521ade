//! Being one of several processes: this gateway's ids, the lease on background work, and upgrades in place.

mod handover;

use std::sync::Arc;

use tokio::sync::watch;
use weirgate_store::{Applicant, ChangeListener, Key, Space};

use crate::{Engine, Result};
pub use handover::{Handover, Vacated};

/// This gateway's place in its installation.
#[derive(Clone, Copy)]
pub struct Cluster<'a>(&'a Engine);

impl Engine {
    pub fn cluster(&self) -> Cluster<'_> {
        Cluster(self)
    }
}

/// Comes last in a start, so that a gateway which is refused never counts as one of the cluster.
pub(crate) async fn join(engine: &Arc<Engine>) -> Result<()> {
    let applicant = Applicant {
        identity: engine.identity,
        has_shared_blobs: engine.blobs.is_shared(),
        allowed_format: engine.format().allowed().await?,
        listener: Arc::<Engine>::downgrade(engine),
    };
    Ok(engine.coordination.join(applicant).await?)
}

impl Cluster<'_> {
    /// Tells this gateway apart in usage reports and request ids.
    pub fn gateway_id(self) -> u64 {
        self.0.identity.gateway
    }

    /// The same on every gateway of a cluster.
    pub fn installation_id(self) -> u64 {
        self.0.identity.installation
    }

    /// Changes whenever another process may have changed a plugin's record.
    pub fn plugin_changes(self) -> watch::Receiver<()> {
        self.0.plugin_changes.subscribe()
    }

    /// Whether another gateway is running, or the other process of an upgrade in place.
    pub(crate) fn has_other_processes(self) -> bool {
        self.0.coordination.peers() > 0 || self.0.coordination.handover().is_under_way()
    }

    /// Whether this process may do background work now.
    pub fn is_worker(self) -> bool {
        let is_paused = self.pauses_for_handover() && self.0.coordination.handover().is_under_way();
        !is_paused && self.0.coordination.has_lease()
    }

    /// Starts `work` once this process may do background work. `None` if it had to stop meanwhile.
    pub(crate) async fn as_worker<T>(self, work: impl Future<Output = T>) -> Option<T> {
        let coordination = &self.0.coordination;
        if !self.pauses_for_handover() {
            return coordination.with_lease(work).await;
        }
        coordination.handover().until_under_way_is(false).await;
        tokio::select! {
            biased;
            () = coordination.handover().until_under_way_is(true) => None,
            outcome = coordination.with_lease(work) => outcome,
        }
    }

    /// Only a shared blob store keeps deleted data for the readers in another process.
    fn pauses_for_handover(self) -> bool {
        !self.0.blobs.is_shared()
    }
}

impl ChangeListener for Engine {
    fn forget(&self, keys: Option<&[Key]>) {
        match keys {
            Some(keys) => self.cache.forget(keys),
            None => self.cache.forget_all(),
        }
        if keys.is_none_or(|keys| keys.iter().any(|key| key.is_in(Space::Plugin))) {
            self.plugin_changes.send_replace(());
        }
    }
}
