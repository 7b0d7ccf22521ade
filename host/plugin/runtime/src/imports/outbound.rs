//! Requests to other servers: at once, or after the commit.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::{HeaderName, Request};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use weirgate_model::bounds::plugin::{HEADER_BYTES, HEADERS, OUTBOUND_BYTES, QUEUED_BODY_BYTES};
use weirgate_net::{EgressError, EgressGuard, Origin};

use super::weirgate::plugin::outbound::{self, Response};
use super::{Field, Host, fields, is_framing};
use crate::capability::Capability;
use crate::plugin::Plugin;
use crate::settings::origin_of;
use crate::triggers::QueuedRequest;
use crate::{Failure, Result};

/// A request that is well formed, and what the plugin needs to send it.
pub(crate) struct Outbound {
    pub origin: Origin,
    pub capability: Capability,
    request: Request<Full<Bytes>>,
}

impl Outbound {
    pub fn new(plugin: &Plugin, given: &QueuedRequest) -> Result<Self> {
        let url = match given.url.strip_prefix('$') {
            Some(name) => plugin
                .values
                .get(name)
                .ok_or_else(|| Failure::invalid(format!("The setting {name:.64} is not set.")))?,
            None => &given.url,
        };
        // A URL can hold a token, so no message repeats it.
        let origin = origin_of(url).ok_or_else(|| {
            Failure::invalid("The URL must be http or https, with a host and no user name.")
        })?;
        let is_there = |named: &Origin| (&named.host, named.port) == (&origin.host, origin.port);
        let named = plugin
            .named_origins()
            .find(|(_, named)| is_there(named))
            .map(|(capability, _)| capability.clone());
        let capability =
            named.unwrap_or_else(|| Capability::Http { host: origin.host.clone(), port: Some(origin.port) });
        Ok(Self { request: build(plugin, given, url)?, origin, capability })
    }

    /// Calls `on_connect` once the other server may see something of the request.
    pub async fn send_within(
        self,
        guard: &EgressGuard,
        time: Duration,
        on_connect: impl FnOnce(),
    ) -> Result<Response> {
        let late = Failure::new("timeout", format!("{} did not answer within {time:?}.", self.origin.host));
        tokio::time::timeout(time, self.send(guard, on_connect)).await.map_err(|_| late)?
    }

    async fn send(self, guard: &EgressGuard, on_connect: impl FnOnce()) -> Result<Response> {
        let Self { origin, capability, request } = self;
        // The guard is for hosts that a customer or a plugin names, and the operator has named this one.
        let is_operators = matches!(capability, Capability::HttpFromSetting(_));
        let guard = if is_operators { EgressGuard::unrestricted() } else { guard.clone() };
        let stream = guard.connect(&origin.host, origin.port).await.map_err(|cause| match cause {
            EgressError::Refused(_) => Failure::denied(format!("{cause}.")),
            EgressError::Unreachable(..) => Failure::new("unreachable", format!("{cause}.")),
        })?;
        on_connect();
        let broken = |cause: &dyn std::fmt::Display| {
            Failure::new("unreachable", format!("{} did not answer: {cause}.", origin.host))
        };
        let (head, body) =
            origin.exchange(stream, request).await.map_err(|cause| broken(&cause))?.into_parts();
        let body = Limited::new(body, OUTBOUND_BYTES).collect().await.map_err(|cause| {
            if cause.is::<LengthLimitError>() {
                Failure::new("unreachable", format!("{} sent more than {OUTBOUND_BYTES} bytes.", origin.host))
            } else {
                broken(&cause)
            }
        })?;
        Ok(Response {
            status: head.status.as_u16(),
            headers: fields(&head.headers),
            body: body.to_bytes().into(),
        })
    }
}

