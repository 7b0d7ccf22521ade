//! The times at which a plugin runs, written as for cron.

use std::str::FromStr;

use croner::Cron;
use jiff::tz::Offset;

use crate::{Invalid, Timestamp};

/// Its times are in UTC.
pub struct Schedule(Cron);

impl FromStr for Schedule {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let unfit = |why: &dyn std::fmt::Display| {
            let why = why.to_string();
            let why = why.trim_end_matches('.');
            Invalid(format!("{text:.64?} is not a schedule like \"30 4 * * *\" or \"@hourly\": {why}"))
        };
        let cron: Cron = text.trim().parse().map_err(|cause| unfit(&cause))?;
        cron.find_next_occurrence(&Timestamp::EPOCH.to_utc(), false).map_err(|_| unfit(&"it never comes"))?;
        Ok(Self(cron))
    }
}

impl Schedule {
    /// The last `most` of its times that are after `start` and not after `end`, oldest first.
    pub fn times(&self, start: Timestamp, end: Timestamp, most: usize) -> Vec<Timestamp> {
        let earlier = self.0.iter_before(Timestamp::from_seconds(end.seconds() + 1).to_utc());
        let mut times: Vec<_> =
            earlier.map_while(from_utc).take_while(|time| *time > start).take(most).collect();
        times.reverse();
        times
    }
}

fn from_utc(time: jiff::civil::DateTime) -> Option<Timestamp> {
    Some(Timestamp::from_seconds(Offset::UTC.to_timestamp(time).ok()?.as_second().try_into().ok()?))
}

/// The calendar month that `time` is in, in UTC. It is the billing period.
pub fn month_of(time: Timestamp) -> Option<std::ops::Range<Timestamp>> {
    let first = time.to_utc().date().first_of_month();
    Some(from_utc(first.into())?..from_utc(first.last_of_month().tomorrow().ok()?.into())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        Timestamp::parse(text).unwrap()
    }

    #[test]
    fn a_span_has_its_end_and_not_its_start() {
        let hourly: Schedule = "@hourly".parse().unwrap();
        let times = |most| hourly.times(at("2026-01-01T00:00:00Z"), at("2026-01-01T03:00:00Z"), most);
        assert_eq!(times(9), ["01", "02", "03"].map(|hour| at(&format!("2026-01-01T{hour}:00:00Z"))));
        assert_eq!(times(1), [at("2026-01-01T03:00:00Z")]);
    }

    #[test]
    fn a_schedule_that_never_comes_is_refused() {
        assert!("0 0 30 2 *".parse::<Schedule>().is_err());
        assert!("0 0 29 2 *".parse::<Schedule>().is_ok());
    }

    #[test]
    fn december_ends_with_the_year() {
        let december = at("2026-12-01T00:00:00Z")..at("2027-01-01T00:00:00Z");
        assert_eq!(month_of(at("2026-12-31T23:59:59Z")), Some(december));
    }
}
