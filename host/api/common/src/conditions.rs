//! Conditional requests.

use http::HeaderName;
use weirgate_auth::date;
use weirgate_engine::Condition;
use weirgate_model::Object;

use crate::{Request, Result};

/// Whether the object has changed since the client last saw it.
pub enum Freshness {
    Changed,
    NotModified,
}

/// Evaluates the four conditions of a read. Each is looked for under every one of `prefixes`.
pub fn check_read(request: &Request, prefixes: &[&str], object: &Object) -> Result<Freshness> {
    let is_condition = |name: &HeaderName| prefixes.iter().any(|prefix| name.as_str().starts_with(prefix));
    if !request.headers.keys().any(is_condition) {
        return Ok(Freshness::Changed);
    }
    let header = |name: &str| prefixes.iter().find_map(|prefix| request.header(&format!("{prefix}{name}")));
    // A date that cannot be read is ignored, as HTTP says.
    let changed_since =
        |name| header(name).and_then(date::parse).map(|time| object.modified.seconds() > time.seconds());
    let lists = |name| header(name).map(|list| object.etag.is_in(list));
    if !lists("match").unwrap_or_else(|| changed_since("unmodified-since") != Some(true)) {
        return Err(weirgate_engine::Error::PreconditionFailed.into());
    }
    let seen = lists("none-match").unwrap_or_else(|| changed_since("modified-since") == Some(false));
    Ok(if seen { Freshness::NotModified } else { Freshness::Changed })
}

/// Whether `If-Range`, if it is there, still names this object.
pub fn range_applies(request: &Request, object: &Object) -> bool {
    request.header("if-range").is_none_or(|seen| {
        object.etag.is(seen)
            || date::parse(seen).is_some_and(|time| time.seconds() == object.modified.seconds())
    })
}

pub fn of_write(request: &Request) -> Condition {
    let list = |name| request.header(name).map(str::to_owned);
    Condition { etag_in: list("if-match"), etag_not_in: list("if-none-match"), ..Condition::default() }
}
