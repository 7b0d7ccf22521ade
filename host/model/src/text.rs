//! Turns input into text. Files and request bodies that were saved on Windows often start with a
//! byte-order mark, which no parser here should see.

use std::str::Utf8Error;

/// Reads `bytes` as UTF-8, and drops a leading byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<&str, Utf8Error> {
    str::from_utf8(bytes).map(strip_bom)
}

/// For PEM files, whose comments between the blocks need not be UTF-8.
pub fn decode_lossy(bytes: &[u8]) -> String {
    strip_bom(&String::from_utf8_lossy(bytes)).to_owned()
}

/// For input that arrives as a string, such as an environment variable or a plugin's argument.
pub fn strip_bom(text: &str) -> &str {
    text.trim_start_matches('\u{feff}')
}

/// An environment variable. One that is empty counts as not set.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_leading_byte_order_mark_is_dropped() {
        assert_eq!(decode("\u{feff}a\u{feff}".as_bytes()), Ok("a\u{feff}"));
    }

    #[test]
    fn lossy_decoding_drops_the_mark_beside_other_encodings() {
        assert_eq!(decode_lossy(b"\xef\xbb\xbfM\xfc"), "M\u{fffd}");
    }

    #[test]
    fn bytes_that_are_not_utf_8_are_refused() {
        assert_eq!(decode(b"a\xff").unwrap_err().valid_up_to(), 1);
    }
}
