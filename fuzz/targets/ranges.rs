//! The Range header.

#![cfg_attr(not(test), no_main)]

use weirgate_api::range::parse_range;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

/// A range is never empty, lies within the object, and means the same when it is spelt out.
pub fn check(data: &[u8]) {
    let header = String::from_utf8_lossy(data);
    let is_ignored = matches!(parse_range(&header, 1), Ok(None));
    for size in [0, 1, 2, 100, 1 << 32, u64::MAX] {
        let outcome = parse_range(&header, size);
        assert_eq!(matches!(outcome, Ok(None)), is_ignored);
        match outcome {
            Ok(Some(range)) => {
                assert!(range.start < range.end && range.end <= size);
                let spelt = format!("bytes={}-{}", range.start, range.end - 1);
                assert_eq!(parse_range(&spelt, size).ok(), Some(Some(range)));
            }
            Ok(None) => {}
            Err(error) => assert_eq!(error.code.status(), 416),
        }
    }
}
