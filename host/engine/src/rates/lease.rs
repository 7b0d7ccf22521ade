//! The tokens that this gateway has leased of one limit on operations.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use weirgate_model::{PerMinute, bounds};
use weirgate_store::{Refill, Refilled};

/// Tokens that nobody has asked for in this time are given back.
const IDLE: Duration = Duration::from_secs(1);

pub struct Lease {
    /// A second.
    rate: f64,
    /// Requests wait for them in order. One that gives up leaves its token to the next.
    tokens: Arc<Semaphore>,
    /// Each waiting request has a clone.
    waiting: Arc<()>,
    state: Mutex<LeaseState>,
}

struct LeaseState {
    /// Requests since the last refill, and when the last one came.
    asked: u64,
    last_asked: Instant,
    /// Tokens that were handed out before they were leased.
    overdrawn: u64,
    /// When the shared bucket will be half full, as far as this gateway knows.
    ample_from: Instant,
}

impl Lease {
    pub fn new(rate: PerMinute) -> Self {
        let now = Instant::now();
        let state = LeaseState { asked: 0, last_asked: now, overdrawn: 0, ample_from: now }.into();
        Self { rate: rate.0 as f64 / 60.0, tokens: Semaphore::new(0).into(), waiting: Arc::default(), state }
    }

    /// Waits for a token; `None` if too many wait already. So that a first request need not wait for
    /// the database, all `gateways` together may overdraw half a second's worth, which the next refill pays.
    pub async fn take(&self, gateways: u64, hurry: &Notify) -> Option<OwnedSemaphorePermit> {
        let _place = {
            let mut state = self.state.lock();
            let now = Instant::now();
            (state.asked, state.last_asked) = (state.asked + 1, now);
            let is_ample = now >= state.ample_from;
            let credit = (self.rate / 2.0) as u64 / gateways;
            if self.tokens.available_permits() == 0 && is_ample && state.overdrawn < credit {
                state.overdrawn += 1;
                self.tokens.add_permits(1);
            }
            if let Ok(token) = self.tokens.clone().try_acquire_owned() {
                return Some(token);
            }
            if self.waiters() >= (self.rate as u64).saturating_add(bounds::HELD_REQUESTS as u64) {
                return None;
            }
            if is_ample {
                hurry.notify_one();
            }
            self.waiting.clone()
        };
        self.tokens.clone().acquire_owned().await.ok()
    }

    pub fn is_idle(&self) -> bool {
        self.state.lock().last_asked.elapsed() > IDLE
    }

    /// Pays what is overdrawn, and asks for enough to serve those who wait and twice the recent demand.
    /// The `last` one gives back what is left.
    pub fn refill(&self, name: &[u8], last: bool) -> Option<Refill> {
        let mut state = self.state.lock();
        let held = self.tokens.available_permits() as u64;
        let ahead = (2 * std::mem::take(&mut state.asked)).min((self.rate / 4.0) as u64);
        let (owed, wanted) = if last {
            (state.overdrawn as i64 - held as i64, 0)
        } else {
            (state.overdrawn as i64, (self.waiters() + ahead).saturating_sub(held))
        };
        let rate = self.rate;
        let capacity = self.capacity();
        (owed != 0 || wanted > 0).then(|| Refill { name: name.into(), rate, capacity, owed, wanted })
    }

    pub fn receive(&self, refill: &Refill, refilled: Refilled) {
        let mut state = self.state.lock();
        state.overdrawn = state.overdrawn.saturating_add_signed(-refill.owed.max(0));
        let lacking = (self.capacity() / 2.0 - refilled.remaining).max(0.0);
        state.ample_from = Instant::now() + Duration::from_secs_f64(lacking / self.rate);
        self.tokens.add_permits(refilled.granted as usize);
    }

    /// A second's worth. A slow limit has room for one token, and for what it earns between two refills.
    fn capacity(&self) -> f64 {
        self.rate.max(1.0 + self.rate / 10.0)
    }

    fn waiters(&self) -> u64 {
        Arc::strong_count(&self.waiting) as u64 - 1
    }
}
