//! All open connections, and the memory that their buffers take. When places or memory run short,
//! the clients that have kept the gateway waiting longest give theirs up.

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
/// Claims up to this size may use the last of the room, so that large transfers cannot starve small ones.
const MODEST_BYTES: usize = 256 << 10;
const MICROS: u64 = 1_000_000;
/// After a search that found too few laggards, so that a flood of claims does not repeat it.
const SEARCH_PAUSE_MICROS: u64 = 20_000;
const NOT_WAITING: u64 = u64::MAX;

#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    pub connections: usize,
    pub buffer_bytes: usize,
}

pub struct Crowd {
    capacity: Capacity,
    /// Times are in microseconds from this.
    origin: Instant,
    held: AtomicUsize,
    next_search: AtomicU64,
    next_seat: AtomicU64,
    seats: Mutex<HashMap<u64, Arc<Seat>>>,
}

/// One connection's place.
pub struct Seat {
    crowd: Arc<Crowd>,
    number: u64,
    /// What the connection itself holds.
    least: usize,
    held: AtomicUsize,
    /// How far the client was behind a brisk rate when it last moved something.
    lag: AtomicU64,
    /// While the gateway waits for the client: the start of the wait, less that lag.
    behind_since: AtomicU64,
    /// A bandwidth limit slows the transfer, which then holds its memory as a slow client's does.
    paced: AtomicBool,
    ousted: Notify,
}

/// Memory that counts as held until this is dropped.
pub struct Claim {
    seat: Arc<Seat>,
    bytes: usize,
}

/// Holds a seat until it is dropped.
pub struct Ticket(Claim);

impl Crowd {
    pub fn new(capacity: Capacity) -> Arc<Self> {
        Arc::new(Self {
            capacity,
            origin: Instant::now(),
            held: 0.into(),
            next_search: 0.into(),
            next_seat: 0.into(),
            seats: Mutex::default(),
        })
    }

    /// A free seat, or a laggard's. `None` if every client is being served briskly.
    pub fn enter(self: &Arc<Self>, is_tls: bool) -> Option<Ticket> {
        let (mut seats, now) = (self.seats(), self.now());
        if seats.len() >= self.capacity.connections {
            let (_, number) =
                seats.values().filter_map(|seat| Some((seat.lateness(now)?, seat.number))).max()?;
            seats.remove(&number)?.ousted.notify_one();
        }
        let seat = Arc::new(Seat {
            crowd: self.clone(),
            number: self.next_seat.fetch_add(1, Relaxed),
            least: if is_tls { TLS_BYTES } else { PLAIN_BYTES },
            held: 0.into(),
            lag: 0.into(),
            behind_since: now.into(),
            paced: false.into(),
            ousted: Notify::new(),
        });
        seats.insert(seat.number, seat.clone());
        Some(Ticket(seat.overdraw(seat.least)))
    }

    /// Ousts laggards that hold `bytes` together, or none if they hold less.
    fn make_room(&self, bytes: usize, asker: &Seat) -> bool {
        let now = self.now();
        if now < self.next_search.load(Relaxed) {
            return false;
        }
        let mut seats = self.seats();
        let others = seats.values().filter(|seat| seat.number != asker.number);
        let mut laggards: Vec<_> = others
            .filter_map(|seat| Some((seat.lateness(now)?, seat.held.load(Relaxed), seat.number)))
            .collect();
        laggards.sort_unstable_by_key(|(lateness, held, _)| Reverse(u128::from(*lateness) * *held as u128));
        let mut freed = 0;
        let Some(last) = laggards.iter().position(|(_, held, _)| {
            freed += held;
            freed >= bytes
        }) else {
            self.next_search.store(now + SEARCH_PAUSE_MICROS, Relaxed);
            return false;
        };
        for seat in laggards[..=last].iter().filter_map(|(.., number)| seats.remove(number)) {
            seat.ousted.notify_one();
        }
        true
    }

    fn now(&self) -> u64 {
        self.origin.elapsed().as_micros() as u64
    }

    fn seats(&self) -> MutexGuard<'_, HashMap<u64, Arc<Seat>>> {
        self.seats.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seat {
    /// Memory that a request needs, taken from laggards if there is no other.
    pub fn claim(self: &Arc<Self>, bytes: usize) -> Option<Claim> {
        let all = self.crowd.capacity.buffer_bytes;
        let (bytes, room) = (bytes.min(all / 2), if bytes <= MODEST_BYTES { all } else { all - all / 32 });
        self.claim_within(bytes, room)
            .or_else(|| self.crowd.make_room(bytes, self).then(|| self.overdraw(bytes)))
    }

    /// Memory that only makes a connection faster, and is given while there is plenty.
    pub fn claim_spare(self: &Arc<Self>, bytes: usize) -> Option<Claim> {
        self.claim_within(bytes, self.crowd.capacity.buffer_bytes / 8)
    }

    fn claim_within(self: &Arc<Self>, bytes: usize, room: usize) -> Option<Claim> {
        (self.crowd.held.load(Relaxed) + bytes <= room).then(|| self.overdraw(bytes))
    }

    /// Memory that cannot be refused.
    pub fn overdraw(self: &Arc<Self>, bytes: usize) -> Claim {
        self.crowd.held.fetch_add(bytes, Relaxed);
        self.held.fetch_add(bytes, Relaxed);
        Claim { seat: self.clone(), bytes }
    }

    /// Whether it holds more than the connection itself takes.
    pub fn has_claim(&self) -> bool {
        self.held.load(Relaxed) > self.least
    }

    /// What went before is not held against the client.
    pub fn start_afresh(&self, is_waiting: bool) {
        self.lag.store(0, Relaxed);
        self.paced.store(false, Relaxed);
        self.behind_since.store(if is_waiting { self.crowd.now() } else { NOT_WAITING }, Relaxed);
    }

    pub fn set_paced(&self, paced: bool) {
        self.paced.store(paced, Relaxed);
    }

    /// The next move is the client's.
    pub fn wait(&self) {
        if self.behind_since.load(Relaxed) == NOT_WAITING {
            self.behind_since.store(self.crowd.now().saturating_sub(self.lag.load(Relaxed)), Relaxed);
        }
    }

    /// The client has sent or taken something.
    pub fn moved(&self, bytes: usize) {
        let lag = match self.behind_since.swap(NOT_WAITING, Relaxed) {
            NOT_WAITING => self.lag.load(Relaxed),
            since => self.crowd.now().saturating_sub(since),
        };
        self.lag.store(lag.saturating_sub(bytes as u64 * MICROS / bounds::BRISK_BYTES_PER_SECOND), Relaxed);
        if self.paced.load(Relaxed) {
            self.wait();
        }
    }

    /// Resolves once the seat has gone to another client.
    pub async fn ousted(&self) {
        self.ousted.notified().await;
    }

    /// How far behind the client is, if that makes it a laggard.
    fn lateness(&self, now: u64) -> Option<u64> {
        now.checked_sub(self.behind_since.load(Relaxed)).filter(|lag| *lag >= bounds::LAG_SECONDS * MICROS)
    }
}

impl Ticket {
    pub fn seat(&self) -> &Arc<Seat> {
        &self.0.seat
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.seat().crowd.seats().remove(&self.seat().number);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.seat.held.fetch_sub(self.bytes, Relaxed);
        self.seat.crowd.held.fetch_sub(self.bytes, Relaxed);
    }
}
