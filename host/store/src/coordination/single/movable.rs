//! A metadata store that only one process can have open, and that moves to another during an upgrade.
//!
//! The old process closes the store, the new one opens it, and from then on the old one's calls are sent there.
//! So the requests that the old process is still running can look up data, commit and be billed.

use std::sync::{Arc, Weak};

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::net::UnixStream;
use tokio::sync::{RwLock, RwLockWriteGuard};

use super::channel::{Successor, upgrading};
use crate::{
    Commit, DataDir, Entry, Key, KeyRange, Metadata, Page, ReleasedMetadata, Result, Snapshot, Visitor,
};

/// `None` once the store has been closed under it.
type SharedSnapshot = RwLock<Option<Box<dyn Snapshot>>>;

pub struct Movable {
    store: RwLock<Arc<dyn Metadata>>,
    successor: ArcSwapOption<Successor>,
    snapshots: Mutex<Vec<Weak<SharedSnapshot>>>,
}

/// While this lives the store is closed, and calls wait.
pub struct Released<'a> {
    movable: &'a Movable,
    store: RwLockWriteGuard<'a, Arc<dyn Metadata>>,
}

impl Movable {
    pub fn new(store: Arc<dyn Metadata>) -> Self {
        Self { store: RwLock::new(store), successor: ArcSwapOption::empty(), snapshots: Mutex::default() }
    }

    /// Set once the store has moved to the new process.
    pub fn successor(&self) -> Option<Arc<Successor>> {
        self.successor.load_full()
    }

    /// Lets the calls under way finish, ends every snapshot, and closes the store.
    pub async fn release(&self) -> Released<'_> {
        let store = self.store.write().await;
        let snapshots = std::mem::take(&mut *self.snapshots.lock());
        for snapshot in snapshots.iter().filter_map(Weak::upgrade) {
            *snapshot.write().await = None;
        }
        self.successor.store(None);
        store.close().await;
        Released { movable: self, store }
    }
}

impl ReleasedMetadata for Released<'_> {
    fn forward(mut self: Box<Self>, channel: UnixStream) {
        let successor = Arc::new(Successor::new(channel));
        self.movable.successor.store(Some(successor.clone()));
        *self.store = successor;
    }

    fn take_back(mut self: Box<Self>, directory: &DataDir) -> Result<()> {
        *self.store = Arc::new(directory.reopen_metadata()?);
        Ok(())
    }
}

#[async_trait]
#[deny(
    clippy::missing_trait_methods,
    reason = "a default method would hide the store's own; pass the call on"
)]
impl Metadata for Movable {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.store.read().await.get(key).await
    }

    async fn scan(&self, range: &KeyRange, limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        self.store.read().await.scan(range, limit, visit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        let store = self.store.read().await;
        let snapshot = Arc::new(RwLock::new(Some(store.snapshot().await?)));
        let mut snapshots = self.snapshots.lock();
        snapshots.retain(|snapshot| snapshot.strong_count() > 0);
        snapshots.push(Arc::downgrade(&snapshot));
        Ok(Box::new(Revocable(snapshot)))
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        self.store.read().await.commit(commit).await
    }

    fn detects_rollback(&self) -> bool {
        self.store.try_read().is_ok_and(|store| store.detects_rollback())
    }

    fn damage_advice(&self) -> Option<&'static str> {
        self.store.try_read().ok()?.damage_advice()
    }

    fn known_damage(&self) -> u64 {
        self.store.try_read().map_or(0, |store| store.known_damage())
    }

    /// It may take long, and an upgrade does not wait for it: closing the store ends it.
    async fn shrink(&self, always: bool) -> Result<bool> {
        let store = self.store.read().await.clone();
        store.shrink(always).await
    }

    async fn close(&self) {
        self.store.read().await.close().await;
    }
}

/// A snapshot must not outlive its store: the next process reuses the pages that it would read.
struct Revocable(Arc<SharedSnapshot>);

#[async_trait]
#[deny(clippy::missing_trait_methods, reason = "as above")]
impl Snapshot for Revocable {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        self.0.read().await.as_ref().ok_or_else(upgrading)?.get(key).await
    }

    async fn page(&self, range: &KeyRange) -> Result<Page> {
        self.0.read().await.as_ref().ok_or_else(upgrading)?.page(range).await
    }
}
