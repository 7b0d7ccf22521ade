//! The tokens that this gateway has leased of one limit on operations.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use weirgate_model::{PerMinute, bounds};
use weirgate_store::{Draw, Drawn};

/// Tokens that nobody has asked for in this time are given back.
const IDLE: Duration = Duration::from_secs(1);

pub struct Stock {
    /// A second.
    rate: f64,
    /// Requests wait for them in order. One that gives up leaves its token to the next.
    tokens: Arc<Semaphore>,
    /// Each waiting request has a clone.
    waiting: Arc<()>,
    book: Mutex<Book>,
}

struct Book {
    /// Requests since the last draw, and when the last one came.
    asked: u64,
    last_asked: Instant,
    /// Tokens that were handed out before they were leased.
    overdrawn: u64,
    /// When the shared bucket will be half full, as far as this gateway knows.
    ample_from: Instant,
}

impl Stock {
    pub fn new(rate: PerMinute) -> Self {
        let now = Instant::now();
        let book = Book { asked: 0, last_asked: now, overdrawn: 0, ample_from: now }.into();
        Self { rate: rate.0 as f64 / 60.0, tokens: Semaphore::new(0).into(), waiting: Arc::default(), book }
    }

    /// Waits for a token; `None` if too many wait already. So that a first request need not wait for
    /// the database, all `gateways` together may overdraw half a second's worth, which the next draw pays.
    pub async fn take(&self, gateways: u64, hurry: &Notify) -> Option<OwnedSemaphorePermit> {
        let _place = {
            let (mut book, now) = (self.book.lock(), Instant::now());
            (book.asked, book.last_asked) = (book.asked + 1, now);
            let (is_ample, credit) = (now >= book.ample_from, (self.rate / 2.0) as u64 / gateways);
            if self.tokens.available_permits() == 0 && is_ample && book.overdrawn < credit {
                book.overdrawn += 1;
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
        self.book.lock().last_asked.elapsed() > IDLE
    }

    /// Pays what is overdrawn, and asks for enough to serve those who wait and twice the recent demand.
    /// The `last` one gives back what is left.
    pub fn draw(&self, name: &[u8], last: bool) -> Option<Draw> {
        let (mut book, held) = (self.book.lock(), self.tokens.available_permits() as u64);
        let ahead = (2 * std::mem::take(&mut book.asked)).min((self.rate / 4.0) as u64);
        let (owed, wanted) = match last {
            true => (book.overdrawn as i64 - held as i64, 0),
            false => (book.overdrawn as i64, (self.waiters() + ahead).saturating_sub(held)),
        };
        let (rate, capacity) = (self.rate, self.capacity());
        (owed != 0 || wanted > 0).then(|| Draw { name: name.into(), rate, capacity, owed, wanted })
    }

    pub fn receive(&self, draw: &Draw, drawn: Drawn) {
        let mut book = self.book.lock();
        book.overdrawn = book.overdrawn.saturating_add_signed(-draw.owed.max(0));
        let lacking = (self.capacity() / 2.0 - drawn.remaining).max(0.0);
        book.ample_from = Instant::now() + Duration::from_secs_f64(lacking / self.rate);
        self.tokens.add_permits(drawn.granted as usize);
    }

    /// A second's worth. A slow limit has room for one token, and for what it earns between two draws.
    fn capacity(&self) -> f64 {
        self.rate.max(1.0 + self.rate / 10.0)
    }

    fn waiters(&self) -> u64 {
        Arc::strong_count(&self.waiting) as u64 - 1
    }
}
