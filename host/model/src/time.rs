//! Wall-clock time, which is always passed in so that tests can set it.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// Microseconds since 1970, up to the year 9999. It prints as `2016-04-11T13:10:29.000Z`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(#[serde(deserialize_with = "within_range")] u64);

fn within_range<'de, D: serde::Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
    u64::deserialize(from).map(|micros| micros.min(Timestamp::LAST))
}

impl Timestamp {
    const LAST: u64 = 253_402_207_200_000_000;

    pub const EPOCH: Self = Self(0);

    pub fn from_micros(micros: u64) -> Self {
        Self(micros.min(Self::LAST))
    }

    pub fn from_seconds(seconds: u64) -> Self {
        Self::from_micros(seconds.saturating_mul(1_000_000))
    }

    /// Reads RFC 3339. A time before 1970 becomes 1970.
    pub fn parse(text: &str) -> Option<Self> {
        text.trim().parse::<jiff::Timestamp>().ok().map(Self::from)
    }

    pub fn micros(self) -> u64 {
        self.0
    }

    pub fn seconds(self) -> u64 {
        self.0 / 1_000_000
    }

    /// Whole hours since 1970.
    pub fn hour(self) -> u64 {
        self.seconds() / 3600
    }

    pub fn plus_seconds(self, seconds: u64) -> Self {
        Self::from_micros(self.0.saturating_add(seconds.saturating_mul(1_000_000)))
    }

    pub fn to_system_time(self) -> SystemTime {
        UNIX_EPOCH + Duration::from_micros(self.0)
    }

    pub fn to_utc(self) -> jiff::civil::DateTime {
        let instant = jiff::Timestamp::from_microsecond(self.0 as i64).unwrap_or(jiff::Timestamp::MAX);
        jiff::tz::Offset::UTC.to_datetime(instant)
    }

    /// The printed form, without the cost of a formatter: a listing writes a thousand of these.
    pub fn iso8601(self) -> [u8; 24] {
        let time = self.to_utc();
        let mut text = *b"0000-00-00T00:00:00.000Z";
        let mut write = |end: usize, mut value: i16| {
            for digit in text[..end].iter_mut().rev().take_while(|digit| **digit == b'0') {
                *digit += (value % 10) as u8;
                value /= 10;
            }
        };
        write(4, time.year());
        write(7, time.month().into());
        write(10, time.day().into());
        write(13, time.hour().into());
        write(16, time.minute().into());
        write(19, time.second().into());
        write(23, time.millisecond());
        text
    }
}

impl From<jiff::Timestamp> for Timestamp {
    fn from(time: jiff::Timestamp) -> Self {
        Self::from_micros(time.as_microsecond().max(0) as u64)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.iso8601()))
    }
}

pub trait Clock: Send + Sync + 'static {
    fn now(&self) -> Timestamp;

    /// Time that has really passed, from any start. Setting the clock does not move it.
    fn steady(&self) -> Duration;

    /// The start of a wait. A clock that lags on purpose gives the machine's time, so that its catching up does
    /// not use the wait up.
    fn start_of_wait(&self) -> Timestamp {
        self.now()
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Timestamp::from_micros(since.as_micros() as u64)
    }

    /// It is read all the time, so a long step is a machine that slept, or a steady clock that is not.
    fn steady(&self) -> Duration {
        const LONGEST_STEP: Duration = Duration::from_secs(3600);
        static LAST: Mutex<Option<(Instant, Duration)>> = Mutex::new(None);
        let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let passed = last.map_or(Duration::ZERO, |(then, passed)| passed + (now - then).min(LONGEST_STEP));
        *last = Some((now, passed));
        passed
    }
}

/// A clock that moves only when told to.
pub struct ManualClock {
    now: AtomicU64,
    steady: AtomicU64,
}

impl ManualClock {
    pub fn new(start: Timestamp) -> Self {
        Self { now: AtomicU64::new(start.0), steady: AtomicU64::new(0) }
    }

    /// Lets the time until then pass.
    pub fn set(&self, time: Timestamp) {
        self.steady.fetch_add(time.0.saturating_sub(self.now().0), Ordering::SeqCst);
        self.jump_to(time);
    }

    pub fn advance(&self, by: Duration) {
        self.steady.fetch_add(by.as_micros() as u64, Ordering::SeqCst);
        self.now.fetch_add(by.as_micros() as u64, Ordering::SeqCst);
    }

    /// As when a machine's clock is set: no time passes.
    pub fn jump_to(&self, time: Timestamp) {
        self.now.store(time.0, Ordering::SeqCst);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Timestamp {
        Timestamp(self.now.load(Ordering::SeqCst))
    }

    fn steady(&self) -> Duration {
        Duration::from_micros(self.steady.load(Ordering::SeqCst))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_print_as_they_were_written() {
        for text in ["1970-01-01T00:00:00.000Z", "2016-04-11T13:10:29.007Z", "2400-02-29T23:59:59.990Z"] {
            assert_eq!(Timestamp::parse(text).unwrap().to_string(), text);
        }
    }
}
