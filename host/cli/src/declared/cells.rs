//! One value of a plugin's reply as text.

use indicatif::HumanCount;
use serde_json::Value;
use weirgate_runtime::views::Format;

use crate::amounts::about;

/// For programs.
pub fn exact(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// For people.
pub fn formatted(value: &Value, format: Format) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.to_owned(),
        Value::Array(items) => Vec::from_iter(items.iter().map(|item| formatted(item, format))).join(", "),
        _ => in_format(value, format).unwrap_or_else(|| exact(value)),
    }
}

fn in_format(value: &Value, format: Format) -> Option<String> {
    let sign = if value.as_i64().is_some_and(i64::is_negative) { "-" } else { "" };
    let amount = value.as_u64().or(value.as_i64().map(i64::unsigned_abs));
    match format {
        Format::Text => None,
        Format::Count => Some(format!("{sign}{}", HumanCount(amount?))),
        Format::Size => Some(format!("{sign}{}", about(amount?))),
        Format::Cents => Some(format!("{sign}{}.{:02}", HumanCount(amount? / 100), amount? % 100)),
        Format::Time => {
            let time = match value {
                Value::String(text) => text.parse(),
                _ => jiff::Timestamp::from_millisecond(value.as_i64()?),
            };
            Some(time.ok()?.strftime("%Y-%m-%d %H:%M:%S").to_string())
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_value_takes_its_format_or_stays_as_it_is() {
        for (value, format, expected) in [
            (json!(-123_405), Format::Cents, "-1,234.05"),
            (json!(-5), Format::Cents, "-0.05"),
            (json!(u64::MAX), Format::Count, "18,446,744,073,709,551,615"),
            (json!([1536, null]), Format::Size, "1.50 KiB, -"),
            (json!("2026-02-01T01:00:00+01:00"), Format::Time, "2026-02-01 00:00:00"),
            (json!(1_769_904_000_000_u64), Format::Time, "2026-02-01 00:00:00"),
            (json!(i64::MAX), Format::Time, "9223372036854775807"),
            (json!("unlimited"), Format::Size, "unlimited"),
            (json!(0.5), Format::Count, "0.5"),
            (json!({ "a": true }), Format::Text, r#"{"a":true}"#),
        ] {
            assert_eq!(formatted(&value, format), expected);
        }
    }
}
