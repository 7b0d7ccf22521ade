//! A command's `request`, such as `GET /?invoice&month={month}`.

use std::fmt;

use http::Method;
use percent_encoding::utf8_percent_encode;
use serde::{Deserialize, Serialize};
use weirgate_auth::query::COMPONENT;
use weirgate_model::bounds::views::REQUEST_BYTES;

use super::text::{Word, is_made_of};
use crate::route::{Base, Place, RouteSpec, depth_below};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct RequestTemplate {
    pub method: Method,
    path: Vec<Part>,
    query: Vec<(String, Option<Part>)>,
}

/// A whole segment of the path, or a whole value in the query.
#[derive(Clone, Debug)]
enum Part {
    Fixed(String),
    Input(Word),
}

impl RequestTemplate {
    pub(super) fn names_in_path(&self) -> impl Iterator<Item = &str> {
        self.path.iter().filter_map(Part::name)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.names_in_path().chain(self.query.iter().filter_map(|(_, value)| value.as_ref()?.name()))
    }

    /// The route that serves it, chosen as the gateway would: by the deepest path, the fewest `*`, and then the
    /// subresource.
    pub(super) fn route_among<'a>(&self, routes: &'a [RouteSpec]) -> Option<&'a RouteSpec> {
        let places = routes.iter().map(RouteSpec::place);
        let (_, place) = places.filter_map(|place| Some((self.rank_at(&place)?, place))).min()?;
        let serves = |route: &&RouteSpec| route.methods.iter().any(|method| method == self.method.as_str());
        routes.iter().filter(serves).find(|route| route.place() == place)
    }

    /// `None` if the request is not for `place`. The lowest rank wins.
    fn rank_at(&self, place: &Place) -> Option<(usize, usize, bool)> {
        let comes_first = |wanted: &String| self.query.first().is_some_and(|(name, _)| name == wanted);
        if !place.subresource.as_ref().is_none_or(comes_first) {
            return None;
        }
        match (&place.base, &self.path[..]) {
            (Base::Service, [])
            | (Base::Bucket, [Part::Input(_)])
            | (Base::Object, [Part::Input(_), Part::Input(_)]) => Some((usize::MAX, 0, false)),
            (Base::Path(pattern), _) => {
                let text = self.write(|name| Some(format!("{{{name}}}")));
                let depth = depth_below(pattern, text.split('?').next()?, false)?;
                Some((depth, pattern.matches('*').count(), place.subresource.is_none()))
            }
            _ => None,
        }
    }

    /// For a gateway that serves the paths under `/from` under `/to`.
    pub fn move_root(&mut self, from: &str, to: &str) {
        if let Some(Part::Fixed(root)) = self.path.first_mut()
            && root == from
        {
            to.clone_into(root);
        }
    }

    /// The path and the query. A parameter whose input has no value is left out.
    pub(super) fn target(&self, value_of: impl Fn(&str) -> Option<String>) -> String {
        self.write(|name| Some(utf8_percent_encode(&value_of(name)?, COMPONENT).to_string()))
    }

    fn write(&self, text_of: impl Fn(&str) -> Option<String>) -> String {
        let text = |part: &Part| match part {
            Part::Fixed(text) => Some(text.clone()),
            Part::Input(name) => text_of(name),
        };
        let pair = |(name, value): &(String, Option<Part>)| match value {
            Some(value) => Some(format!("{name}={}", text(value)?)),
            None => Some(name.clone()),
        };
        let path = Vec::from_iter(self.path.iter().filter_map(text)).join("/");
        let query = Vec::from_iter(self.query.iter().filter_map(pair)).join("&");
        if query.is_empty() { format!("/{path}") } else { format!("/{path}?{query}") }
    }

    fn parse(text: &str) -> Option<Self> {
        let (method, target) = text.split_once(" /")?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let pair = |pair: &str| {
            let (name, value) = match pair.split_once('=') {
                Some((name, value)) => (name, Some(Part::parse(value)?)),
                None => (pair, None),
            };
            is_fixed_text(name).then(|| (name.to_owned(), value))
        };
        Some(Self {
            method: method.parse().ok()?,
            path: path.split_terminator('/').map(Part::parse).collect::<Option<_>>()?,
            query: query.split_terminator('&').map(pair).collect::<Option<_>>()?,
        })
    }
}

impl Part {
    fn parse(text: &str) -> Option<Self> {
        match text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            Some(name) => name.to_owned().try_into().ok().map(Self::Input),
            None => is_fixed_text(text).then(|| Self::Fixed(text.to_owned())),
        }
    }

    fn name(&self) -> Option<&str> {
        if let Self::Input(name) = self { Some(name) } else { None }
    }
}

fn is_fixed_text(text: &str) -> bool {
    is_segment(text) && is_made_of(text, b"-_.,:")
}

/// A proxy would read these three as steps through the path.
pub(super) fn is_segment(text: &str) -> bool {
    !matches!(text, "" | "." | "..")
}

impl TryFrom<String> for RequestTemplate {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text).filter(|_| text.len() <= REQUEST_BYTES).ok_or_else(|| {
            format!(
                "{text:?} is not a request: write it like \"GET /_plans/{{name}}?month={{month}}\", in up to \
                 {REQUEST_BYTES} bytes, with each {{input}} as a whole segment or value"
            )
        })
    }
}

impl fmt::Display for RequestTemplate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.method, self.write(|name| Some(format!("{{{name}}}"))))
    }
}

impl From<RequestTemplate> for String {
    fn from(request: RequestTemplate) -> Self {
        request.to_string()
    }
}
