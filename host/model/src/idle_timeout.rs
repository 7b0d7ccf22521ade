//! How long a client may keep the gateway waiting in one transfer.

use std::time::Duration;

use crate::bounds;

const FULL: Duration = Duration::from_secs(bounds::IDLE_SECONDS);

/// A time budget that waiting spends and transferred bytes refill. So a client that trickles data times out
/// as a silent one does, only later.
#[derive(Debug, Clone, Copy)]
pub struct IdleTimeout(Duration);

impl Default for IdleTimeout {
    fn default() -> Self {
        Self(FULL)
    }
}

impl IdleTimeout {
    /// The longest that the next wait may be.
    pub fn left(self) -> Duration {
        self.0
    }

    pub fn waited(&mut self, time: Duration) {
        self.0 = self.0.saturating_sub(time);
    }

    pub fn moved(&mut self, bytes: usize) {
        let earned = Duration::from_micros(bytes as u64 * 1_000_000 / bounds::LEAST_BYTES_PER_SECOND);
        self.0 = FULL.min(self.0 + earned);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many seconds, up to an hour, a client lasts if it moves `bytes` at the end of each `pause`.
    fn lasts(first: usize, bytes: usize, pause: u64) -> u64 {
        let mut timeout = IdleTimeout::default();
        let mut seconds = 0;
        timeout.moved(first);
        while seconds < 3600 && timeout.left() > Duration::from_secs(pause) {
            timeout.waited(Duration::from_secs(pause));
            timeout.moved(bytes);
            seconds += pause;
        }
        seconds
    }

    #[test]
    fn a_trickle_times_out_whatever_came_before_and_the_minimum_rate_never_does() {
        assert_eq!([lasts(0, 1, 10), lasts(1 << 30, 1, 10), lasts(0, 256, 1)], [60, 60, 118]);
        assert_eq!([lasts(0, 512, 1), lasts(0, 30 * 512, 30)], [3600, 3600]);
    }
}
