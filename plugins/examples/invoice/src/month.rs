use std::fmt;
use std::ops::Range;

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use serde::{Deserialize, Serialize};
use weirgate_sdk::{Error, Result, clock};

/// A calendar month in UTC, written `2026-01`.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Month(Date);

impl Month {
    pub fn current() -> Result<Self> {
        let now = Timestamp::from_millisecond(clock::now().try_into()?).map_err(out_of_range)?;
        Ok(Self(Offset::UTC.to_datetime(now).date().first_of_month()))
    }

    pub fn earlier_by(self, months: i32) -> Result<Self> {
        self.0.checked_sub(months.months()).map(Self).map_err(out_of_range)
    }

    /// In the gateway's milliseconds.
    pub fn span(self) -> Result<Range<u64>> {
        let start_of = |day: Date| {
            let instant = Offset::UTC.to_timestamp(day.into()).map_err(out_of_range)?;
            u64::try_from(instant.as_millisecond()).map_err(out_of_range)
        };
        Ok(start_of(self.0)?..start_of(self.0.checked_add(1.month()).map_err(out_of_range)?)?)
    }
}

fn out_of_range(_: impl std::error::Error) -> Error {
    Error::invalid("The month is out of range.")
}

impl TryFrom<String> for Month {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        format!("{}-01", text.trim()).parse().map(Self).map_err(|_| "Write the month like 2026-01.")
    }
}

impl From<Month> for String {
    fn from(month: Month) -> Self {
        month.to_string()
    }
}

impl fmt::Display for Month {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:04}-{:02}", self.0.year(), self.0.month())
    }
}
