//! Finding a request's header by name.

use http::{HeaderMap, HeaderValue};

/// The first value of `name`. A request has few headers and is asked for many that it lacks, so
/// comparing their lengths is far cheaper than the map's way of parsing and hashing each name.
pub fn find_header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a HeaderValue> {
    headers.iter().find(|(each, _)| each.as_str().eq_ignore_ascii_case(name)).map(|(_, value)| value)
}
