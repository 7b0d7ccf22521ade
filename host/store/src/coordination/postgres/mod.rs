//! Coordination for gateways that share a PostgreSQL database. They never talk to each other: all that one knows
//! of the others comes from the database, most of it with the heartbeat.

mod ids;
mod sequence;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::net::UnixStream;
use weirgate_model::bounds::cluster::FORMAT_NOTICE_SECONDS;

use super::identity::installation_id;
use super::{Applicant, Coordination, Handover, Identity, Ids, Refill, Refilled, ReleasedMetadata};
use crate::metadata::postgres::{PostgresStore, pools};
use crate::{ChangeListener, DataDir, Error, Result};
use ids::SequenceIds;
use sequence::Sequence;

pub struct PostgresCluster {
    store: Arc<PostgresStore>,
    sequence: Arc<Sequence>,
    handover: Handover,
}

impl PostgresCluster {
    pub fn new(store: Arc<PostgresStore>) -> Self {
        Self {
            sequence: Arc::new(Sequence::start(store.pools.clone())),
            store,
            handover: Handover::default(),
        }
    }

    async fn ask_about_format(&self, sql: &str, format: u8) -> Result<bool> {
        let rows = self.store.pools.read(sql, &[&i32::from(format)]).await?;
        Ok(pools::only(&rows)?.try_get(0)?)
    }
}

#[async_trait]
impl Coordination for PostgresCluster {
    /// Each gateway keeps its own id in its data directory.
    async fn identify(&self, directory: &DataDir, fresh_id: u64) -> Result<Identity> {
        let gateway = match directory.gateway_id()? {
            Some(known) => known,
            None => directory.set_gateway_id(fresh_id).map(|()| fresh_id)?,
        };
        // Starting empty would make every blob look like an orphan.
        let refuse_volumes = || {
            if directory.has_volumes()? {
                return Err(Error::Unusable(format!(
                    "the data directory {} holds objects that this database does not know; check --metadata",
                    directory.path().display()
                )));
            }
            Ok(())
        };
        Ok(Identity { gateway, installation: installation_id(&*self.store, gateway, refuse_volumes).await? })
    }

    async fn open_ids(&self) -> Result<Arc<dyn Ids>> {
        Ok(Arc::new(SequenceIds::open(self.store.clone(), self.sequence.clone()).await?))
    }

    async fn join(&self, applicant: Applicant) -> Result<()> {
        let Applicant { identity, has_shared_blobs, allowed_format, listener } = applicant;
        let is_first = identity.gateway == identity.installation;
        let reaches_blobs =
            has_shared_blobs || (is_first && (self.handover.is_under_way() || self.is_alone().await?));
        if !reaches_blobs {
            return Err(Error::Unusable(
                "this database belongs to another gateway, which keeps the objects in its own data directory; \
                 several gateways need an S3 store, in --blobs"
                    .into(),
            ));
        }
        self.store.heartbeat.start(listener, allowed_format).await
    }

    fn peers(&self) -> u64 {
        self.store.heartbeat.peers()
    }

    async fn is_alone(&self) -> Result<bool> {
        self.store.heartbeat.is_alone().await
    }

    fn is_reachable(&self) -> bool {
        !self.store.pools.is_unreachable()
    }

    fn is_cache_current(&self) -> bool {
        self.store.heartbeat.is_current()
    }

    fn has_lease(&self) -> bool {
        self.store.heartbeat.has_lease()
    }

    async fn until_lease_is(&self, wanted: bool) {
        let mut is_worker = self.store.heartbeat.is_worker();
        drop(is_worker.wait_for(|is_worker| *is_worker == wanted).await);
    }

    async fn refill_tokens(&self, refills: &[Refill]) -> Result<Vec<Refilled>> {
        tokens::refill(&self.store.pools, refills).await
    }

    /// Long enough for a gateway of the release before to restart, or to find the database again after an outage.
    fn format_notice(&self) -> Duration {
        Duration::from_secs(FORMAT_NOTICE_SECONDS)
    }

    async fn allows_format(&self, format: u8) -> Result<bool> {
        self.ask_about_format("select is_allowed($1)", format).await
    }

    async fn raise_format(&self, format: u8) -> Result<bool> {
        self.ask_about_format("select raise_format($1)", format).await
    }

    fn handover(&self) -> &Handover {
        &self.handover
    }

    async fn release_metadata<'a>(&'a self) -> Box<dyn ReleasedMetadata + 'a> {
        Box::new(StillOpen)
    }

    /// The old process makes no calls, but its end of the channel stays open for as long as it runs.
    async fn serve_predecessor(&self, mut channel: UnixStream, _: Arc<dyn Ids>, _: Arc<dyn ChangeListener>) {
        tokio::io::copy(&mut channel, &mut tokio::io::sink()).await.ok();
    }
}

/// Both processes of an upgrade use the database at once, so the old one gives nothing up.
struct StillOpen;

impl ReleasedMetadata for StillOpen {
    fn forward(self: Box<Self>, _: UnixStream) {}

    fn take_back(self: Box<Self>, _: &DataDir) -> Result<()> {
        Ok(())
    }
}
