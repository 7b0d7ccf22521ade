//! Counts requests in fixed tables: a few additions each, with no lock and no lookup.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use serde::Serialize;
use weirgate_model::usage::{Counters, Outcome};
use weirgate_model::{Clock, LimitClass, Operation, SystemClock};

/// In the order of their declaration.
pub const OUTCOMES: [Outcome; 6] = {
    use Outcome::*;
    [Success, Incomplete, UserError, SystemError, Denied, Throttled]
};
/// The upper bounds of the histogram's buckets, in microseconds. One more takes the rest.
pub const BOUNDS: [u64; 14] = [
    100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000,
    60_000_000,
];
const SHARDS: usize = 16;
/// The last row is for requests that ended before they were routed.
const ROWS: usize = Operation::ALL.len() + 1;
const CLASSES: usize = LimitClass::ALL.len();

const SAMPLE_EVERY: Duration = Duration::from_secs(2);
const SAMPLES: usize = 151;

/// Each thread keeps to one, so that no two cores fight over a cache line.
#[repr(align(128))]
struct Shard {
    begun: AtomicU64,
    bytes_in: AtomicU64,
    bytes_out: AtomicU64,
    micros: [AtomicU64; CLASSES],
    latencies: [[AtomicU64; BOUNDS.len() + 1]; CLASSES],
    ended: [[AtomicU64; OUTCOMES.len()]; ROWS],
}

const fn zeros<const N: usize>() -> [AtomicU64; N] {
    [const { AtomicU64::new(0) }; N]
}

static TABLES: [Shard; SHARDS] = [const {
    Shard {
        begun: AtomicU64::new(0),
        bytes_in: AtomicU64::new(0),
        bytes_out: AtomicU64::new(0),
        micros: zeros(),
        latencies: [const { zeros() }; CLASSES],
        ended: [const { zeros() }; ROWS],
    }
}; SHARDS];

static HISTORY: Mutex<VecDeque<Sample>> = Mutex::new(VecDeque::new());

fn own_shard() -> &'static Shard {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static SHARD: &'static Shard = &TABLES[THREADS.fetch_add(1, Relaxed) % SHARDS]);
    SHARD.with(|shard| *shard)
}

fn row(operation: Option<Operation>) -> usize {
    operation.map_or(ROWS - 1, |operation| operation as usize)
}

fn is_admin(operation: Option<Operation>) -> bool {
    use Operation::*;
    matches!(operation, Some(OtherGet | OtherHead | OtherPut | OtherPost | OtherDelete | ReadUsage))
}

pub(crate) fn count_start() {
    own_shard().begun.fetch_add(1, Relaxed);
}

pub(crate) fn count_end(operation: Option<Operation>, outcome: Outcome, micros: u64, moved: Counters) {
    let shard = own_shard();
    let class = operation.map_or(LimitClass::Default, Operation::class) as usize;
    shard.ended[row(operation)][outcome as usize].fetch_add(1, Relaxed);
    shard.latencies[class][BOUNDS.partition_point(|bound| *bound < micros)].fetch_add(1, Relaxed);
    shard.micros[class].fetch_add(micros, Relaxed);
    for (total, bytes) in [(&shard.bytes_in, moved.bytes_in), (&shard.bytes_out, moved.bytes_out)] {
        if bytes > 0 && !is_admin(operation) {
            total.fetch_add(bytes, Relaxed);
        }
    }
}

fn sum(counter: impl Fn(&Shard) -> &AtomicU64) -> u64 {
    TABLES.iter().map(|shard| counter(shard).load(Relaxed)).sum()
}

/// The requests that have ended, for every operation and outcome.
pub fn requests() -> impl Iterator<Item = (Option<Operation>, Outcome, u64)> {
    Operation::ALL.iter().copied().map(Some).chain([None]).flat_map(|operation| {
        OUTCOMES
            .map(|outcome| (operation, outcome, sum(|shard| &shard.ended[row(operation)][outcome as usize])))
    })
}

pub fn in_flight() -> u64 {
    let ended = requests().map(|(.., count)| count).sum();
    sum(|shard| &shard.begun).saturating_sub(ended)
}

/// Body bytes received and sent, apart from those of admin calls.
pub fn bytes() -> (u64, u64) {
    (sum(|shard| &shard.bytes_in), sum(|shard| &shard.bytes_out))
}

/// The microseconds of a class's requests together, and how many fell into each bucket.
pub fn latencies(class: LimitClass) -> (u64, [u64; BOUNDS.len() + 1]) {
    let buckets = std::array::from_fn(|bucket| sum(|shard| &shard.latencies[class as usize][bucket]));
    (sum(|shard| &shard.micros[class as usize]), buckets)
}

/// Totals since the start. Successful admin calls are left out, or watching would look like traffic.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Sample {
    /// Milliseconds since 1970.
    time: u64,
    requests: u64,
    client_errors: u64,
    server_errors: u64,
    throttled: u64,
    bytes_in: u64,
    bytes_out: u64,
}

impl Sample {
    fn now() -> Self {
        let (bytes_in, bytes_out) = bytes();
        let time = SystemClock.now().micros() / 1000;
        let mut sample = Self { time, bytes_in, bytes_out, ..Self::default() };
        for (operation, outcome, count) in requests() {
            match outcome {
                Outcome::Success if is_admin(operation) => continue,
                Outcome::Success | Outcome::Incomplete => {}
                Outcome::UserError | Outcome::Denied => sample.client_errors += count,
                Outcome::SystemError => sample.server_errors += count,
                Outcome::Throttled => sample.throttled += count,
            }
            sample.requests += count;
        }
        sample
    }
}

/// The last five minutes, oldest first.
pub fn history() -> Vec<Sample> {
    HISTORY.lock().unwrap_or_else(PoisonError::into_inner).iter().copied().collect()
}

pub(crate) async fn keep_history() {
    loop {
        remember(Sample::now());
        tokio::time::sleep(SAMPLE_EVERY).await;
    }
}

fn remember(sample: Sample) {
    let mut history = HISTORY.lock().unwrap_or_else(PoisonError::into_inner);
    if history.len() == SAMPLES {
        history.pop_front();
    }
    history.push_back(sample);
}
