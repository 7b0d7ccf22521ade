//! The forms of Swift's replies, and the one place where an error becomes one.

use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderName, StatusCode};
use serde_json::Value;
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Error, Reply, Result};
use weirgate_auth::Caller;
use weirgate_model::Timestamp;

use crate::Request;

pub const TEXT: &str = "text/plain; charset=utf-8";
pub const JSON: &str = "application/json; charset=utf-8";
const XML: &str = "application/xml; charset=utf-8";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Plain,
    Json,
    Xml,
}

impl Format {
    /// `format` wins over `Accept`, where the first of the types with the highest quality counts.
    pub fn wanted(request: &Request) -> Result<Self> {
        match request.parameter("format").map(str::to_ascii_lowercase).as_deref() {
            Some("plain") => Ok(Self::Plain),
            Some("json") => Ok(Self::Json),
            Some("xml") => Ok(Self::Xml),
            Some(_) => Err(Code::InvalidArgument.because("format is plain, json or xml")),
            None => {
                let accept = request.list("accept").unwrap_or_default().to_ascii_lowercase();
                let offers = accept.rsplit(',').filter_map(Self::accepted);
                Ok(offers.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(Self::Plain, |(format, _)| format))
            }
        }
    }

    fn accepted(range: &str) -> Option<(Self, f32)> {
        let mut fields = range.split(';').map(str::trim);
        let format = match fields.next()? {
            "text/plain" => Self::Plain,
            "application/json" => Self::Json,
            "application/xml" | "text/xml" => Self::Xml,
            _ => return None,
        };
        let quality = fields.find_map(|field| field.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        (quality > 0.0).then_some((format, quality))
    }
}

fn typed(mut reply: Reply, content_type: &str) -> Reply {
    reply.set(CONTENT_TYPE, content_type).set(X_CONTENT_TYPE_OPTIONS, "nosniff");
    reply
}

pub fn text(text: String) -> Reply {
    typed(Reply::new(text.into_bytes().into()), TEXT)
}

pub fn json(value: &Value) -> Reply {
    typed(Reply::new(value.to_string().into_bytes().into()), JSON)
}

pub fn xml(xml: Xml) -> Reply {
    typed(xml.into_reply(), XML)
}

/// What goes out of a body in `format` before the rest of it is known.
pub fn start(format: Format) -> Reply {
    match format {
        Format::Plain => typed(Reply::default(), TEXT),
        Format::Json => typed(Reply::default(), JSON),
        Format::Xml => typed(Xml::declaration(), XML),
    }
}

/// Sets a header whose name a client chose.
pub fn set_named(reply: &mut Reply, prefix: &str, name: &str, value: impl AsRef<[u8]>) {
    if let Ok(name) = HeaderName::try_from(format!("{prefix}{name}")) {
        reply.set(name, value);
    }
}

pub fn set_timestamp(reply: &mut Reply, time: Timestamp) {
    reply.set("x-timestamp", format!("{}.{:05}", time.seconds(), time.micros() % 1_000_000 / 10));
}

/// As a listing writes a time: in UTC, with microseconds and no zone.
pub fn listed_time(time: Timestamp) -> String {
    format!("{}.{:06}", time.to_utc().strftime("%Y-%m-%dT%H:%M:%S"), time.micros() % 1_000_000)
}

/// Swift's status for an error, where it differs from S3's.
pub fn status_of(error: &Error, caller: &Caller) -> StatusCode {
    match error.code {
        Code::AccessDenied if caller.user().is_none() => StatusCode::UNAUTHORIZED,
        Code::QuotaExceeded | Code::EntityTooLarge | Code::MaxMessageLengthExceeded => {
            StatusCode::PAYLOAD_TOO_LARGE
        }
        Code::BadDigest => StatusCode::UNPROCESSABLE_ENTITY,
        Code::RequestTimeout => StatusCode::REQUEST_TIMEOUT,
        code => code.status(),
    }
}

/// What every reply gets.
pub fn finish(answer: Result<Reply>, caller: &Caller, request_id: &str) -> Reply {
    let mut reply = answer.unwrap_or_else(|error| {
        let status = status_of(&error, caller);
        // The message may quote the request, and ends up on terminals.
        let message = error.message.replace(char::is_control, "\u{fffd}");
        let mut reply = text(format!("{}: {message}\n", error.code.name())).with_status(status);
        reply.headers_mut().extend(*error.headers);
        if status == StatusCode::UNAUTHORIZED {
            reply.set(WWW_AUTHENTICATE, "Swift realm=\"Weirgate\"");
        }
        reply
    });
    reply.set("x-trans-id", request_id).set("x-openstack-request-id", request_id);
    reply
}
