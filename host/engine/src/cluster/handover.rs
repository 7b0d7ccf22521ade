//! The engine's part in an upgrade in place, during which two processes use one data directory.
//!
//! The new process holds the directory and the metadata in it, and the old one reaches them through it. Neither
//! does background work meanwhile, so nothing that the old one is still reading or writing is deleted or moved.
//! Gateways that share both a database and an S3 store need no such care.

use tokio::net::UnixStream;
use weirgate_store::{ChangeListener, ReleasedMetadata};

use crate::{Engine, Result};

/// The steps of an upgrade in place.
#[derive(Clone, Copy)]
pub struct Handover<'a>(&'a Engine);

/// The data directory is free for another process. Requests that need the metadata in it wait.
pub struct Vacated<'a> {
    engine: &'a Engine,
    metadata: Box<dyn ReleasedMetadata + 'a>,
}

impl Engine {
    pub fn handover(&self) -> Handover<'_> {
        Handover(self)
    }
}

impl<'a> Handover<'a> {
    pub async fn vacate(self) -> Vacated<'a> {
        let engine = self.0;
        engine.coordination.handover().begin_as_predecessor();
        let metadata = engine.coordination.release_metadata().await;
        engine.directory.unlock();
        Vacated { engine, metadata }
    }

    /// Whether the data directory has been left to another process.
    pub fn has_successor(self) -> bool {
        self.0.coordination.handover().has_successor()
    }

    /// For an engine that was opened with `takes_over`: serves the old process until that has ended.
    pub fn see_off_predecessor(self, channel: UnixStream) -> impl Future<Output = ()> + Send + use<> {
        let engine = self.0.shared();
        async move {
            engine.coordination.serve_predecessor(channel, engine.ids.clone(), engine.clone()).await;
            engine.coordination.handover().end();
            tracing::info!("the old process has ended");
        }
    }

    /// Resolves at once if there is none.
    pub async fn predecessor_gone(self) {
        if !self.has_successor() {
            self.0.coordination.handover().until_under_way_is(false).await;
        }
    }
}

impl Vacated<'_> {
    /// The new process has opened the directory, and answers on `channel`.
    pub fn forward(self, channel: UnixStream) {
        self.metadata.forward(channel);
    }

    /// The new process has ended without taking over.
    pub fn take_back(self) -> Result<()> {
        let Self { engine, metadata } = self;
        engine.directory.relock()?;
        metadata.take_back(&engine.directory)?;
        engine.forget(None);
        engine.coordination.handover().end();
        Ok(())
    }
}
