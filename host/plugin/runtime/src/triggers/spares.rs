//! Keeps a guard's instance for a moment, since starting one costs far more than most checks do.
//!
//! It serves only the same sender in the same bucket, so no upload can sway or learn of another customer's.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::invocation::Started;

const LIFETIME: Duration = Duration::from_millis(100);

/// For each plugin. They hold slots that all guards and policies share.
const MOST: usize = 4;

/// The bucket, and the sender's ARN or address.
pub(super) type Sender = (String, Option<String>);

pub(super) struct Spare {
    pub instance: Started,
    pub sender: Sender,
    /// `None` until it is first kept.
    pub until: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Spares(Mutex<Vec<Spare>>);

impl Spares {
    pub(super) fn take(&self, sender: &Sender) -> Option<Spare> {
        let mut all = self.0.lock();
        let place = all.iter().rposition(|spare| spare.sender == *sender)?;
        Some(all.remove(place))
    }

    pub(super) fn keep(self: &Arc<Self>, mut spare: Spare) {
        let mut all = self.0.lock();
        if all.len() >= MOST || spare.until.is_some_and(|until| until <= Instant::now()) {
            return;
        }
        if spare.until.is_none() {
            let (spares, until) = (self.clone(), Instant::now() + LIFETIME);
            spare.until = Some(until);
            tokio::spawn(async move {
                sleep_until(until).await;
                spares.0.lock().retain(|spare| spare.until > Some(until));
            });
        }
        all.push(spare);
    }
}
