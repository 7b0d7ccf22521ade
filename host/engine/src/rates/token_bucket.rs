//! The arithmetic of one user's or bucket's limits: GCRA for operations, a schedule for bytes.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use weirgate_model::{LimitClass, Limits, PerMinute};

/// How much unused bandwidth carries over. It makes up for timers that fire late.
const BANDWIDTH_SLACK: Duration = Duration::from_millis(50);

/// Between the ends of two holds. Without it, a flood that came at once would keep coming back at once.
const HOLD_SPACING: Duration = Duration::from_millis(1);

#[derive(Debug, Clone, Copy)]
pub enum Direction {
    In,
    Out,
}

pub struct TokenBucket {
    limits: Limits,
    revision: u64,
    /// For each class, when all the tokens taken so far will have been earned.
    earned: [Instant; LimitClass::ALL.len()],
    /// For each direction, when all the bytes booked so far will have been earned.
    drained: [Instant; 2],
    /// For each direction, the bytes booked that other gateways have not been told of.
    unreported: [u64; 2],
    /// Each held request has a clone.
    pub held: Arc<()>,
    /// When the last of those is let go.
    released: Instant,
}

impl TokenBucket {
    pub fn new(limits: Limits, revision: u64, now: Instant) -> Self {
        Self {
            limits,
            revision,
            earned: [now; _],
            drained: [now; _],
            unreported: [0; _],
            held: Arc::default(),
            released: now,
        }
    }

    /// Starts afresh if the limits have changed. A request that was slow to come this far may bring older ones.
    pub fn configure(&mut self, limits: Limits, revision: u64, now: Instant) {
        if revision >= self.revision && (limits, revision) != (self.limits, self.revision) {
            *self = Self { held: self.held.clone(), ..Self::new(limits, revision, now) };
        }
    }

    pub fn is_rested(&self, now: Instant) -> bool {
        self.earned.iter().chain(&self.drained).all(|time| *time <= now)
    }

    /// When the next request of a class may start, with a burst of a second's worth and at least one.
    pub fn turn(&self, class: LimitClass, now: Instant) -> Instant {
        let rate = self.limits.ops(class);
        let burst = time_for((rate.0 / 60).saturating_sub(1), rate);
        now + self.earned[class as usize].saturating_duration_since(now).saturating_sub(burst)
    }

    pub fn take(&mut self, class: LimitClass, now: Instant) {
        let earned = &mut self.earned[class as usize];
        *earned = now.max(*earned) + time_for(1, self.limits.ops(class));
    }

    /// When to answer a request that is refused: not before `earliest`, and apart from the others.
    pub fn hold(&mut self, earliest: Instant) -> Instant {
        self.released = earliest.max(self.released + HOLD_SPACING);
        self.released
    }

    /// The bytes to move at once, so that each of `sharers` moves some several times a second.
    pub fn piece(&self, direction: Direction, sharers: usize) -> Option<usize> {
        let rate = self.bandwidth(direction);
        rate.is_limited().then(|| (rate.0 / 60 / 16 / sharers as u64).clamp(256, 1 << 20) as usize)
    }

    pub fn book(&mut self, direction: Direction, bytes: usize, now: Instant) -> Instant {
        let cost = time_for(bytes as u64, self.bandwidth(direction));
        self.unreported[direction as usize] += bytes as u64;
        let drained = &mut self.drained[direction as usize];
        *drained = now.checked_sub(BANDWIDTH_SLACK).unwrap_or(now).max(*drained) + cost;
        *drained
    }

    /// The bytes booked since the last report, with the rate and the revision of their limit.
    pub fn report(&mut self, direction: Direction) -> (u64, PerMinute, u64) {
        (std::mem::take(&mut self.unreported[direction as usize]), self.bandwidth(direction), self.revision)
    }

    /// Lets no more bytes move before `debt` is earned, which all gateways had run up by the last report.
    pub fn queue_behind(&mut self, direction: Direction, revision: u64, debt: u64, now: Instant) {
        if revision == self.revision && debt > 0 {
            let clear = now + time_for(debt + self.unreported[direction as usize], self.bandwidth(direction));
            self.drained[direction as usize] = clear.max(self.drained[direction as usize]);
        }
    }

    fn bandwidth(&self, direction: Direction) -> PerMinute {
        match direction {
            Direction::In => self.limits.bytes_in,
            Direction::Out => self.limits.bytes_out,
        }
    }
}

/// How long `amount` takes to earn; no time at all without a limit.
fn time_for(amount: u64, rate: PerMinute) -> Duration {
    let nanos = (u128::from(amount) * 60_000_000_000).checked_div(rate.0.into()).unwrap_or(0);
    Duration::from_nanos(nanos as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many requests start within `seconds` when one asks every millisecond.
    fn started(per_minute: u64, seconds: u64) -> usize {
        let mut limits = Limits::default();
        let start = Instant::now();
        limits.set_ops(LimitClass::Get, PerMinute(per_minute));
        let mut token_bucket = TokenBucket::new(limits, 0, start);
        let starts = |now: &Instant| {
            let free = token_bucket.turn(LimitClass::Get, *now) == *now;
            free.then(|| token_bucket.take(LimitClass::Get, *now)).is_some()
        };
        (0..seconds * 1000).map(|ms| start + Duration::from_millis(ms)).filter(starts).count()
    }

    #[test]
    fn refusals_that_come_together_are_answered_apart() {
        let start = Instant::now();
        let mut token_bucket = TokenBucket::new(Limits::default(), 0, start);
        let earliest = start + Duration::from_secs(1);
        assert_eq!([(); 3].map(|()| (token_bucket.hold(earliest) - start).as_millis()), [1000, 1001, 1002]);
        assert_eq!((token_bucket.hold(earliest + Duration::from_secs(1)) - start).as_millis(), 2000);
    }

    #[test]
    fn a_flood_gets_the_rate_and_a_burst_of_one_second() {
        assert_eq!(started(6000, 10), 100 + 1000 - 1);
        assert_eq!(started(30, 10), 5);
        assert_eq!(started(1, 10), 1);
        assert_eq!(started(0, 1), 1000);
        assert_eq!(started(u64::MAX, 1), 1000);
    }
}
