//! Times, which the gateway counts in milliseconds.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{Timestamp, fmt::rfc2822};
use weirgate_sdk::{Error, Result};

use crate::Call;

pub fn show(milliseconds: u64) -> String {
    format!("{:.6}", Timestamp::from_millisecond(milliseconds as i64).unwrap_or_default())
}

/// A parameter that is a date, with or without a time and a zone, or seconds since 1970.
pub fn parameter(call: &Call, name: &str) -> Result<Option<u64>> {
    let refusal = |text| {
        Error::invalid(format!(
            "The parameter {name} cannot be {text:?}: write 2012-09-25 or 2012-09-25 16:00:00."
        ))
    };
    let read = |text| Ok(parse(text).ok_or_else(|| refusal(text))?.as_millisecond().max(0) as u64);
    call.text(name).map(read).transpose()
}

fn parse(text: &str) -> Option<Timestamp> {
    let text = with_plain_zone(text.trim());
    let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let as_in_mail = || {
        rfc2822::DateTimeParser::new()
            .parse_timestamp(text.replacen('+', " +", 1).replacen('-', " -", 1))
            .ok()
    };
    text.parse()
        .ok()
        .or_else(in_utc)
        .or_else(|| Timestamp::from_second(text.parse().ok()?).ok())
        .or_else(as_in_mail)
}

/// Writes a zone that follows a time as `+0300`. In a query its `+` may have become a space.
fn with_plain_zone(text: &str) -> String {
    let Some(colon) = text.find(':') else { return text.into() };
    let end = text[colon..]
        .find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.')
        .map_or(text.len(), |at| colon + at);
    let zone = ["GMT", "UTC", "Z"]
        .iter()
        .fold(text[end..].trim(), |zone, name| zone.trim_start_matches(name))
        .trim();
    let (sign, digits) =
        zone.strip_prefix('-').map_or(('+', zone.trim_start_matches('+')), |digits| ('-', digits));
    let digits = if digits.len() <= 2 { format!("{digits}00") } else { digits.replace(':', "") };
    format!("{}{sign}{digits:0>4}", &text[..end])
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_form_gives_the_same_instant() {
        for text in [
            "2012-09-25",
            "2012-09-25 00:00:00",
            "2012-09-25T00:00:00Z",
            "2012-09-25 00:00:00.000000 GMT",
            "2012-09-25 02:00:00+0200",
            "2012-09-25T02:00:00 02:00",
            "2012-09-25 03:00 GMT+3:00",
            "2012-09-25 03:00:00 GMT 3",
            "2012-09-24 20:30:00 -03:30",
            "Tue, 25 Sep 2012 03:00:00 GMT+3:00",
            "1348531200",
        ] {
            assert_eq!(super::parse(text).map(|time| time.as_second()), Some(1_348_531_200), "{text}");
        }
        for text in ["yesterday", "2012-13-01", "2012-09-25 16:00:00 Mars"] {
            assert_eq!(super::parse(text), None, "{text}");
        }
    }
}
