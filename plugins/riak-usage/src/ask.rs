//! What a request asks for. Options and times count in the path as well as in the query.

use std::ops::Range;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use weirgate_sdk::{Error, Query, Request, Result, clock, config};

use crate::render::Shape;

pub const HOUR: u64 = 3_600_000;
/// 31 days.
const DEFAULT_SPAN_LIMIT: u64 = 744;

pub struct Ask {
    pub key: String,
    pub is_xml: bool,
    /// The options, start and end that follow the key in the path.
    tail: Vec<String>,
    query: Query,
    is_newer_path: bool,
}

impl Ask {
    pub fn read(request: &Request) -> Result<Self> {
        let path = request.path();
        let (root, rest) = path.split_once("/usage").unwrap_or_default();
        let decoded = Query::decode(&format!("path={}", rest.trim_matches('/').replace('&', "%26")))?;
        let rest = decoded.text("path").unwrap_or_default();
        let mut parts = rest.split(if rest.contains('/') { '/' } else { '.' }).map(String::from);
        let key = parts.next().unwrap_or_default();
        let query = request.query().clone();
        let mut ask =
            Self { key, is_xml: false, tail: parts.collect(), query, is_newer_path: !root.is_empty() };
        let accepts_xml =
            request.header("accept").is_some_and(|types| types.contains("/xml") && !types.contains("/json"));
        ask.is_xml = !ask.has("j") && (ask.has("x") || accepts_xml);
        Ok(ask)
    }

    pub fn has(&self, option: &str) -> bool {
        let is_true =
            |value: &str| ["", "t", "true", "1", "y", "yes"].contains(&value.to_ascii_lowercase().as_str());
        self.tail.first().is_some_and(|options| options.contains(option))
            || self.query.text(option).is_some_and(is_true)
    }

    /// The whole hours of the start, of the end, and all between.
    pub fn span(&self) -> Result<Range<u64>> {
        let start = self.time(1, "s", "start")?.unwrap_or_else(clock::now);
        let end = self.time(2, "e", "end")?.unwrap_or(start);
        let limit = config::get("span-limit").map_or(Ok(DEFAULT_SPAN_LIMIT), |hours| hours.trim().parse());
        let limit = limit
            .map_err(|_| Error::internal("The plugin's setting span-limit must be a number of hours."))?;
        if start.abs_diff(end) > limit.saturating_mul(HOUR) {
            return Err(Error::invalid(format!(
                "Too much time requested: the span from start to end may be {limit} hours."
            )));
        }
        Ok(start.min(end) / HOUR * HOUR..(start.max(end) / HOUR + 1) * HOUR)
    }

    pub fn shape(&self) -> Result<Shape> {
        match config::get("shape").as_deref().map(str::trim) {
            Some("object") => Ok(Shape::Object),
            None if self.is_newer_path => Ok(Shape::Object),
            Some("array") | None => Ok(Shape::Array),
            Some(_) => Err(Error::internal("The plugin's setting shape must be array or object.")),
        }
    }

    fn time(&self, position: usize, parameter: &str, what: &str) -> Result<Option<u64>> {
        let given = self
            .query
            .text(parameter)
            .or(self.tail.get(position).map(String::as_str))
            .filter(|text| !text.is_empty());
        let read = |text: &str| {
            let time = DateTime::strptime("%Y%m%dT%H%M%SZ", text.trim())
                .and_then(|time| Offset::UTC.to_timestamp(time));
            let refusal =
                |_| Error::invalid(format!("Invalid {what} time format: write it as 20120315T140000Z."));
            Ok(time.map_err(refusal)?.as_millisecond().max(0) as u64)
        };
        given.map(read).transpose()
    }
}
