//! Metadata: records under ordered keys, changed by atomic commits. [`Metadata`] is the interface, and
//! `redb` and `postgres` implement it. Only a snapshot holds a transaction open between calls.

mod commit;
mod mirror;
pub mod postgres;
pub mod redb;
mod snapshot;

use std::ops::ControlFlow;

use async_trait::async_trait;
use weirgate_model::Record;

use crate::{Key, KeyRange, Result};
pub use commit::{Check, Commit, TallyMove};
pub use mirror::mirror;
pub use snapshot::{PAGE_BYTES, PAGE_ENTRIES, Page, Snapshot};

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

/// Hears of the records that another process has changed, so that it can drop its copies of them.
pub trait ChangeListener: Send + Sync + 'static {
    /// These keys have changed; with `None`, any may have. See [`Key::is_watched`].
    fn forget(&self, keys: Option<&[Key]>);
}

#[async_trait]
pub trait Metadata: Send + Sync + 'static {
    async fn get(&self, key: &Key) -> Result<Option<Entry>>;

    /// Visits at most `limit` entries of one snapshot, in order.
    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()>;

    /// All records as they are now, whatever is committed later.
    async fn snapshot(&self) -> Result<Box<dyn Snapshot>>;

    /// Returns once the commit is durable and visible. Dropping the future does not take it back.
    async fn commit(&self, commit: Commit) -> Result<()>;

    /// Whether the store notices by itself that it has been put back to an earlier state.
    fn detects_rollback(&self) -> bool {
        false
    }

    /// What an operator can do about damage that keeps a gateway from starting.
    fn damage_advice(&self) -> Option<&'static str> {
        None
    }

    /// How many damaged pages and records reads have met, of those that are still there.
    fn known_damage(&self) -> u64 {
        0
    }

    /// Frees the disk space of deleted records, if there is much of it or `always`, and says whether it did.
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
