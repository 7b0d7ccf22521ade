//! Coordination for a gateway whose metadata is in its data directory. The directory's lock keeps out every other
//! gateway, so the only other process is the second one of an upgrade in place.

mod channel;
mod ids;
mod messages;
mod movable;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::net::UnixStream;

use super::identity::installation_id;
use super::{Applicant, Coordination, Handover, Identity, Ids, Refill, Refilled, ReleasedMetadata};
use crate::{ChangeListener, DataDir, Metadata, RedbStore, Result};
use ids::LeasedIds;
use movable::Movable;

pub struct SingleMachine {
    store: Arc<Movable>,
    handover: Handover,
}

impl SingleMachine {
    pub fn new(store: RedbStore) -> Self {
        Self { store: Arc::new(Movable::new(Arc::new(store))), handover: Handover::default() }
    }

    /// The store, in whichever process has it open.
    pub fn metadata(&self) -> Arc<dyn Metadata> {
        self.store.clone()
    }
}

#[async_trait]
impl Coordination for SingleMachine {
    async fn identify(&self, _: &DataDir, fresh_id: u64) -> Result<Identity> {
        let installation = installation_id(&*self.store, fresh_id, || Ok(())).await?;
        Ok(Identity { gateway: installation, installation })
    }

    async fn open_ids(&self) -> Result<Arc<dyn Ids>> {
        Ok(Arc::new(LeasedIds::open(self.store.clone()).await?))
    }

    async fn join(&self, _: Applicant) -> Result<()> {
        Ok(())
    }

    fn peers(&self) -> u64 {
        0
    }

    async fn is_alone(&self) -> Result<bool> {
        Ok(true)
    }

    fn is_reachable(&self) -> bool {
        true
    }

    /// The new process of an upgrade does not tell the old one what it changes.
    fn is_cache_current(&self) -> bool {
        !self.handover.has_successor()
    }

    /// Neither process of an upgrade has it, so nothing that the old one still uses is deleted or moved.
    fn has_lease(&self) -> bool {
        !self.handover.is_under_way()
    }

    async fn until_lease_is(&self, wanted: bool) {
        self.handover.until_under_way_is(!wanted).await;
    }

    /// With no other gateway to share a limit with, the caller's own token buckets are all that bind.
    async fn refill_tokens(&self, refills: &[Refill]) -> Result<Vec<Refilled>> {
        Ok(refills
            .iter()
            .map(|refill| Refilled { granted: refill.wanted, remaining: refill.capacity })
            .collect())
    }

    fn format_notice(&self) -> Duration {
        Duration::ZERO
    }

    async fn allows_format(&self, _: u8) -> Result<bool> {
        Ok(true)
    }

    /// The data directory's own format number keeps out earlier releases.
    async fn raise_format(&self, _: u8) -> Result<bool> {
        Ok(true)
    }

    fn handover(&self) -> &Handover {
        &self.handover
    }

    async fn release_metadata<'a>(&'a self) -> Box<dyn ReleasedMetadata + 'a> {
        Box::new(self.store.release().await)
    }

    async fn serve_predecessor(
        &self,
        channel: UnixStream,
        ids: Arc<dyn Ids>,
        listener: Arc<dyn ChangeListener>,
    ) {
        channel::serve_predecessor(channel, self.metadata(), ids, listener).await;
    }
}
