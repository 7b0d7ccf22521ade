//! The path of a request. Nothing on it calls WebAssembly or writes to disk, but the handler itself.

mod bill;
mod exchange;
mod outgoing;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use http::request::Parts;
use hyper::body::Incoming;
use weirgate_auth::{Authenticator, Caller, Head};
use weirgate_engine::Engine;
use weirgate_runtime::Plugins;
use weirgate_s3::{Call, Payload, Peer, Reply, Request, Result, Site};

use crate::admin::Destination;
use exchange::Exchange;
use outgoing::Outgoing;

pub struct Gateway {
    engine: Arc<Engine>,
    authenticator: Authenticator,
    site: Site,
    plugins: Plugins,
    /// Starts at the time in nanoseconds, so that a restart repeats no request id.
    next_request: AtomicU64,
}

impl Gateway {
    pub fn new(engine: Arc<Engine>, authenticator: Authenticator, site: Site, plugins: Plugins) -> Self {
        Self {
            next_request: AtomicU64::new(engine.now().micros().wrapping_mul(1000)),
            engine,
            authenticator,
            site,
            plugins,
        }
    }

    pub async fn serve(
        self: Arc<Self>,
        request: http::Request<Incoming>,
        peer: Peer,
    ) -> http::Response<Outgoing> {
        let (head, body) = request.into_parts();
        let number = self.next_request.fetch_add(1, Ordering::Relaxed);
        let mut exchange = Exchange::begin(self.engine.clone(), number, &head, body);
        let answer = self.answer(head, peer, &mut exchange).await;
        exchange.meter_and_shape(answer)
    }

    async fn answer(&self, head: Parts, peer: Peer, exchange: &mut Exchange) -> Result<Reply> {
        let mut request = Request::parse(head, peer, &self.site)?;
        let admin = Destination::of(&request, &self.plugins);
        let operation =
            admin.as_ref().map_or_else(|| weirgate_s3::route(&request), |admin| admin.operation(&request));
        let caller = self.authenticate(&mut request, admin.as_ref(), &mut exchange.payload).await?;
        let mut call = Call::new(&self.engine, &self.site, &request, &caller, operation).await?;
        if let Some(admin) = admin {
            let verdict = admin.authorize(&mut call);
            exchange.admit(&call, verdict.as_ref().err()).await?;
            // Boxed, so that S3 requests do not carry the room that a plugin's call needs.
            return Box::pin(verdict?.handle(
                &self.plugins,
                &call,
                &exchange.request_id,
                &mut exchange.payload,
            ))
            .await;
        }
        let verdict = call.authorize().await;
        exchange.admit(&call, verdict.as_ref().err()).await?;
        verdict?.handle(&mut exchange.payload).await
    }

    /// Also tells the payload what to verify.
    async fn authenticate(
        &self,
        request: &mut Request,
        admin: Option<&Destination>,
        payload: &mut Payload,
    ) -> Result<Caller> {
        let hash =
            if weirgate_auth::needs_body_hash(&request.headers) { payload.hash_ahead().await? } else { None };
        if request.query.has("AWSAccessKeyId") {
            request.hoist_parameters()?;
        }
        let head = Head {
            body_sha256: hash.as_deref(),
            for_plugin: admin.is_some(),
            plugin_subresources: admin.map_or(&[], Destination::subresources),
            ..request.head()
        };
        let proven = self.authenticator.authenticate(&head).await?;
        if request.query.has("X-Amz-Signature") {
            request.hoist_parameters()?;
        }
        payload.expect(request, proven.chunks)?;
        Ok(proven.caller)
    }
}
