//! What is stored for each plugin: its record, its code, and its own keys and values.
//!
//! The plugin runtime defines the record's type. Every method takes a plugin's name, and reaches only what
//! belongs to that plugin.

use serde::{Deserialize, Serialize};
use weirgate_model::{Record, RecordError};
use weirgate_store::{Key, KeyReader, Space};

use crate::{Result, Txn, keys};

const CODE_CHUNK: usize = 1 << 20;

/// Bytes, stored as they are.
#[derive(Serialize, Deserialize)]
struct Verbatim(Vec<u8>);

impl Record for Verbatim {
    fn encode(&self) -> Vec<u8> {
        [&[1], &self.0[..]].concat()
    }

    fn decode(bytes: &[u8]) -> Result<Self, RecordError> {
        bytes
            .strip_prefix(&[1])
            .map(|bytes| Self(bytes.to_vec()))
            .ok_or(RecordError::Malformed { kind: "plugin data" })
    }
}

impl Txn {
    pub async fn plugin_record<R: Record>(&mut self, plugin: &str) -> Result<Option<R>> {
        self.get(&keys::plugin(plugin)).await
    }

    /// The records of all plugins, by name.
    pub async fn plugin_records<R: Record>(&self) -> Result<Vec<R>> {
        self.values(&Key::new(Space::Plugin).range(), usize::MAX).await
    }

    pub fn save_plugin_record(&mut self, plugin: &str, record: &impl Record) {
        self.put(keys::plugin(plugin), record);
    }

    pub fn delete_plugin_record(&mut self, plugin: &str) {
        self.delete(keys::plugin(plugin));
    }

    /// Empty if no code is stored under this digest.
    pub async fn plugin_code(&self, plugin: &str, digest: &str) -> Result<Vec<u8>> {
        let chunks: Vec<Verbatim> =
            self.values(&keys::plugin_code(plugin, digest).range(), usize::MAX).await?;
        Ok(chunks.into_iter().map(|chunk| chunk.0).collect::<Vec<_>>().concat())
    }

    pub fn save_plugin_code(&mut self, plugin: &str, digest: &str, component: &[u8]) {
        for (index, chunk) in (0..).zip(component.chunks(CODE_CHUNK)) {
            self.put(keys::plugin_code(plugin, digest).number(index), &Verbatim(chunk.to_vec()));
        }
    }

    pub async fn delete_plugin_code(&mut self, plugin: &str, digest: &str) -> Result<()> {
        for (key, ()) in self.scan(&keys::plugin_code(plugin, digest).range(), usize::MAX).await? {
            self.delete(key);
        }
        Ok(())
    }

    pub async fn plugin_value(&mut self, plugin: &str, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.get(&keys::plugin_values(plugin).text(key)).await?.map(|Verbatim(value)| value))
    }

    /// Without a value, deletes the key.
    pub fn set_plugin_value(&mut self, plugin: &str, key: &str, value: Option<Vec<u8>>) {
        let key = keys::plugin_values(plugin).text(key);
        match value {
            Some(value) => self.put(key, &Verbatim(value)),
            None => self.delete(key),
        }
    }

    /// A page of the plugin's keys that start with `prefix`, in order.
    pub async fn plugin_keys(
        &self,
        plugin: &str,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<String>> {
        let after = after.map(|key| keys::plugin_values(plugin).text(key));
        let range = keys::plugin_values(plugin).text_prefix(prefix).range().after(after);
        let mut names = Vec::new();
        for (key, ()) in self.scan(&range, limit).await? {
            let mut fields = KeyReader::new(key.as_bytes());
            let _plugin = fields.text()?;
            let _part = fields.number()?;
            names.push(fields.text()?.into_owned());
        }
        Ok(names)
    }

    /// What the plugin's keys and values count against its storage limit.
    pub async fn plugin_stored_bytes(&mut self, plugin: &str) -> Result<u64> {
        Ok(self.get(&keys::plugin_stored_bytes(plugin)).await?.unwrap_or(0))
    }

    pub fn set_plugin_stored_bytes(&mut self, plugin: &str, bytes: u64) {
        self.put(keys::plugin_stored_bytes(plugin), &bytes);
    }

    /// The version of the layout that the plugin's values have.
    pub async fn plugin_state(&mut self, plugin: &str) -> Result<u64> {
        Ok(self.get(&keys::plugin_state(plugin)).await?.unwrap_or(1))
    }

    pub fn set_plugin_state(&mut self, plugin: &str, version: u64) {
        self.put(keys::plugin_state(plugin), &version);
    }

    /// Deletes up to `limit` records of the plugin's own data. Answers whether there were any.
    pub async fn erase_plugin_data(&mut self, plugin: &str, limit: usize) -> Result<bool> {
        let batch = self.scan::<()>(&keys::plugin_data(plugin).range(), limit).await?;
        let found = !batch.is_empty();
        batch.into_iter().for_each(|(key, ())| self.delete(key));
        Ok(found)
    }
}
