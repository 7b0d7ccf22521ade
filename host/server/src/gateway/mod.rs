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
use weirgate_s3::{Call, Payload, Peer, Reply, Request, Result, Site};

use exchange::Exchange;
use outgoing::Outgoing;

pub struct Gateway {
    engine: Arc<Engine>,
    authenticator: Authenticator,
    site: Site,
    /// Starts at the time in nanoseconds, so that a restart repeats no request id.
    next_request: AtomicU64,
}

impl Gateway {
    pub fn new(engine: Arc<Engine>, authenticator: Authenticator, site: Site) -> Self {
        Self {
            next_request: AtomicU64::new(engine.now().micros().wrapping_mul(1000)),
            engine,
            authenticator,
            site,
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
        let operation = weirgate_s3::route(&request);
        let caller = self.authenticate(&mut request, &mut exchange.payload).await?;
        let call = Call::new(&self.engine, &self.site, &request, &caller, operation).await?;
        let verdict = call.authorize().await;
        exchange.admit(&call, verdict.as_ref().err()).await?;
        verdict?.handle(&mut exchange.payload).await
    }

    /// Also tells the payload what to verify.
    async fn authenticate(&self, request: &mut Request, payload: &mut Payload) -> Result<Caller> {
        let hash =
            if weirgate_auth::needs_body_hash(&request.headers) { payload.hash_ahead().await? } else { None };
        if request.query.has("AWSAccessKeyId") {
            request.hoist_parameters()?;
        }
        let proven =
            self.authenticator.authenticate(&Head { body_sha256: hash.as_deref(), ..request.head() }).await?;
        if request.query.has("X-Amz-Signature") {
            request.hoist_parameters()?;
        }
        payload.expect(request, proven.chunks)?;
        Ok(proven.caller)
    }
}
