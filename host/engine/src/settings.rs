//! The records that an operator sets for the whole installation.

use std::sync::Arc;

use weirgate_model::{Defaults, Invalid, Settings};

use crate::{Engine, Result, Txn, keys};

/// Where the quota or the limits that are in force were set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Own,
    /// The quota that a bucket's owner has for each of their buckets.
    Owner,
    Default,
    /// Nothing is enabled.
    None,
}

/// Checks one value of a quota or a limit. The admin dialects show these as signed numbers.
pub(crate) fn check_bound(most: Option<u64>) -> Result<Option<u64>> {
    let fits = most.is_none_or(|most| i64::try_from(most).is_ok());
    Invalid::unless(fits, || "a limit or a quota must be below 2^63".into())?;
    Ok(most)
}

/// The settings and defaults of the installation.
#[derive(Clone, Copy)]
pub struct Config<'a> {
    pub(crate) engine: &'a Engine,
}

impl Config<'_> {
    pub async fn defaults(self) -> Result<Arc<Defaults>> {
        Ok(self.engine.cached(&keys::setting("defaults")).await?.unwrap_or_default())
    }

    pub async fn settings(self) -> Result<Arc<Settings>> {
        Ok(self.engine.cached(&keys::setting("settings")).await?.unwrap_or_default())
    }

    /// Opens a new volume if the settings call for one.
    pub async fn split_volume(self) -> Result<()> {
        let (volumes, bytes) = self.engine.blobs.last_volume().await?;
        if self.settings().await?.wants_new_volume(volumes, bytes) {
            self.engine.blobs.open_volume().await?;
        }
        Ok(())
    }
}

impl Txn {
    pub async fn defaults(&mut self) -> Result<Defaults> {
        Ok(self.get(&keys::setting("defaults")).await?.unwrap_or_default())
    }

    pub fn save_defaults(&mut self, defaults: &Defaults) {
        self.put(keys::setting("defaults"), defaults);
    }

    /// A state of this one gateway, which only its health check reports.
    pub async fn in_maintenance(&mut self) -> Result<bool> {
        Ok(self.get::<()>(&self.maintenance_key()).await?.is_some())
    }

    pub fn set_maintenance(&mut self, on: bool) {
        let key = self.maintenance_key();
        if on {
            self.put(key, &())
        } else {
            self.delete(key)
        }
        self.note(format!("gateway {:016x} changed: maintenance = {on}", self.engine.cluster().gateway_id()));
    }

    fn maintenance_key(&self) -> weirgate_store::Key {
        keys::system("maintenance").number(self.engine.cluster().gateway_id())
    }

    pub async fn settings(&mut self) -> Result<Settings> {
        Ok(self.get(&keys::setting("settings")).await?.unwrap_or_default())
    }

    pub fn save_settings(&mut self, settings: &Settings) {
        self.put(keys::setting("settings"), settings);
    }
}
