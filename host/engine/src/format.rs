//! The format in use: the newest that any record may have. It rises once every gateway can read it.

use std::time::Instant;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use weirgate_model::{FORMAT, Timestamp, UserId, format_of};
use weirgate_store::{Commit, Key};

use crate::{Engine, Error, Result, keys};

pub fn key() -> Key {
    keys::setting("format")
}

/// Since when every running gateway of the cluster has allowed this release's format.
#[derive(Default)]
pub(crate) struct Notice(Mutex<Option<Instant>>);

/// The stored format of the installation.
#[derive(Clone, Copy)]
pub struct Format<'a>(&'a Engine);

impl Engine {
    pub fn format(&self) -> Format<'_> {
        Format(self)
    }
}

impl Format<'_> {
    /// While this is below a field's format, that field has to keep its default value.
    pub fn in_use<'f>(self) -> BoxFuture<'f, Result<u8>>
    where
        Self: 'f,
    {
        Box::pin(async move { Ok(self.0.cached::<u64>(&key()).await?.map_or(1, |format| *format as u8)) })
    }

    /// The time to store with a policy that is written now. Format 1 has no room for it.
    pub async fn date_of_policy(self) -> Result<Option<Timestamp>> {
        Ok((self.in_use().await? >= 2).then(|| self.0.now()))
    }

    /// The newest format that this gateway agrees to.
    pub(crate) async fn allowed(self) -> Result<u8> {
        if self.0.keep_format { self.in_use().await } else { Ok(FORMAT) }
    }

    pub(crate) async fn refuse_newer(self) -> Result<()> {
        match self.in_use().await? {
            ..=FORMAT => Ok(()),
            newer => Err(Error::unusable(format!(
                "this installation uses format {newer}; this release reads formats up to {FORMAT}"
            ))),
        }
    }

    /// Starts to use this release's format, unless the operator or another gateway holds it back.
    pub async fn raise(self) -> Result<()> {
        // Taken out, so that any failure starts the notice anew.
        let allowed_since = self.0.format_notice.0.lock().take();
        let in_use = self.in_use().await?;
        if in_use >= FORMAT || self.0.keep_format || self.0.coordination.handover().is_under_way() {
            return Ok(());
        }
        let has_been_used = self.0.metadata.record::<UserId>(&keys::system("root")).await?.is_some();
        if has_been_used {
            if !self.has_given_notice(allowed_since).await? {
                return Ok(());
            }
            tracing::warn!(
                "raising the stored format from {in_use} to {FORMAT}; after this, no earlier release can open \
                 the installation (--keep-format holds it back)"
            );
        }
        if !self.0.coordination.raise_format(FORMAT).await? {
            return Ok(());
        }
        self.0.directory.set_format(FORMAT)?;
        let mut commit = Commit::default();
        commit.put(key(), &u64::from(FORMAT));
        let outcome = self.0.metadata.commit(commit).await;
        self.0.cache.forget(&[key()]);
        Ok(outcome?)
    }

    async fn has_given_notice(self, allowed_since: Option<Instant>) -> Result<bool> {
        let notice = self.0.coordination.format_notice();
        if notice.is_zero() {
            return Ok(true);
        }
        if !self.0.coordination.allows_format(FORMAT).await? {
            if allowed_since.is_some() {
                tracing::info!("the stored format stays as it is, since a gateway now holds it back");
            }
            return Ok(false);
        }
        let since = allowed_since.unwrap_or_else(|| {
            tracing::warn!(
                "every running gateway can read stored format {FORMAT}, so it will be used in \
                 {} seconds; that cannot be undone, and a gateway with --keep-format holds it back",
                notice.as_secs()
            );
            Instant::now()
        });
        *self.0.format_notice.0.lock() = Some(since);
        Ok(since.elapsed() >= notice)
    }

    /// Refuses a commit with a record that some gateway could not read.
    pub(crate) async fn require(self, commit: &Commit) -> Result<()> {
        let needed = commit.writes.values().flatten().map(|record| format_of(record)).max().unwrap_or(1);
        if needed > 1 && needed > self.in_use().await? {
            return Err(Error::Unavailable(format!(
                "this change needs stored format {needed}, which is in use once every gateway is upgraded \
                 and none has --keep-format"
            )));
        }
        Ok(())
    }
}
