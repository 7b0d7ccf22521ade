//! How the processes of one installation keep in step: ids, caches, the lease on background work, rate limits,
//! the stored format and upgrades in place.
//!
//! [`Coordination`] is the interface. `single` implements it for one machine, and `postgres` for gateways that
//! share a database. [`Database`] picks one together with the metadata store, and no other code asks which.

mod database;
mod handover;
mod identity;
mod ids;
mod postgres;
mod single;
mod tokens;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use async_trait::async_trait;
use tokio::net::UnixStream;

use crate::{ChangeListener, DataDir, Result};
pub use database::Database;
pub use handover::Handover;
pub use identity::Identity;
pub use ids::Ids;
pub use tokens::{Refill, Refilled};

/// A gateway that has opened its stores, and is about to serve.
pub struct Applicant {
    pub identity: Identity,
    /// See [`crate::BlobStore::is_shared`].
    pub has_shared_blobs: bool,
    /// The newest stored format that the gateway agrees to.
    pub allowed_format: u8,
    pub listener: Weak<dyn ChangeListener>,
}

#[async_trait]
pub trait Coordination: Send + Sync + 'static {
    /// Finds this gateway's id and the installation's. Where there is none yet, `fresh_id` becomes it.
    async fn identify(&self, directory: &DataDir, fresh_id: u64) -> Result<Identity>;

    /// Comes after [`crate::notice_rollback`], which may move the next id ahead.
    async fn open_ids(&self) -> Result<Arc<dyn Ids>>;

    /// Makes the gateway known to the others, or refuses it if it cannot work with them.
    async fn join(&self, applicant: Applicant) -> Result<()>;

    /// How many other gateways are running.
    fn peers(&self) -> u64;

    /// Whether no other gateway is running. It waits out one that has just died.
    async fn is_alone(&self) -> Result<bool>;

    /// Whether the metadata store answered when it was last asked. This sends no request.
    fn is_reachable(&self) -> bool;

    /// Whether cached records may be used now. They may not while this process could be missing changes.
    fn is_cache_current(&self) -> bool;

    /// Whether this process holds the lease on background work.
    fn has_lease(&self) -> bool;

    /// Waits until this process is granted the lease, or with `false` until it is taken away.
    async fn until_lease_is(&self, wanted: bool);

    /// Takes tokens from the buckets that all gateways share. The answers are in the order of `refills`.
    async fn refill_tokens(&self, refills: &[Refill]) -> Result<Vec<Refilled>>;

    /// How long every running gateway must have agreed to a stored format before it is used.
    fn format_notice(&self) -> Duration;

    /// Whether every running gateway agrees to `format`.
    async fn allows_format(&self, format: u8) -> Result<bool>;

    /// If they all still do, keeps out for good every gateway that cannot read `format`, and answers `true`.
    async fn raise_format(&self, format: u8) -> Result<bool>;

    /// The state of an upgrade in place of this gateway.
    fn handover(&self) -> &Handover;

    /// In the old process of an upgrade: lets the new one open the metadata.
    async fn release_metadata<'a>(&'a self) -> Box<dyn ReleasedMetadata + 'a>;

    /// In the new process of an upgrade: answers the old one until it closes `channel`.
    async fn serve_predecessor(
        &self,
        channel: UnixStream,
        ids: Arc<dyn Ids>,
        listener: Arc<dyn ChangeListener>,
    );
}

/// Metadata that the new process of an upgrade may open. Calls on it may wait until this is used up.
pub trait ReleasedMetadata: Send + Sync {
    /// The new process has opened it, and runs [`Coordination::serve_predecessor`] on the other end of `channel`.
    fn forward(self: Box<Self>, channel: UnixStream);

    /// The new process has ended, and `directory` is locked by this one again.
    fn take_back(self: Box<Self>, directory: &DataDir) -> Result<()>;
}

impl dyn Coordination {
    /// Starts `work` once this process has the lease on background work. `None` if it lost the lease meanwhile.
    pub async fn with_lease<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        while !self.has_lease() {
            self.until_lease_is(true).await;
            // A process that was paused may still see the grant of a lease that has run out.
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let mut work = pin!(work);
        let while_leased =
            poll_fn(
                |context| {
                    if self.has_lease() { work.as_mut().poll(context).map(Some) } else { Poll::Ready(None) }
                },
            );
        tokio::select! {
            biased;
            () = self.until_lease_is(false) => None,
            outcome = while_leased => outcome,
        }
    }
}
