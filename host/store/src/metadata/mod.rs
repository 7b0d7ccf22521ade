//! The interface of a metadata store. Only a snapshot holds a transaction open between calls.

use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use weirgate_model::Record;

use crate::{Cluster, Commit, Key, KeyRange, Result, Snapshot, Successor};

/// Changes with every write of a key, and never repeats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Version(pub u64);

#[derive(Debug, Clone)]
pub struct Entry {
    pub version: Version,
    pub value: Vec<u8>,
}

/// Called with each key and value of a scan.
pub type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> Result<ControlFlow<()>> + Send + 'a;

#[async_trait]
pub trait Metadata: Send + Sync + 'static {
    async fn get(&self, key: &Key) -> Result<Option<Entry>>;

    /// Visits at most `limit` entries of one snapshot, in order.
    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()>;

    /// All records as they are now, whatever is committed later.
    async fn snapshot(&self) -> Result<Box<dyn Snapshot>>;

    /// Returns once the commit is durable and visible. Dropping the future does not take it back.
    async fn commit(&self, commit: Commit) -> Result<()>;

    /// Set for a store that several gateways can share.
    fn cluster(&self) -> Option<&Arc<Cluster>> {
        None
    }

    /// Set once the store has moved to the new process of an upgrade in place.
    fn successor(&self) -> Option<Arc<Successor>> {
        None
    }

    /// How many damaged pages and records reads have met, of those that are still there.
    fn known_damage(&self) -> u64 {
        0
    }

    /// Gives back the room of deleted records, if there is much of it or `always`, and says whether it did.
    async fn shrink(&self, _always: bool) -> Result<bool> {
        Ok(false)
    }

    /// Finishes the commits that are queued and releases the store. Later calls fail.
    async fn close(&self);
}

impl dyn Metadata {
    pub async fn record<R: Record>(&self, key: &Key) -> Result<Option<(Version, R)>> {
        let Some(entry) = self.get(key).await? else { return Ok(None) };
        Ok(Some((entry.version, R::decode(&entry.value)?)))
    }

    pub async fn records<R: Record>(&self, range: &KeyRange, limit: usize) -> Result<Vec<(Key, R)>> {
        let mut records = Vec::new();
        let mut collect = |key: &[u8], value: &[u8]| {
            records.push((Key::from_bytes(key), R::decode(value)?));
            Ok(ControlFlow::Continue(()))
        };
        self.scan(range, limit, &mut collect).await?;
        Ok(records)
    }
}
