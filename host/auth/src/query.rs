//! The query string, and the percent-encoding that signatures are made over.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str};
use weirgate_model::Invalid;

/// What is escaped in a name or a value.
pub const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// What is escaped in a path.
pub const PATH: &AsciiSet = &COMPONENT.remove(b'/');

/// Decoded names and values, in the order given. A name without `=` has an empty value.
#[derive(Debug, Clone, Default)]
pub struct Query(Vec<(String, String)>);

impl Query {
    /// As S3 reads a query: `+` is a space.
    pub fn parse(raw: &str) -> Result<Self, Invalid> {
        let decode = |text: &str| decode(&text.replace('+', " ")).map(Cow::into_owned);
        raw_pairs(raw)
            .map(|(name, value)| Ok((decode(name)?, decode(value)?)))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// The first value of `name`.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|(each, _)| *each == name).map(|(_, value)| value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

pub fn decode(text: &str) -> Result<Cow<'_, str>, Invalid> {
    percent_decode_str(text).decode_utf8().map_err(|_| Invalid("the URL's escapes are not UTF-8".into()))
}

pub(crate) fn raw_pairs(raw: &str) -> impl Iterator<Item = (&str, &str)> {
    raw.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")))
}
