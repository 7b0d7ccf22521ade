//! Turns input into text.

use std::str::Utf8Error;

/// Reads `bytes` as UTF-8, and drops the byte-order mark with which files saved on Windows often start.
pub fn decode(bytes: &[u8]) -> Result<&str, Utf8Error> {
    Ok(str::from_utf8(bytes)?.trim_start_matches('\u{feff}'))
}
