//! How long a client may keep the gateway waiting in one transfer.

use std::time::Duration;

use crate::bounds;

const FULL: Duration = Duration::from_secs(bounds::IDLE_SECONDS);

/// Waiting uses it up, and bytes earn it back. So a trickle ends as silence does, only later.
#[derive(Debug, Clone, Copy)]
pub struct Patience(Duration);

impl Default for Patience {
    fn default() -> Self {
        Self(FULL)
    }
}

impl Patience {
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

    /// For how many seconds, up to an hour, a client is borne that moves `bytes` at the end of each `pause`.
    fn borne(first: usize, bytes: usize, pause: u64) -> u64 {
        let (mut patience, mut seconds) = (Patience::default(), 0);
        patience.moved(first);
        while seconds < 3600 && patience.left() > Duration::from_secs(pause) {
            patience.waited(Duration::from_secs(pause));
            patience.moved(bytes);
            seconds += pause;
        }
        seconds
    }

    #[test]
    fn a_trickle_is_given_up_whatever_came_before_and_the_least_rate_never() {
        assert_eq!([borne(0, 1, 10), borne(1 << 30, 1, 10), borne(0, 256, 1)], [60, 60, 118]);
        assert_eq!([borne(0, 512, 1), borne(0, 30 * 512, 30)], [3600, 3600]);
    }
}
