//! The console's own replies, and the headers that all of its replies have.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderName, HeaderValue, Response, StatusCode};
use http_body_util::Full;
use serde_json::{Value, json};
use weirgate_runtime::Failure;

pub type Body = Full<Bytes>;
pub type Reply = Response<Body>;

/// Nothing inline and nothing from elsewhere. With trusted types, no string can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const GUARDS: [(&str, &str); 7] = [
    ("cache-control", "no-store"),
    ("content-security-policy", POLICY),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

pub fn typed(content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut reply = Reply::new(Full::new(body.into()));
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply
}

pub fn json(value: &Value) -> Reply {
    typed("application/json", value.to_string())
}

pub fn guarded(mut reply: Reply) -> Reply {
    for (name, value) in GUARDS {
        reply.headers_mut().insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
    reply
}

/// It goes out in the shape of the management API's errors.
pub struct Refusal {
    status: StatusCode,
    code: String,
    message: String,
    retry_seconds: Option<u64>,
}

impl Refusal {
    pub fn new(status: StatusCode, code: &str, message: impl Into<String>) -> Self {
        Self { status, code: code.into(), message: message.into(), retry_seconds: None }
    }

    pub fn slow_down(why: &str, wait: Duration) -> Self {
        let seconds = wait.as_millis().div_ceil(1000) as u64;
        let message = format!("{why} Try again in {seconds} s.");
        Self { retry_seconds: Some(seconds), ..Self::new(StatusCode::TOO_MANY_REQUESTS, "SlowDown", message) }
    }

    pub fn into_reply(self) -> Reply {
        let mut reply = json(&json!({ "code": self.code, "message": self.message }));
        *reply.status_mut() = self.status;
        reply
            .headers_mut()
            .extend(self.retry_seconds.map(|seconds| (RETRY_AFTER, HeaderValue::from(seconds))));
        reply
    }
}

impl<E: Into<Failure>> From<E> for Refusal {
    fn from(cause: E) -> Self {
        let failure = cause.into();
        Self::new(failure.status(), &failure.code(), failure.message)
    }
}
