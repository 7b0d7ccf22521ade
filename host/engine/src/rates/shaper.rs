//! Paces the data of one request, at rates that it shares with all others of its user and bucket.

use std::sync::Arc;

use bytes::Bytes;
use tokio::time::{Instant, sleep_until};

use super::{Direction, Limited, Limiter, SharedTokenBucket};

/// A transfer of more than this also takes the token buckets that limit nothing yet, in case they come to.
const LONG_TRANSFER_BYTES: usize = 256 << 10;

#[derive(Clone, Default)]
pub struct Shaper {
    token_buckets: Vec<SharedTokenBucket>,
    /// On the heap, since every request moves its shaper several times.
    unlimited: Option<Arc<Unlimited>>,
    offered: usize,
}

/// The subjects that no limit applied to when the transfer began.
struct Unlimited {
    subjects: [Option<Limited>; 4],
    limiter: Arc<Limiter>,
}

impl Shaper {
    pub(super) fn new(rates: &Arc<Limiter>, mut subjects: [Option<Limited>; 4], now: Instant) -> Self {
        let limited = subjects.iter_mut().filter_map(|each| each.take_if(|(_, limits, _)| limits.enabled));
        let token_buckets = limited
            .map(|(subject, limits, revision)| rates.token_bucket(subject, limits, revision, now))
            .collect();
        let unlimited = Some(Arc::new(Unlimited { subjects, limiter: rates.clone() }));
        Self { token_buckets, unlimited, offered: 0 }
    }

    pub(super) fn token_buckets(&self) -> &[SharedTokenBucket] {
        &self.token_buckets
    }

    pub fn is_paced(&self, direction: Direction) -> bool {
        self.piece(direction).is_some()
    }

    /// Books some of `bytes`: how many, and when they may move. `None` if there is no limit.
    pub fn book(&mut self, direction: Direction, bytes: usize) -> Option<(usize, Instant)> {
        self.offered = self.offered.saturating_add(bytes);
        if let Some(unlimited) = self.unlimited.take_if(|_| self.offered > LONG_TRANSFER_BYTES) {
            let now = Instant::now();
            for (subject, limits, revision) in unlimited.subjects.iter().flatten().cloned() {
                self.token_buckets.push(unlimited.limiter.token_bucket(subject, limits, revision, now));
            }
        }
        let bytes = self.piece(direction)?.min(bytes);
        let now = Instant::now();
        Some((
            bytes,
            self.token_buckets
                .iter()
                .map(|token_bucket| token_bucket.lock().book(direction, bytes, now))
                .max()?,
        ))
    }

    /// Splits off the start of `data`, once its time has come.
    pub async fn take(&mut self, direction: Direction, data: &mut Bytes) -> Bytes {
        let Some((bytes, time)) = self.book(direction, data.len()) else { return std::mem::take(data) };
        sleep_until(time).await;
        data.split_to(bytes)
    }

    fn piece(&self, direction: Direction) -> Option<usize> {
        self.token_buckets
            .iter()
            .filter_map(|token_bucket| token_bucket.lock().piece(direction, Arc::strong_count(token_bucket)))
            .min()
    }
}
