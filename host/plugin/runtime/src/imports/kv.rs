//! A plugin's own keys and values, within its storage limit.

use weirgate_model::bounds::plugin::{KV_KEY_BYTES, KV_VALUE_BYTES};

use super::weirgate::plugin::kv::{self, KeyPage};
use super::{Host, last_if_more, with_lookahead};
use crate::bounds::show_bytes;
use crate::rights::Role;
use crate::{Failure, Result};

/// What an entry costs beyond its key and value, so that tiny ones are not free.
const ENTRY_OVERHEAD: usize = 64;

impl Host {
    /// Fails if the data has been migrated for another version. Answers whether it has this version's state,
    /// which only a plugin that has stored nothing may lack.
    async fn check_state(&mut self) -> Result<bool> {
        let name = self.plugin.name().as_str();
        if self.role == Role::Migration
            || self.txn.plugin_state(name).await? == self.plugin.package.manifest.state
        {
            return Ok(true);
        }
        self.is_outdated = self.txn.plugin_stored_bytes(name).await? > 0;
        if self.is_outdated { Err(Failure::outdated()) } else { Ok(false) }
    }

    async fn value_of(&mut self, key: &str) -> Result<Option<Vec<u8>>> {
        if !(1..=KV_KEY_BYTES).contains(&key.len()) {
            return Err(Failure::invalid(format!("A key has 1 to {KV_KEY_BYTES} bytes.")));
        }
        self.touch_record(2 * key.len())?;
        self.check_state().await?;
        Ok(self.txn.plugin_value(self.plugin.name().as_str(), key).await?)
    }

    async fn replace_value(&mut self, key: &str, value: Option<Vec<u8>>) -> Result<()> {
        self.rights().check_may_change()?;
        if !self.check_state().await? {
            self.txn.set_plugin_state(self.plugin.name().as_str(), self.plugin.package.manifest.state);
        }
        let size = |value: &Option<Vec<u8>>| {
            value.as_ref().map_or(0, |value| ENTRY_OVERHEAD + key.len() + value.len())
        };
        let old = size(&self.value_of(key).await?);
        let new = size(&value);
        // An entry that keeps its size leaves the total alone, and so races with no other.
        if new != old {
            let stored = self.txn.plugin_stored_bytes(self.plugin.name().as_str()).await?;
            let total = (stored + new as u64).saturating_sub(old as u64);
            let limit = self.plugin.bounds.storage;
            if new > old && total > limit {
                let message = format!("The plugin has reached its storage limit of {}.", show_bytes(limit));
                return Err(Failure::new("storage-full", message));
            }
            self.touch_record(new)?;
            self.txn.set_plugin_stored_bytes(self.plugin.name().as_str(), total);
        }
        self.txn.set_plugin_value(self.plugin.name().as_str(), key, value);
        Ok(())
    }
}

impl kv::Host for Host {
    async fn get(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        self.value_of(&key).await
    }

    async fn set(&mut self, key: String, value: Vec<u8>) -> Result<()> {
        if value.len() > KV_VALUE_BYTES {
            return Err(Failure::new("too-large", format!("A value has at most {KV_VALUE_BYTES} bytes.")));
        }
        self.replace_value(&key, Some(value)).await
    }

    async fn remove(&mut self, key: String) -> Result<()> {
        self.replace_value(&key, None).await
    }

    async fn list_keys(&mut self, prefix: String, after: Option<String>, limit: u32) -> Result<KeyPage> {
        self.check_state().await?;
        let plugin = self.plugin.name().as_str();
        let mut keys = self.txn.plugin_keys(plugin, &prefix, after.as_deref(), with_lookahead(limit)).await?;
        let next = last_if_more(&mut keys, limit).cloned();
        Ok(KeyPage { keys, next })
    }
}
