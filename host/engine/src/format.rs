//! The format in use: the newest that any record may have. It rises once every gateway can read it.

use std::sync::Arc;

use weirgate_model::{FORMAT, format_of};
use weirgate_store::{Commit, Key};

use crate::{Engine, Error, Result, keys};

fn key() -> Key {
    keys::setting("format")
}

impl Engine {
    /// While this is below a field's format, that field has to keep its default value.
    pub async fn format_in_use(&self) -> Result<u8> {
        Ok(self.cached::<u64>(&key()).await?.map_or(1, |format| *format as u8))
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
        let in_use = self.format_in_use().await?;
        if in_use >= FORMAT || self.keep_format || self.cluster.is_some() || self.handover.is_shared() {
            return Ok(());
        }
        let mut txn = self.begin();
        if txn.get::<weirgate_model::UserId>(&keys::system("root")).await?.is_some() {
            tracing::warn!(
                "raising the stored format from {in_use} to {FORMAT}; after this, no earlier release can open \
                 the installation (--keep-format holds it back)"
            );
        }
        self.directory.set_format(FORMAT)?;
        txn.put(key(), &u64::from(FORMAT));
        txn.commit().await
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
