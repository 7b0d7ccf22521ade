//! The running totals that quotas are checked against and storage is billed from.

use std::ops::{Add, AddAssign, Neg, Sub};

use serde::{Deserialize, Serialize};

use crate::{Bounds, Record};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub bytes: u64,
    pub objects: u64,
    /// The bytes with each object and part rounded up to 4,096.
    pub rounded_bytes: u64,
    /// The hour, counted from 1970, in which `bytes` last changed. It never goes back.
    pub hour: u64,
    /// The most that `bytes` was during `hour`.
    peak: u64,
    /// The sum of the peaks of all hours before `hour`.
    integral: u128,
}

impl Record for Tally {}

/// The bound that a change would pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exceeded {
    Bytes(u64),
    Objects(u64),
}

impl Tally {
    /// How a tally moves; PostgreSQL's schema has a twin. What does not grow is allowed even beyond the bounds.
    pub fn moved(self, change: Change, bounds: Bounds, hour: u64) -> Result<Self, Exceeded> {
        let mut next = if change.bytes == 0 { self } else { self.carried_to(hour) };
        next.bytes = next.bytes.saturating_add_signed(change.bytes);
        next.objects = next.objects.saturating_add_signed(change.objects);
        next.rounded_bytes = next.rounded_bytes.saturating_add_signed(change.rounded_bytes);
        next.peak = next.peak.max(next.bytes);
        match (bounds.bytes, bounds.objects) {
            (Some(most), _) if change.bytes > 0 && next.bytes > most => Err(Exceeded::Bytes(most)),
            (_, Some(most)) if change.objects > 0 && next.objects > most => Err(Exceeded::Objects(most)),
            _ => Ok(next),
        }
    }

    /// The most that was stored at any moment of `hour` so far.
    pub fn peak(self, hour: u64) -> u64 {
        self.carried_to(hour).peak
    }

    /// The sum of every hour's peak, up to and including `hour`.
    pub fn byte_hours(self, hour: u64) -> u128 {
        let now = self.carried_to(hour);
        now.integral + u128::from(now.peak)
    }

    /// The change that would bring an empty tally to this one's totals.
    pub fn totals(self) -> Change {
        Change {
            bytes: self.bytes as i64,
            objects: self.objects as i64,
            rounded_bytes: self.rounded_bytes as i64,
        }
    }

    /// All that it holds, for a store that moves tallies itself.
    pub fn fields(self) -> [u128; 6] {
        let Self { bytes, objects, rounded_bytes, hour, peak, integral } = self;
        [bytes.into(), objects.into(), rounded_bytes.into(), hour.into(), peak.into(), integral]
    }

    pub fn from_fields([narrow @ .., integral]: [u128; 6]) -> Option<Self> {
        let [bytes, objects, rounded_bytes, hour, peak] = narrow.map(|field| u64::try_from(field).ok());
        Some(Self {
            bytes: bytes?,
            objects: objects?,
            rounded_bytes: rounded_bytes?,
            hour: hour?,
            peak: peak?,
            integral,
        })
    }

    fn carried_to(self, hour: u64) -> Self {
        if hour <= self.hour {
            return self;
        }
        let quiet_hours = u128::from(hour - self.hour - 1);
        let integral = self.integral + u128::from(self.peak) + u128::from(self.bytes) * quiet_hours;
        Self { hour, peak: self.bytes, integral, ..self }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Change {
    pub bytes: i64,
    pub objects: i64,
    pub rounded_bytes: i64,
}

impl Change {
    /// Bytes that are not an object yet: a part.
    pub fn data(bytes: u64) -> Self {
        Self { bytes: bytes as i64, objects: 0, rounded_bytes: bytes.next_multiple_of(4096) as i64 }
    }

    pub fn object(bytes: u64) -> Self {
        Self { objects: 1, ..Self::data(bytes) }
    }
}

impl Add for Change {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            objects: self.objects + other.objects,
            rounded_bytes: self.rounded_bytes + other.rounded_bytes,
        }
    }
}

impl AddAssign for Change {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Neg for Change {
    type Output = Self;

    fn neg(self) -> Self {
        Self { bytes: -self.bytes, objects: -self.objects, rounded_bytes: -self.rounded_bytes }
    }
}

impl Sub for Change {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(steps: &[(u64, Change)]) -> Tally {
        let step = |tally: Tally, &(hour, change)| tally.moved(change, Bounds::NONE, hour).unwrap();
        steps.iter().fold(Tally::default(), step)
    }

    #[test]
    fn byte_hours_sum_each_hours_peak() {
        let tally = after(&[(10, Change::data(100)), (10, -Change::data(60)), (13, -Change::data(30))]);
        assert_eq!(tally.byte_hours(13), 100 + 40 + 40 + 40);
        assert_eq!(tally.byte_hours(15), 100 + 40 + 40 + 40 + 10 + 10);
        assert_eq!((tally.peak(13), tally.peak(14), tally.hour), (40, 10, 13));
    }

    #[test]
    fn a_clock_that_goes_back_bills_no_hour_twice() {
        let tally = after(&[(10, Change::data(100)), (8, Change::data(50))]);
        assert_eq!((tally.hour, tally.byte_hours(9), tally.byte_hours(11)), (10, 150, 300));
    }

    #[test]
    fn only_growth_is_bounded() {
        let tally = after(&[(1, Change::object(100))]);
        let bounds = Bounds { bytes: Some(50), objects: Some(1) };
        assert_eq!(tally.moved(Change::data(1), bounds, 1), Err(Exceeded::Bytes(50)));
        assert_eq!(tally.moved(Change::object(0), bounds, 1), Err(Exceeded::Objects(1)));
        assert_eq!(tally.moved(-Change::data(1), bounds, 1).unwrap().bytes, 99);
    }
}
