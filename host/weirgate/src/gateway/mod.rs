//! The path of a request. Nothing on it calls WebAssembly or writes to disk, but the handler itself.

mod bill;
mod exchange;
mod keep_alive;
mod outgoing;
mod proxies;
mod room;
mod sts;
mod swift;

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwap;
use http::Method;
use http::request::Parts;
use http_body_util::Either;
use hyper::body::Incoming;
use tokio::sync::oneshot;
use tracing::Instrument;
use weirgate_auth::{Authenticator, Caller};
use weirgate_engine::Engine;
use weirgate_runtime::Metered;
use weirgate_s3::{Action, Call, ErrorStyle, Peer, Reply, Request, Result, Site, authenticate};
use weirgate_sts::{Sts, StsAction};
use weirgate_swift::Swift;

use crate::admin::{Admin, Destination};
use crate::observe::{RequestId, Watch, health};
use crate::serve::crowd::Seat;
use exchange::Exchange;
use keep_alive::KeepAlive;
use outgoing::Outgoing;
pub use proxies::{Link, Proxies};

pub type Body = Either<Outgoing, KeepAlive>;

/// How requests are addressed and signed. A reload replaces it, and a request keeps the one that it began with.
pub struct Frontend {
    pub site: Site,
    pub authenticator: Authenticator,
}

pub type SharedFrontend = Arc<ArcSwap<Frontend>>;

pub struct Gateway {
    engine: Arc<Engine>,
    frontend: SharedFrontend,
    proxies: Proxies,
    admin: Admin,
    swift: Swift,
    sts: Sts,
    /// Starts at the time in nanoseconds, so that a restart repeats no request id.
    next_request: AtomicU64,
}

impl Gateway {
    pub fn new(
        engine: Arc<Engine>,
        frontend: SharedFrontend,
        proxies: Proxies,
        admin: Admin,
        swift: Swift,
        sts: Sts,
    ) -> Self {
        Self {
            next_request: AtomicU64::new(engine.now().micros().wrapping_mul(1000)),
            engine,
            frontend,
            proxies,
            admin,
            swift,
            sts,
        }
    }

    pub async fn serve(
        self: Arc<Self>,
        request: http::Request<Incoming>,
        link: Link,
        seat: Arc<Seat>,
    ) -> http::Response<Body> {
        let number = self.next_request.fetch_add(1, Ordering::Relaxed);
        let id = RequestId { gateway: self.engine.cluster().gateway_id(), number };
        if matches!(*request.method(), Method::GET | Method::HEAD) {
            return self.exchange(id, request, link, seat, None).await.map(Either::Left);
        }
        let (sender, early_head) = oneshot::channel();
        let mut work = Box::pin(self.exchange(id, request, link, seat, Some(sender)));
        tokio::select! {
            biased;
            reply = &mut work => reply.map(Either::Left),
            Ok(mut head) = early_head => {
                exchange::identify(head.headers_mut(), &id.text());
                head.map(|start| Either::Right(KeepAlive::new(start.first, work)))
            }
        }
    }

    async fn exchange(
        self: Arc<Self>,
        id: RequestId,
        request: http::Request<Incoming>,
        link: Link,
        seat: Arc<Seat>,
        early_head: Option<oneshot::Sender<Reply>>,
    ) -> http::Response<Outgoing> {
        let (head, body) = request.into_parts();
        let peer = self.proxies.peer(link, &head.headers);
        let watch = Watch::begin(id, &head, peer.address);
        let mut exchange = Exchange::begin(self.engine.clone(), watch, &head, body, seat);
        exchange.early_head = early_head;
        let answer = {
            let span = exchange.watch.span();
            // Pinned here, so that the wrappers move a pointer and not the whole future.
            let work = pin!(self.answer(head, peer, &mut exchange));
            id.over(work).instrument(span).await
        };
        exchange.meter_and_shape(answer)
    }

    async fn answer(&self, head: Parts, peer: Peer, exchange: &mut Exchange) -> Result<Reply> {
        let frontend = self.frontend.load();
        let Frontend { site, authenticator } = &**frontend;
        if self.swift.claims(&head, site).await? {
            return Ok(Box::pin(self.answer_swift(site, head, peer, exchange)).await);
        }
        let mut request = Request::parse(head, peer, site)?;
        request.id = Some(exchange.request_id.clone());
        if !request.bucket_in_host && health::is_asked(&request.method, request.uri.path()) {
            return Ok(Box::pin(health::answer(&self.engine)).await.map(Into::into));
        }
        let mut admin = self.admin.destination(&request);
        if admin.is_none()
            && request.bucket.is_none()
            && let Some(action) = Box::pin(Action::of(&request, &mut exchange.payload)).await?
        {
            exchange.error_style = ErrorStyle::Action;
            if let Some(which) = StsAction::named(&action.name) {
                return Box::pin(self.answer_sts(&frontend, which, action, request, exchange)).await;
            }
            admin = Some(self.admin.destination_of(&action)?);
        }
        let native_style = if request.is_website { ErrorStyle::Page } else { ErrorStyle::Xml };
        exchange.error_style = admin.as_ref().map_or(native_style, |admin| admin.error_style(&request));
        let operation =
            admin.as_ref().map_or_else(|| weirgate_s3::route(&request), |admin| admin.operation(&request));
        exchange.watch.operation = Some(operation);
        let signing = admin.as_ref().map(Destination::subresources);
        let proof =
            authenticate(authenticator, &mut request, &mut exchange.payload, operation, signing).await;
        let caller = proof.as_ref().map_or(Caller::Anonymous, Caller::clone);
        let mut call = Call::new(&self.engine, site, &request, &caller, operation).await?;
        exchange.watch.identified(&call);
        // A browser can read even that its signature has expired only with the CORS headers.
        exchange.cors_headers = call.cors_headers().await?;
        proof?;
        if let Some(admin) = admin {
            let is_management = matches!(admin, Destination::Management);
            let (metered, verdict) = (admin.metered(), admin.authorize(&mut call));
            // No limit may keep a system user from the API that lifts it.
            exchange.is_exempt = is_management && verdict.is_ok();
            if metered != Metered::Never {
                exchange.admit(&call, verdict.as_ref().err()).await?;
            }
            // Boxed, so that S3 requests do not carry the room that a plugin's call needs.
            return Box::pin(verdict?.handle(
                &self.admin.plugins,
                &self.admin.maintenance,
                &call,
                &exchange.request_id,
                &mut exchange.payload,
            ))
            .await;
        }
        call.early_reply = exchange.early_reply();
        let verdict = call.authorize().await;
        exchange.admit(&call, verdict.as_ref().err()).await?;
        verdict?.handle(&mut exchange.payload).await
    }
}
