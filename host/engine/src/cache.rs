//! A bounded cache of the records that every request reads: users, keys, buckets and settings.

use std::any::Any;
use std::sync::Arc;

use parking_lot::RwLock;
use weirgate_model::Record;
use weirgate_store::{Key, Version};

use crate::{Engine, Error, Result};

const BYTES: u64 = 16 << 20;
/// What an entry takes beyond its key and its encoded value.
const OVERHEAD: usize = 400;

#[derive(Clone)]
struct Slot {
    /// `None` records that the key is absent.
    found: Option<(Version, Arc<dyn Any + Send + Sync>)>,
    weight: usize,
}

#[derive(Clone)]
struct Weigh;

impl quick_cache::Weighter<Key, Slot> for Weigh {
    fn weight(&self, _: &Key, slot: &Slot) -> u64 {
        slot.weight as u64
    }
}

pub struct Cache {
    slots: quick_cache::sync::Cache<Key, Slot, Weigh>,
    /// Raised by every commit to a cached key. What was read before it is not entered after it.
    generation: RwLock<u64>,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            slots: quick_cache::sync::Cache::with_weighter(4096, BYTES, Weigh),
            generation: RwLock::new(0),
        }
    }
}

impl Cache {
    /// To be called after a commit that wrote `keys`, and before it is acknowledged.
    pub fn forget(&self, keys: &[Key]) {
        if !keys.is_empty() {
            let mut generation = self.generation.write();
            *generation += 1;
            keys.iter().for_each(|key| drop(self.slots.remove(key)));
        }
    }

    pub fn forget_all(&self) {
        let mut generation = self.generation.write();
        *generation += 1;
        self.slots.clear();
    }
}

impl Engine {
    pub(crate) async fn cached_with_version<R: Record>(
        &self,
        key: &Key,
    ) -> Result<Option<(Version, Arc<R>)>> {
        debug_assert!(key.is_cached());
        let is_current = self.coordination.is_cache_current();
        let slot = match self.cache.slots.get(key).filter(|_| is_current) {
            Some(slot) => slot,
            None => self.fill::<R>(key).await?,
        };
        let Some((version, record)) = slot.found else { return Ok(None) };
        let record = record.downcast().map_err(|_| Error::damaged("one key holds two kinds of record"))?;
        Ok(Some((version, record)))
    }

    pub(crate) async fn cached<R: Record>(&self, key: &Key) -> Result<Option<Arc<R>>> {
        Ok(self.cached_with_version(key).await?.map(|(_, record)| record))
    }

    async fn fill<R: Record>(&self, key: &Key) -> Result<Slot> {
        let before = *self.cache.generation.read();
        let mut slot = Slot { found: None, weight: key.as_bytes().len() + OVERHEAD };
        if let Some(entry) = self.metadata.get(key).await? {
            let record = R::decode(&entry.value)?;
            slot.weight += 2 * entry.value.len() + record.extra_memory();
            slot.found = Some((entry.version, Arc::new(record)));
        }
        let generation = self.cache.generation.read();
        if *generation == before {
            self.cache.slots.insert(key.clone(), slot.clone());
        }
        Ok(slot)
    }
}
