//! Whether an upgrade in place is under way, during which two processes use one data directory.

use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::watch;

#[derive(Default)]
pub struct Handover {
    is_under_way: watch::Sender<bool>,
    has_successor: AtomicBool,
}

impl Handover {
    /// For the new process, while the old one still runs.
    pub fn begin_as_successor(&self) {
        self.is_under_way.send_replace(true);
    }

    /// For the old process, before it leaves the data directory to the new one.
    pub fn begin_as_predecessor(&self) {
        self.is_under_way.send_replace(true);
        self.has_successor.store(true, Ordering::Release);
    }

    /// The other process has ended, and this one has the data directory to itself.
    pub fn end(&self) {
        self.has_successor.store(false, Ordering::Release);
        self.is_under_way.send_replace(false);
    }

    pub fn is_under_way(&self) -> bool {
        *self.is_under_way.borrow()
    }

    /// Whether the data directory has been left to another process.
    pub fn has_successor(&self) -> bool {
        self.has_successor.load(Ordering::Acquire)
    }

    pub async fn until_under_way_is(&self, wanted: bool) {
        drop(self.is_under_way.subscribe().wait_for(|is_under_way| *is_under_way == wanted).await);
    }
}
