//! The outbox. A commit that changes a watched bucket also writes an entry for each destination, and
//! a sender deletes it once it has arrived.
//!
//! An entry's position is drawn after its key's head has been read, and the commit checks that head,
//! so the entries of one key commit in the order of their positions. Those of different keys need
//! not, which is why a sender always reads a queue from its start. The one exception is a write to an
//! absent key that others create and delete while it commits; see `is_removal_stale`.

mod changes;
mod holds;
mod ordering;
mod progress;
mod queues;
mod replication;
mod segments;
mod topics;

use crate::Engine;
pub use progress::Overtaker;
pub use queues::{DeliveryOutcome, Destination, Queued};

/// The queues of events and replicas that wait to be delivered.
#[derive(Clone, Copy)]
pub struct Outbox<'a> {
    pub(crate) engine: &'a Engine,
}
