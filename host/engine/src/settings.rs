//! The records that an operator sets for the whole installation.

use std::sync::Arc;

use weirgate_model::{Defaults, Settings};

use crate::{Engine, Result, Txn, keys};

impl Engine {
    pub async fn defaults(&self) -> Result<Arc<Defaults>> {
        Ok(self.cached(&keys::setting("defaults")).await?.unwrap_or_default())
    }

    pub async fn settings(&self) -> Result<Arc<Settings>> {
        Ok(self.cached(&keys::setting("settings")).await?.unwrap_or_default())
    }

    /// Opens a new volume if the settings call for one.
    pub async fn split_volume(&self) -> Result<()> {
        let (volumes, bytes) = self.blobs.last_volume().await?;
        if self.settings().await?.wants_new_volume(volumes, bytes) {
            self.blobs.open_volume().await?;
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
        self.note(format!("gateway {:016x} changed: maintenance = {on}", self.engine.gateway_id()));
    }

    fn maintenance_key(&self) -> crate::Key {
        keys::system("maintenance").number(self.engine.gateway_id())
    }

    pub async fn settings(&mut self) -> Result<Settings> {
        Ok(self.get(&keys::setting("settings")).await?.unwrap_or_default())
    }

    pub fn save_settings(&mut self, settings: &Settings) {
        self.put(keys::setting("settings"), settings);
    }
}
