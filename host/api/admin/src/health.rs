//! The route that load balancers ask. It needs no key, runs no plugin, and counts against no limit.

use std::sync::Arc;

use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use serde_json::json;
use weirgate_api::{Reply, Request};
use weirgate_engine::{Engine, Health, ProblemKind};

pub const PATH: &str = "/_weirgate/health";
/// The same on all gateways of an installation, and on no other.
pub const INSTANCE: HeaderName = HeaderName::from_static("x-weirgate-instance");

pub fn is_asked(request: &Request) -> bool {
    request.uri.path() == PATH
        && !request.bucket_in_host
        && matches!(request.method, Method::GET | Method::HEAD)
        && !request.headers.contains_key(crate::commands::PLUGIN_HEADER)
}

/// Damage is `degraded` and gets 200, since every other gateway has the same damage, and the rest is served.
pub fn state(health: &Health) -> &'static str {
    if !health.can_serve() {
        "failing"
    } else if health.in_maintenance {
        "maintenance"
    } else if health.problems.is_empty() {
        "ok"
    } else {
        "degraded"
    }
}

/// Anyone may ask, so it names the kinds of problem, and no more.
pub async fn answer(engine: &Arc<Engine>) -> Reply {
    let health = engine.health().recent().await;
    let kinds = Vec::from_iter(health.problems.iter().map(|problem| problem.kind));
    let mut reply =
        Reply::new(json!({ "status": state(&health), "problems": kinds }).to_string().into_bytes().into());
    if !health.can_serve() || health.in_maintenance {
        *reply.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    }
    let headers = reply.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if !health.has(ProblemKind::MetadataDown)
        && let Ok(name) = HeaderValue::from_str(&health.instance)
    {
        headers.insert(INSTANCE, name);
    }
    reply
}
