//! Dates in headers, as clients really write them.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use weirgate_model::Timestamp;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Reads HTTP's date forms, with any weekday or none and a zone such as `GMT`, `+0200` or
/// `GMT+3:00`; and both forms of ISO 8601. A date before 1970 is refused.
pub fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    let old_http = || httpdate::parse_http_date(text).ok().and_then(|time| time.try_into().ok());
    let time = compact(text).or_else(|| mail_style(text)).or_else(old_http).or_else(|| text.parse().ok())?;
    (time.as_second() >= 0).then(|| time.into())
}

/// Reads ISO 8601, where a time without a zone is in UTC and a date alone is its midnight.
pub fn parse_iso(text: &str) -> Option<Timestamp> {
    let civil = || Offset::UTC.to_timestamp(text.trim().parse().ok()?).ok().map(Timestamp::from);
    Timestamp::parse(text).or_else(civil)
}

/// As SigV4 writes a time: `20160411T131029Z`.
pub fn to_compact(time: Timestamp) -> String {
    time.to_utc().strftime("%Y%m%dT%H%M%SZ").to_string()
}

pub(crate) fn compact(text: &str) -> Option<jiff::Timestamp> {
    let (date, time) = text.strip_suffix('Z')?.split_once('T')?;
    let digits = |text: &str, count| text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit());
    if !digits(date, 8) || !digits(time, 6) {
        return None;
    }
    let two = |text: &str, at: usize| text[at..at + 2].parse().ok();
    let hour = two(time, 0)?;
    let minute = two(time, 2)?;
    let second = two(time, 4)?;
    let civil = DateTime::new(date[..4].parse().ok()?, two(date, 4)?, two(date, 6)?, hour, minute, second, 0);
    Offset::UTC.to_timestamp(civil.ok()?).ok()
}

fn mail_style(text: &str) -> Option<jiff::Timestamp> {
    let mut words = text.split_once(',').map_or(text, |(_weekday, rest)| rest).split_whitespace();
    let day = words.next()?.parse().ok()?;
    let month = words.next()?;
    let year = words.next()?.parse().ok()?;
    let month = MONTHS.iter().position(|name| name.eq_ignore_ascii_case(month))? as i8 + 1;
    let mut clock = words.next().unwrap_or("0:0").split(':').map(|number| number.parse().ok());
    let hour = clock.next()??;
    let minute = clock.next()??;
    let second = clock.next().unwrap_or(Some(0))?;
    let civil = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
    // The last day of year 9999 is beyond what an instant holds.
    zone(&words.collect::<String>())?.to_timestamp(civil).ok()
}

fn zone(text: &str) -> Option<Offset> {
    let offset = ["GMT", "UTC", "UT", "Z"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(text);
    let (sign, digits) = match offset.split_at_checked(1) {
        None if offset.is_empty() => return Some(Offset::UTC),
        Some(("+", digits)) => (1, digits),
        Some(("-", digits)) => (-1, digits),
        _ => return None,
    };
    let unseparated =
        || if digits.len() > 2 { digits.split_at_checked(digits.len() - 2) } else { Some((digits, "0")) };
    let (hours, minutes) = digits.split_once(':').or_else(unseparated)?;
    let minutes = i32::from(hours.parse::<u8>().ok()?) * 60 + i32::from(minutes.parse::<u8>().ok()?);
    Offset::from_seconds(sign * minutes * 60).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_gives_the_same_instant() {
        for text in [
            "Mon, 11 Apr 2016 13:43:16 GMT",
            "Mon, 11 Apr 2016 15:43:16 +0200",
            "Mon, 11 Apr 2016 16:43:16 GMT+3:00",
            "Mon, 11 Apr 2016 16:43:16 GMT +3:00",
            "Tu, 11 Apr 2016 10:13:16 -0330",
            "11 Apr 2016 13:43:16",
            "Monday, 11-Apr-16 13:43:16 GMT",
            "Mon Apr 11 13:43:16 2016",
            "20160411T134316Z",
            "2016-04-11T14:43:16+01:00",
        ] {
            assert_eq!(parse(text), Some(Timestamp::from_seconds(1_460_382_196)), "{text}");
        }
    }

    #[test]
    fn what_is_no_date_is_refused() {
        for text in [
            "",
            "Bad Date",
            "Tue, 07 Jul 1950 21:53:04 GMT",
            "31 Feb 2016 00:00:00",
            "1 Jan 2016 0:0 é",
            "2016041éT13431Z",
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
