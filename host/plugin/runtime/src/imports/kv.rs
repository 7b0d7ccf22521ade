use weirgate_engine::{Key, KeyReader};
use weirgate_model::bounds::plugin::{KV_KEY_BYTES, KV_VALUE_BYTES};

use super::weirgate::plugin::kv::{self, KeyPage};
use super::{Host, last_if_more, with_lookahead};
use crate::bounds::show_bytes;
use crate::records::{self, Raw};
use crate::{Failure, Result};

/// What an entry costs beyond its key and value, so that tiny ones are not free.
const ENTRY_OVERHEAD: usize = 64;

impl Host {
    fn entry_key(&mut self, key: &str) -> Result<Key> {
        if !(1..=KV_KEY_BYTES).contains(&key.len()) {
            return Err(Failure::invalid(format!("A key has 1 to {KV_KEY_BYTES} bytes.")));
        }
        self.touch_record(2 * key.len())?;
        Ok(records::entries(self.plugin.name()).text(key))
    }

    async fn replace_entry(&mut self, name: &str, value: Option<Raw>) -> Result<()> {
        let key = self.entry_key(name)?;
        let size = |value: &Option<Raw>| {
            value.as_ref().map_or(0, |value| ENTRY_OVERHEAD + name.len() + value.0.len())
        };
        let (old, new) = (size(&self.txn.get(&key).await?), size(&value));
        // An entry that keeps its size leaves the total alone, and so races with no other.
        if new != old {
            let total_key = records::stored_bytes(self.plugin.name());
            let total =
                (self.txn.get(&total_key).await?.unwrap_or(0) + new as u64).saturating_sub(old as u64);
            let limit = self.plugin.bounds.storage;
            if new > old && total > limit {
                let message = format!("The plugin has reached its storage limit of {}.", show_bytes(limit));
                return Err(Failure::new("storage-full", message));
            }
            self.touch_record(new)?;
            self.txn.put(total_key, &total);
        }
        match value {
            Some(value) => self.txn.put(key, &value),
            None => self.txn.delete(key),
        }
        Ok(())
    }
}

impl kv::Host for Host {
    async fn get(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        let key = self.entry_key(&key)?;
        Ok(self.txn.get(&key).await?.map(|Raw(value)| value))
    }

    async fn set(&mut self, key: String, value: Vec<u8>) -> Result<()> {
        if value.len() > KV_VALUE_BYTES {
            return Err(Failure::new("too-large", format!("A value has at most {KV_VALUE_BYTES} bytes.")));
        }
        self.replace_entry(&key, Some(Raw(value))).await
    }

    async fn remove(&mut self, key: String) -> Result<()> {
        self.replace_entry(&key, None).await
    }

    async fn list_keys(&mut self, prefix: String, after: Option<String>, limit: u32) -> Result<KeyPage> {
        let entries = || records::entries(self.plugin.name());
        let range = entries().text_prefix(&prefix).range().after(after.map(|key| entries().text(&key)));
        let mut keys = Vec::new();
        for (key, ()) in self.txn.scan(&range, with_lookahead(limit)).await? {
            keys.push(entry_name(&key)?);
        }
        let next = last_if_more(&mut keys, limit).cloned();
        Ok(KeyPage { keys, next })
    }
}

fn entry_name(key: &Key) -> weirgate_engine::Result<String> {
    let mut fields = KeyReader::new(key.as_bytes());
    let (_plugin, _part) = (fields.text()?, fields.number()?);
    Ok(fields.text()?.into_owned())
}
