//! All open connections, and the memory that their buffers take. When slots or memory run short,
//! idle and slow connections are closed, starting with those that have kept the gateway waiting longest.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::Notify;
use weirgate_model::bounds;

/// What a connection takes with small requests and replies.
const PLAIN_BYTES: usize = 16 << 10;
const TLS_BYTES: usize = 40 << 10;
/// Reservations up to this size may use the last of the budget, so that large transfers cannot starve small ones.
const MODEST_BYTES: usize = 256 << 10;
const MICROS: u64 = 1_000_000;
/// After a search that found too few slow clients, so that a flood of requests does not repeat it.
const SEARCH_PAUSE_MICROS: u64 = 20_000;
const NOT_WAITING: u64 = u64::MAX;

#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    pub connections: usize,
    pub buffer_bytes: usize,
}

pub struct Limiter {
    capacity: Capacity,
    /// Times are in microseconds from this.
    origin: Instant,
    held: AtomicUsize,
    next_search: AtomicU64,
    next_slot: AtomicU64,
    slots: Mutex<HashMap<u64, Arc<Slot>>>,
}

/// One connection's share of the limits.
pub struct Slot {
    limiter: Arc<Limiter>,
    number: u64,
    /// What the connection itself holds.
    least: usize,
    held: AtomicUsize,
    /// How far the client was behind the minimum rate when it last moved something.
    lag: AtomicU64,
    /// While the gateway waits for the client: the start of the wait, less that lag.
    behind_since: AtomicU64,
    /// A bandwidth limit slows the transfer, which then holds its memory as a slow client's does.
    paced: AtomicBool,
    evicted: Notify,
}

/// Memory that counts as held until this is dropped.
pub struct MemoryPermit {
    slot: Arc<Slot>,
    bytes: usize,
}

/// Holds a slot until it is dropped.
pub struct SlotGuard(MemoryPermit);

impl Limiter {
    pub fn new(capacity: Capacity) -> Arc<Self> {
        Arc::new(Self {
            capacity,
            origin: Instant::now(),
            held: 0.into(),
            next_search: 0.into(),
            next_slot: 0.into(),
            slots: Mutex::default(),
        })
    }

    /// A free slot, or that of a slow client, which is evicted. `None` if no client is slow.
    pub fn enter(self: &Arc<Self>, is_tls: bool) -> Option<SlotGuard> {
        let mut slots = self.slots();
        let now = self.now();
        if slots.len() >= self.capacity.connections {
            let (_, number) =
                slots.values().filter_map(|slot| Some((slot.lateness(now)?, slot.number))).max()?;
            slots.remove(&number)?.evicted.notify_one();
        }
        let slot = Arc::new(Slot {
            limiter: self.clone(),
            number: self.next_slot.fetch_add(1, Relaxed),
            least: if is_tls { TLS_BYTES } else { PLAIN_BYTES },
            held: 0.into(),
            lag: 0.into(),
            behind_since: now.into(),
            paced: false.into(),
            evicted: Notify::new(),
        });
        slots.insert(slot.number, slot.clone());
        Some(SlotGuard(slot.overdraw(slot.least)))
    }

    /// Evicts slow clients that hold `bytes` together, or none if they hold less.
    fn evict_for(&self, bytes: usize, asker: &Slot) -> bool {
        let now = self.now();
        if now < self.next_search.load(Relaxed) {
            return false;
        }
        let mut slots = self.slots();
        let others = slots.values().filter(|slot| slot.number != asker.number);
        let mut slow: Vec<_> = others
            .filter_map(|slot| Some((slot.lateness(now)?, slot.held.load(Relaxed), slot.number)))
            .collect();
        slow.sort_unstable_by_key(|(lateness, held, _)| Reverse(u128::from(*lateness) * *held as u128));
        let mut freed = 0;
        let Some(last) = slow.iter().position(|(_, held, _)| {
            freed += held;
            freed >= bytes
        }) else {
            self.next_search.store(now + SEARCH_PAUSE_MICROS, Relaxed);
            return false;
        };
        for slot in slow[..=last].iter().filter_map(|(.., number)| slots.remove(number)) {
            slot.evicted.notify_one();
        }
        true
    }

