//! Bounds how many calls of one plugin run at once, and how many wait.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Failure, Result};

/// Calls that may wait for each that may run.
const QUEUE_PER_SLOT: usize = 32;

pub(crate) struct ConcurrencyLimiter {
    pub width: usize,
    slots: Arc<Semaphore>,
    waiting: AtomicUsize,
}

struct InQueue<'a>(&'a AtomicUsize);

impl Drop for InQueue<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl ConcurrencyLimiter {
    pub fn new(width: usize) -> Self {
        Self { width, slots: Arc::new(Semaphore::new(width)), waiting: AtomicUsize::new(0) }
    }

    /// First come, first served.
    pub async fn enter(&self, max_wait: Duration) -> Result<OwnedSemaphorePermit> {
        if self.waiting() >= self.width * QUEUE_PER_SLOT {
            Err(self.busy())
        } else {
            self.wait(max_wait).await
        }
    }

    /// The same with a queue of any length, for callers whose number is bounded already.
    pub async fn wait(&self, max_wait: Duration) -> Result<OwnedSemaphorePermit> {
        if let Ok(slot) = self.slots.clone().try_acquire_owned() {
            return Ok(slot);
        }
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let _in_queue = InQueue(&self.waiting);
        let slot = tokio::time::timeout(max_wait, self.slots.clone().acquire_owned()).await;
        slot.map_err(|_| self.busy())?.map_err(|_| self.busy())
    }

    fn busy(&self) -> Failure {
        Failure::new(
            "unavailable",
            format!("The plugin is at its concurrency limit of {}. Try again.", self.width),
        )
    }

    pub fn running(&self) -> usize {
        self.width - self.slots.available_permits()
    }

    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }
}
