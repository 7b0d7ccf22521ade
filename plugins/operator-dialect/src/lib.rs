//! What the plugins of the operator's API share: reading a request to `/_weirgate`, and showing users, keys,
//! quotas and limits as its JSON has them.

mod call;
pub mod limits;
pub mod quotas;
pub mod target;
pub mod users;

pub use call::{Call, router};

/// As in `2026-01-31T12:00:00.000Z`.
pub fn show_time(milliseconds: u64) -> String {
    let instant = jiff::Timestamp::from_millisecond(milliseconds as i64).unwrap_or(jiff::Timestamp::MAX);
    let time = jiff::tz::Offset::UTC.to_datetime(instant);
    let date = format!("{:04}-{:02}-{:02}", time.year(), time.month(), time.day());
    format!("{date}T{:02}:{:02}:{:02}.{:03}Z", time.hour(), time.minute(), time.second(), time.millisecond())
}

/// `None` where the user or the bucket does not exist.
pub fn found<T>(outcome: weirgate_sdk::Result<T>) -> weirgate_sdk::Result<Option<T>> {
    match outcome {
        Err(error) if error.name.starts_with("no-such-") => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn set_on(source: &str) -> operator_types::SetOn {
    match source {
        "own" => operator_types::SetOn::Own,
        "owner" => operator_types::SetOn::Owner,
        "none" => operator_types::SetOn::None,
        _ => operator_types::SetOn::Default,
    }
}
