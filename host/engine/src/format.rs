//! The format in use: the newest that any record may have. It rises once every gateway can read it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use weirgate_model::bounds::cluster::FORMAT_NOTICE_SECONDS;
use weirgate_model::{FORMAT, UserId, format_of};
use weirgate_store::{Cluster, Commit, Key};

use crate::{Engine, Error, Result, keys};

/// Long enough for a gateway of the release before to restart, or to find the database again after an outage.
const NOTICE: Duration = Duration::from_secs(FORMAT_NOTICE_SECONDS);

pub(crate) fn key() -> Key {
    keys::setting("format")
}

/// Since when every running gateway of the cluster has allowed this release's format.
#[derive(Default)]
pub(crate) struct Notice(Mutex<Option<Instant>>);

impl Engine {
    /// While this is below a field's format, that field has to keep its default value.
    pub async fn format_in_use(&self) -> Result<u8> {
        Ok(self.cached::<u64>(&key()).await?.map_or(1, |format| *format as u8))
    }

    /// The newest format that this gateway agrees to.
    pub(crate) async fn format_allowed(&self) -> Result<u8> {
        if self.keep_format { self.format_in_use().await } else { Ok(FORMAT) }
    }

    pub(crate) async fn refuse_newer_format(&self) -> Result<()> {
        match self.format_in_use().await? {
            ..=FORMAT => Ok(()),
            newer => Err(Error::unusable(format!(
                "this installation uses format {newer}; this release reads formats up to {FORMAT}"
            ))),
        }
    }

    /// Starts to use this release's format, unless the operator or another gateway holds it back.
    pub async fn raise_format(self: &Arc<Self>) -> Result<()> {
        // Taken out, so that any failure starts the notice anew.
        let allowed_since = self.format_notice.0.lock().take();
        let in_use = self.format_in_use().await?;
        if in_use >= FORMAT || self.keep_format || self.handover.is_shared() {
            return Ok(());
        }
        let mut txn = self.begin();
        if txn.peek::<UserId>(&keys::system("root")).await?.is_some() {
            if let Some(cluster) = &self.cluster
                && !self.has_given_notice(cluster, allowed_since).await?
            {
                return Ok(());
            }
            tracing::warn!(
                "raising the stored format from {in_use} to {FORMAT}; after this, no earlier release can open \
                 the installation (--keep-format holds it back)"
            );
        }
        if let Some(cluster) = &self.cluster
            && !cluster.raise_format(FORMAT).await?
        {
            return Ok(());
        }
        self.directory.set_format(FORMAT)?;
        txn.put(key(), &u64::from(FORMAT));
        txn.commit().await
    }

    async fn has_given_notice(&self, cluster: &Cluster, allowed_since: Option<Instant>) -> Result<bool> {
        if !cluster.allows_format(FORMAT).await? {
            if allowed_since.is_some() {
                tracing::info!("the stored format stays as it is, since a gateway now holds it back");
            }
            return Ok(false);
        }
        let since = allowed_since.unwrap_or_else(|| {
            tracing::warn!(
                "every running gateway can read stored format {FORMAT}, so it will be used in \
                 {FORMAT_NOTICE_SECONDS} seconds; that cannot be undone, and a gateway with --keep-format holds it back"
            );
            Instant::now()
        });
        *self.format_notice.0.lock() = Some(since);
        Ok(since.elapsed() >= NOTICE)
    }

    /// Refuses a commit with a record that some gateway could not read.
    pub(crate) async fn require_format(&self, commit: &Commit) -> Result<()> {
        let needed = commit.writes.values().flatten().map(|record| format_of(record)).max().unwrap_or(1);
        if needed > 1 && needed > self.format_in_use().await? {
            return Err(Error::Unavailable(format!(
                "this change needs stored format {needed}, which is in use once every gateway is upgraded \
                 and none has --keep-format"
            )));
        }
        Ok(())
    }
}