    fn now(&self) -> u64 {
        self.origin.elapsed().as_micros() as u64
    }

    fn slots(&self) -> MutexGuard<'_, HashMap<u64, Arc<Slot>>> {
        self.slots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Slot {
    /// Memory that a request needs, taken from slow clients if there is no other.
    pub fn reserve(self: &Arc<Self>, bytes: usize) -> Option<MemoryPermit> {
        let all = self.limiter.capacity.buffer_bytes;
        let budget = if bytes <= MODEST_BYTES { all } else { all - all / 32 };
        let bytes = bytes.min(all / 2);
        self.reserve_within(bytes, budget)
            .or_else(|| self.limiter.evict_for(bytes, self).then(|| self.overdraw(bytes)))
    }

    /// Memory that only makes a connection faster, and is given while there is plenty.
    pub fn reserve_spare(self: &Arc<Self>, bytes: usize) -> Option<MemoryPermit> {
        self.reserve_within(bytes, self.limiter.capacity.buffer_bytes / 8)
    }

    fn reserve_within(self: &Arc<Self>, bytes: usize, budget: usize) -> Option<MemoryPermit> {
        (self.limiter.held.load(Relaxed) + bytes <= budget).then(|| self.overdraw(bytes))
    }

    /// Memory that cannot be refused.
    pub fn overdraw(self: &Arc<Self>, bytes: usize) -> MemoryPermit {
        self.limiter.held.fetch_add(bytes, Relaxed);
        self.held.fetch_add(bytes, Relaxed);
        MemoryPermit { slot: self.clone(), bytes }
    }

    /// Whether it holds more than the connection itself takes.
    pub fn has_permit(&self) -> bool {
        self.held.load(Relaxed) > self.least
    }

    /// Forgets how slow the client has been so far.
    pub fn reset(&self, is_waiting: bool) {
        self.lag.store(0, Relaxed);
        self.paced.store(false, Relaxed);
        self.behind_since.store(if is_waiting { self.limiter.now() } else { NOT_WAITING }, Relaxed);
    }

    pub fn set_paced(&self, paced: bool) {
        self.paced.store(paced, Relaxed);
    }

    /// The gateway now waits for the client.
    pub fn wait(&self) {
        if self.behind_since.load(Relaxed) == NOT_WAITING {
            self.behind_since.store(self.limiter.now().saturating_sub(self.lag.load(Relaxed)), Relaxed);
        }
    }

    /// The client has sent or taken something.
    pub fn moved(&self, bytes: usize) {
        let lag = match self.behind_since.swap(NOT_WAITING, Relaxed) {
            NOT_WAITING => self.lag.load(Relaxed),
            since => self.limiter.now().saturating_sub(since),
        };
        self.lag
            .store(lag.saturating_sub(bytes as u64 * MICROS / bounds::EVICTION_BYTES_PER_SECOND), Relaxed);
        if self.paced.load(Relaxed) {
            self.wait();
        }
    }

    /// Resolves once the slot has gone to another client.
    pub async fn evicted(&self) {
        self.evicted.notified().await;
    }

    /// How far behind the client is, if that makes it a slow client.
    fn lateness(&self, now: u64) -> Option<u64> {
        now.checked_sub(self.behind_since.load(Relaxed))
            .filter(|lag| *lag >= bounds::EVICTION_LAG_SECONDS * MICROS)
    }
}

impl SlotGuard {
    pub fn slot(&self) -> &Arc<Slot> {
        &self.0.slot
    }
}

impl Drop for SlotGuard {
    fn drop(&mut self) {
        self.slot().limiter.slots().remove(&self.slot().number);
    }
}

impl Drop for MemoryPermit {
    fn drop(&mut self) {
        self.slot.held.fetch_sub(self.bytes, Relaxed);
        self.slot.limiter.held.fetch_sub(self.bytes, Relaxed);
    }
}
