//! The engine's part in an upgrade in place, during which two processes use one data directory.
//!
//! The new process holds the directory and the metadata in it, and the old one reaches them through it. Neither
//! does background work meanwhile, so nothing that the old one is still reading or writing is deleted or moved.
//! Gateways that share both a database and an S3 store need no such care.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::net::UnixStream;
use tokio::sync::watch;
use weirgate_store::{Member, Metadata, Movable, Released, serve_predecessor};

use crate::{Engine, Result};

pub(crate) struct Handover {
    /// `None` for a database, which both processes can use at once.
    movable: Option<Arc<Movable>>,
    /// Whether another process uses the data directory too.
    is_shared: watch::Sender<bool>,
    has_successor: AtomicBool,
}

impl Handover {
    /// Also gives the store as the engine is to use it.
    pub fn new(metadata: Arc<dyn Metadata>, takes_over: bool) -> (Self, Arc<dyn Metadata>) {
        let movable = metadata.cluster().is_none().then(|| Arc::new(Movable::new(metadata.clone())));
        let metadata = movable.clone().map_or(metadata, |movable| movable);
        (Self { movable, is_shared: watch::Sender::new(takes_over), has_successor: false.into() }, metadata)
    }

    pub fn is_shared(&self) -> bool {
        *self.is_shared.borrow()
    }

    pub async fn until_shared_is(&self, wanted: bool) {
        drop(self.is_shared.subscribe().wait_for(|is_shared| *is_shared == wanted).await);
    }
}

/// The data directory is free for another process. Requests that need the metadata in it wait.
pub struct Vacated<'a> {
    engine: &'a Engine,
    store: Option<Released<'a>>,
}

impl Engine {
    pub async fn vacate(&self) -> Vacated<'_> {
        self.handover.is_shared.send_replace(true);
        self.handover.has_successor.store(true, Ordering::Release);
        let store = match &self.handover.movable {
            Some(movable) => Some(movable.release().await),
            None => None,
        };
        self.directory.unlock();
        Vacated { engine: self, store }
    }

    /// Whether the data directory has been left to another process.
    pub fn has_successor(&self) -> bool {
        self.handover.has_successor.load(Ordering::Acquire)
    }

    /// For an engine that was opened with `takes_over`: serves the old process until that has ended.
    pub async fn see_off_predecessor(self: Arc<Self>, channel: UnixStream) {
        serve_predecessor(channel, self.metadata.clone(), self.ids.clone(), self.clone()).await;
        self.handover.is_shared.send_replace(false);
        tracing::info!("the old process has ended");
    }

    /// Resolves at once if there is none.
    pub async fn predecessor_gone(&self) {
        if !self.has_successor() {
            self.handover.until_shared_is(false).await;
        }
    }

    /// Whether background work has to wait while two processes run.
    pub(crate) fn pauses_for_handover(&self) -> bool {
        self.cluster.is_none() || !self.blobs.is_shared()
    }
}

impl Vacated<'_> {
    /// The new process has opened the directory, and answers on `channel`.
    pub fn forward(self, channel: UnixStream) {
        if let Some(store) = self.store {
            store.forward(channel);
        }
    }

    /// The new process has ended without taking over.
    pub fn take_back(self) -> Result<()> {
        let Self { engine, store } = self;
        engine.directory.relock()?;
        if let Some(store) = store {
            store.restore(Arc::new(engine.directory.reopen_metadata()?));
        }
        engine.forget(None);
        engine.handover.has_successor.store(false, Ordering::Release);
        engine.handover.is_shared.send_replace(false);
        Ok(())
    }
}
