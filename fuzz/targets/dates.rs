//! Dates, in every form that is read.

#![cfg_attr(not(test), no_main)]

use weirgate_auth::date;
use weirgate_model::Timestamp;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

/// Whatever is read can be written in each of the gateway's forms, and reads back as the same time.
pub fn check(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    for time in [date::parse(&text), date::parse_iso(&text), Timestamp::parse(&text)].into_iter().flatten() {
        for written in [date::to_compact(time), httpdate::fmt_http_date(time.to_system_time())] {
            assert_eq!(date::parse(&written), Some(Timestamp::from_seconds(time.seconds())), "{written}");
        }
        let millisecond = Timestamp::from_micros(time.micros() / 1000 * 1000);
        assert_eq!(date::parse_iso(&time.to_string()), Some(millisecond));
    }
}