/// `$NAME`, `SCHEME $NAME` and `Basic USER:$NAME` take the value of a declared setting. `None` if it is not set.
fn with_setting(plugin: &Plugin, header: &str) -> Option<String> {
    let is_declared = |name: &str| plugin.package.manifest.settings.contains_key(name);
    let Some((start, name)) = header.rsplit_once('$').filter(|(_, name)| is_declared(name)) else {
        return Some(header.into());
    };
    let value = plugin.values.get(name)?.trim();
    Some(match start.strip_prefix("Basic ").filter(|user| user.ends_with(':')) {
        Some(user) => format!("Basic {}", STANDARD.encode([user, value].concat())),
        None => [start, value].concat(),
    })
}

fn build(plugin: &Plugin, given: &QueuedRequest, url: &str) -> Result<Request<Full<Bytes>>> {
    let QueuedRequest { method, headers, body, .. } = given;
    if method.eq_ignore_ascii_case("CONNECT") {
        return Err(Failure::invalid("A plugin cannot open a tunnel."));
    }
    let mut request = Request::builder().method(method.to_ascii_uppercase().as_str()).uri(url);
    for (name, value) in headers {
        if name.parse::<HeaderName>().is_ok_and(|name| is_framing(&name)) {
            return Err(Failure::invalid(format!("The gateway sets the header {name} itself.")));
        }
        // Only a server that the operator has named gets a setting this way.
        let value =
            if given.url.starts_with('$') { with_setting(plugin, value) } else { Some(value.clone()) };
        if let Some(value) = value {
            request = request.header(name, value);
        }
    }
    request
        .body(Full::new(body.clone().into()))
        .map_err(|cause| Failure::invalid(format!("The request is malformed: {cause}.")))
}

impl Host {
    fn permitted_request(
        &self,
        [method, url]: [String; 2],
        headers: Vec<Field>,
        body: Vec<u8>,
        most: usize,
    ) -> Result<(QueuedRequest, Outbound)> {
        let headers = Vec::from_iter(headers.into_iter().map(|Field { name, value }| (name, value)));
        if body.len() > most || headers.len() > HEADERS {
            return Err(Failure::new(
                "too-large",
                format!("A request can have {HEADERS} headers and {most} bytes."),
            ));
        }
        let given = QueuedRequest { method, url, headers, body };
        let outbound = Outbound::new(&self.plugin, &given)?;
        self.rights().check_outbound(&outbound.capability)?;
        Ok((given, outbound))
    }
}

impl outbound::Host for Host {
    async fn send(
        &mut self,
        method: String,
        url: String,
        headers: Vec<Field>,
        body: Vec<u8>,
    ) -> Result<Response> {
        let (_, outbound) = self.permitted_request([method, url], headers, body, OUTBOUND_BYTES)?;
        outbound.send(&self.shared.egress_policy.guard, || self.reached_outside = true).await
    }

    async fn send_within(
        &mut self,
        method: String,
        url: String,
        headers: Vec<Field>,
        body: Vec<u8>,
        milliseconds: u32,
    ) -> Result<Response> {
        let (_, outbound) = self.permitted_request([method, url], headers, body, OUTBOUND_BYTES)?;
        let time = Duration::from_millis(milliseconds.into());
        outbound.send_within(&self.shared.egress_policy.guard, time, || self.reached_outside = true).await
    }

    async fn enqueue(
        &mut self,
        method: String,
        url: String,
        headers: Vec<Field>,
        body: Vec<u8>,
    ) -> Result<()> {
        self.rights().check_may_change()?;
        let (given, outbound) = self.permitted_request([method, url], headers, body, QUEUED_BODY_BYTES)?;
        let header_bytes = given.headers.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>();
        if header_bytes + given.method.len() > HEADER_BYTES {
            return Err(Failure::new(
                "too-large",
                format!("A queued request can have {HEADER_BYTES} bytes of headers."),
            ));
        }
        self.touch_record(given.url.len() + header_bytes + 2 * given.body.len())?;
        let engine = &self.shared.engine;
        let work = given.seal(engine, outbound.origin.host)?;
        Ok(self.txn.queue_job(self.plugin.name().as_str(), engine.now(), work).await?)
    }
}
