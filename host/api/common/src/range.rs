//! The `Range` header.

use std::ops::Range;

use crate::{Code, Result};

/// `None` for a header that is to be ignored: malformed, or with several ranges.
pub fn parse_range(header: &str, size: u64) -> Result<Option<Range<u64>>> {
    let number = |text: &str| {
        let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        digits.then(|| text.parse().unwrap_or(u64::MAX))
    };
    let Some((first, last)) = header.strip_prefix("bytes=").and_then(|range| range.trim().split_once('-'))
    else {
        return Ok(None);
    };
    let range = match (number(first), number(last)) {
        (Some(first), Some(last)) if first <= last => first..last.saturating_add(1).min(size),
        (Some(first), None) if last.is_empty() => first..size,
        (None, Some(count)) if first.is_empty() => size.saturating_sub(count)..size,
        _ => return Ok(None),
    };
    if range.is_empty() {
        let error = Code::InvalidRange.because(format!("the range is outside the object's {size} bytes"));
        return Err(error.with_header("content-range", format!("bytes */{size}")));
    }
    Ok(Some(range))
}
