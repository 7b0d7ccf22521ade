//! The CORS headers that a reply gets from its bucket's rules.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue};
use weirgate_model::{CorsRule, Operation};

use crate::{Context, Result};

pub const METHODS: [&str; 5] = ["GET", "HEAD", "PUT", "POST", "DELETE"];
pub const WANTED_METHOD: &str = "access-control-request-method";
const WANTED_HEADERS: &str = "access-control-request-headers";

/// What to add to a request's reply, be it an error.
#[derive(Clone, Default)]
pub struct CorsHeaders {
    headers: HeaderMap,
    /// Under the default rule, the headers are withheld once this is set. Any web page could otherwise read a
    /// bucket that is fenced by address, through a browser inside the fence.
    let_in_by_condition: Option<Arc<AtomicBool>>,
}

impl CorsHeaders {
    pub fn allow_origin(&self) -> bool {
        self.headers.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN)
    }

    pub fn add_to(self, reply: &mut HeaderMap) {
        if !self.let_in_by_condition.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            reply.extend(self.headers);
        }
    }
}

impl Context<'_> {
    pub async fn cors_headers(&self) -> Result<CorsHeaders> {
        let request = self.request;
        let mut headers = HeaderMap::new();
        let Some((origin, bucket)) = request.header("origin").zip(self.bucket.as_ref()) else {
            return Ok(CorsHeaders::default());
        };
        let method = request.header(WANTED_METHOD).unwrap_or(request.method.as_str());
        let wanted = request
            .header(WANTED_HEADERS)
            .filter(|_| self.operation == Operation::Preflight)
            .unwrap_or_default();
        let names: Vec<_> = wanted.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
        let open =
            (bucket.cors.is_empty() && self.engine.config().settings().await?.default_cors).then(open_rule);
        let mut add = |name: HeaderName, value: &str| {
            headers.extend(
                HeaderValue::try_from(value).ok().filter(|_| !value.is_empty()).map(|value| (name, value)),
            );
        };
        add(header::VARY, "Origin, Access-Control-Request-Headers, Access-Control-Request-Method");
        if let Some(rule) = bucket.cors.iter().chain(&open).find(|rule| rule.allows(origin, method, &names)) {
            let anyone = rule.origins.iter().any(|pattern| pattern == "*");
            add(header::ACCESS_CONTROL_ALLOW_ORIGIN, if anyone { "*" } else { origin });
            add(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, if anyone { "" } else { "true" });
            add(header::ACCESS_CONTROL_ALLOW_METHODS, method);
            add(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted);
            add(header::ACCESS_CONTROL_EXPOSE_HEADERS, &rule.exposed_headers.join(", "));
            add(
                header::ACCESS_CONTROL_MAX_AGE,
                &rule.max_age_seconds.map(|seconds| seconds.to_string()).unwrap_or_default(),
            );
        }
        Ok(CorsHeaders { headers, let_in_by_condition: open.and(self.let_in_by_condition.clone()) })
    }
}

/// For a bucket without rules, while the default-CORS setting is on.
fn open_rule() -> CorsRule {
    let all = || vec!["*".to_owned()];
    CorsRule {
        origins: all(),
        methods: METHODS.map(Into::into).into(),
        headers: all(),
        exposed_headers: all(),
        ..CorsRule::default()
    }
}
