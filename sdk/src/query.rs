use std::fmt::Display;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;

use crate::{Error, Result, params};

/// A request's decoded parameters.
///
/// ```
/// # fn main() -> weirgate_sdk::Result<()> {
/// let query = weirgate_sdk::Query::decode("users&email=a+b%40example.com&limit=5")?;
/// assert!(query.has("users"));
/// assert_eq!(query.text("email"), Some("a+b@example.com"));
/// assert_eq!(query.get::<u32>("limit")?, Some(5));
/// assert_eq!(query.require::<u32>("email").unwrap_err().status(), 400);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub(crate) pairs: Vec<(String, String)>,
}

impl Query {
    /// Decodes a query string. `+` stays `+`, as it does in S3.
    pub fn decode(raw: &str) -> Result<Self> {
        let mut pairs = Vec::new();
        for pair in raw.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            pairs.push((unescape(name)?, unescape(value)?));
        }
        Ok(Self { pairs })
    }

    /// Decodes a form, in which `+` is a space.
    pub fn decode_form(raw: &str) -> Result<Self> {
        Self::decode(&raw.replace('+', " "))
    }

    /// Whether the parameter is there, with or without a value.
    pub fn has(&self, name: &str) -> bool {
        self.text(name).is_some()
    }

    /// The first value of this name; empty for a bare name.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.iter().find(|(key, _)| *key == name).map(|(_, value)| value)
    }

    /// Every name and value, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// An optional parameter. A value that does not parse is a 400 that names it.
    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        let parse = |text: &str| text.trim().parse().map_err(|cause| bad_value(name, text, cause));
        self.text(name).map(parse).transpose()
    }

    /// A parameter that must be there.
    pub fn require<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        self.get(name)?.ok_or_else(|| missing(name))
    }

    /// Reads the parameters into a struct of strings, numbers, flags, plain enums and options.
    ///
    /// ```
    /// #[derive(Debug, serde::Deserialize)]
    /// struct Listing {
    ///     limit: u32,
    ///     after: Option<String>,
    ///     #[serde(default)]
    ///     verbose: bool,
    /// }
    ///
    /// # fn main() -> weirgate_sdk::Result<()> {
    /// use weirgate_sdk::Query;
    /// let listing: Listing = Query::decode("users&limit=5&verbose")?.parse()?;
    /// assert_eq!((listing.limit, listing.after, listing.verbose), (5, None, true));
    ///
    /// let error = Query::decode("limit=many")?.parse::<Listing>().unwrap_err();
    /// assert!(error.message.starts_with("The parameter limit cannot be \"many\""));
    /// # Ok(()) }
    /// ```
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        params::deserialize(self)
    }
}

pub(crate) fn unescape(text: &str) -> Result<String> {
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) => Ok(decoded.into_owned()),
        Err(_) => Err(Error::invalid(format!("{text:?} is not percent-encoded UTF-8."))),
    }
}

pub(crate) fn bad_value(name: &str, value: &str, cause: impl Display) -> Error {
    Error::invalid(format!("The parameter {name} cannot be {value:?}: {cause}."))
}

pub(crate) fn missing(name: &str) -> Error {
    Error::invalid(format!("The parameter {name} is required."))
}
