//! The whole path of a request, in the order of the calls: `serve` opens its record and meters its reply,
//! `dispatch` picks its protocol, and `run` takes it through the steps.
//!
//! Nothing on this path calls WebAssembly or writes to disk, except the handler itself.

use std::ops::ControlFlow;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwap;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::Method;
use http::request::Parts;
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use tokio::sync::oneshot;
use tracing::Instrument;
use weirgate_admin::{Admin, health};
use weirgate_api::{Action, Context, ErrorStyle, Payload, Peer, Protocol, Reply, Request, Result, Site};
use weirgate_auth::{Authenticator, Caller};
use weirgate_engine::Engine;
use weirgate_runtime::Reserved;
use weirgate_s3::S3;
use weirgate_sts::{Sts, StsAction};
use weirgate_swift::Swift;
use weirgate_telemetry::{Recorder, RequestId};

use crate::exchange::{self, Exchange};
use crate::keep_alive::KeepAlive;
use crate::listener::{self, Ending, Listener};
use crate::outgoing::Outgoing;
use crate::{Capacity, Proxies, Service, Slot, Transport};

/// How requests are addressed and signed. A reload replaces it, and a request keeps the one that it began with.
pub struct Frontend {
    pub site: Site,
    pub authenticator: Authenticator,
}

pub type SharedFrontend = Arc<ArcSwap<Frontend>>;

pub struct Protocols {
    pub s3: S3,
    pub swift: Swift,
    pub sts: Sts,
    pub admin: Admin,
}

/// The subresources and actions that those protocols serve, and that no plugin may claim.
pub const RESERVED: Reserved = Reserved {
    is_subresource: weirgate_s3::is_native_subresource,
    is_action: |name| StsAction::named(name).is_some(),
};

pub struct Gateway {
    engine: Arc<Engine>,
    frontend: SharedFrontend,
    proxies: Proxies,
    protocols: Protocols,
    /// Starts at the time in nanoseconds, so that a restart repeats no request id.
    next_request: AtomicU64,
}

impl Gateway {
    pub fn new(
        engine: Arc<Engine>,
        frontend: SharedFrontend,
        proxies: Proxies,
        protocols: Protocols,
    ) -> Self {
        let next_request = AtomicU64::new(engine.now().micros().wrapping_mul(1000));
        Self { engine, frontend, proxies, protocols, next_request }
    }

    /// Serves until `stop`. It is not generic, so that the connection code is compiled in this crate.
    pub fn listen(
        self: Arc<Self>,
        listeners: Vec<Listener>,
        capacity: Capacity,
        stop: BoxFuture<'static, Ending>,
    ) -> BoxFuture<'static, ()> {
        Box::pin(listener::serve(listeners, capacity, self, stop))
    }

    pub fn admin(&self) -> &Admin {
        &self.protocols.admin
    }

    /// Serves a request that the console makes for the user of its connection.
    pub fn call(
        self: Arc<Self>,
        request: http::Request<Full<Bytes>>,
        peer: Peer,
        slot: Arc<Slot>,
    ) -> BoxFuture<'static, http::Response<Outgoing>> {
        let id = self.next_id();
        Box::pin(self.serve(id, request, peer, slot, None))
    }

    fn next_id(&self) -> RequestId {
        let number = self.next_request.fetch_add(1, Ordering::Relaxed);
        RequestId { gateway: self.engine.cluster().gateway_id(), number }
    }
}

impl Service for Gateway {
    type Body = Either<Outgoing, KeepAlive>;

    const GREETING: &'static str = "listening on";

    /// A write that takes long may send its reply's head before its work is done.
    async fn respond(
        self: Arc<Self>,
        request: http::Request<Incoming>,
        transport: Transport,
        slot: Arc<Slot>,
    ) -> http::Response<Self::Body> {
        let id = self.next_id();
        let peer = self.proxies.peer(transport, request.headers());
        if matches!(*request.method(), Method::GET | Method::HEAD) {
            return self.serve(id, request, peer, slot, None).await.map(Either::Left);
        }
        let (sender, early_head) = oneshot::channel();
        let mut work = Box::pin(self.serve(id, request, peer, slot, Some(sender)));
        tokio::select! {
            biased;
            reply = &mut work => reply.map(Either::Left),
            Ok(mut head) = early_head => {
                exchange::identify(head.headers_mut(), &id.text());
                head.map(|start| Either::Right(KeepAlive::new(start.first, work)))
            }
        }
    }
}

impl Gateway {
    /// Wraps the steps in what every request gets: an id and a trace before, pacing and metering after.
    async fn serve(
        self: Arc<Self>,
        id: RequestId,
        request: http::Request<impl http_body::Body<Data = Bytes, Error: Send> + Send + Sync + 'static>,
        peer: Peer,
        slot: Arc<Slot>,
        early_head: Option<oneshot::Sender<Reply>>,
    ) -> http::Response<Outgoing> {
        let (head, body) = request.into_parts();
        let recorder = Recorder::begin(id, &head, peer.address);
        let mut exchange =
            Exchange::begin(self.engine.clone(), recorder, &head, Payload::new(body), slot, early_head);
        let outcome = {
            let span = exchange.recorder.span();
            // Pinned here, so that the wrappers move a pointer and not the whole future.
            let work = pin!(self.dispatch(head, peer, &mut exchange));
            id.over(work).instrument(span).await
        };
        let reply = outcome.unwrap_or_else(|error| error.into_reply(ErrorStyle::Xml, &exchange.request_id));
        exchange.meter_and_shape(reply)
    }

    /// Parses the request, and hands it to the first that claims it: Swift, the health check, an admin path,
    /// an `Action=` of STS or of a plugin, or else S3. All but Swift are addressed as S3 is.
    ///
    /// What is answered here, such as a sign-in or a request that cannot be parsed, has no payer.
    async fn dispatch(&self, head: Parts, peer: Peer, exchange: &mut Exchange) -> Result<Reply> {
        let Protocols { s3, swift, sts, admin } = &self.protocols;
        let current = self.frontend.load();
        let frontend = &**current;
        let id = exchange.request_id.clone();
        if swift.claims(&head, &frontend.site).await? {
            return Ok(match Box::pin(swift.parse(head, peer, id)).await {
                ControlFlow::Continue(mut request) => self.run(swift, &mut request, frontend, exchange).await,
                ControlFlow::Break(reply) => reply,
            });
        }
        let mut request = weirgate_s3::Request::new(Request::parse(head, peer, id, &frontend.site)?);
        if health::is_asked(&request) {
            return Ok(Box::pin(health::answer(&self.engine)).await);
        }
        let destination = match admin.destination(&request) {
            Some(destination) => destination,
            None => {
                let Some(action) = Action::of(&request, &mut exchange.payload).await? else {
                    return Ok(self.run(s3, &mut request, frontend, exchange).await);
                };
                if let Some(known) = StsAction::named(&action.name) {
                    let mut request = weirgate_sts::Request {
                        head: request.head,
                        action: known,
                        parameters: action.parameters,
                    };
                    return Ok(self.run(sts, &mut request, frontend, exchange).await);
                }
                match admin.destination_of(&action) {
                    Ok(destination) => destination,
                    Err(error) => return Ok(error.into_reply(ErrorStyle::Action, &request.id)),
                }
            }
        };
        let mut request =
            weirgate_admin::Request { s3_operation: request.operation, head: request.head, destination };
        Ok(self.run(admin, &mut request, frontend, exchange).await)
    }

    /// The steps of every request, in every protocol.
    async fn run<P: Protocol>(
        &self,
        protocol: &P,
        request: &mut P::Request,
        Frontend { site, authenticator }: &Frontend,
        exchange: &mut Exchange,
    ) -> Reply {
        // Route.
        let operation = protocol.route(request);
        exchange.recorder.operation = Some(operation);

        // Authenticate. A failure is held back until the bucket's CORS headers are known, since
        // without them a browser could not even read that its signature has expired.
        let (caller, authenticated) =
            match protocol.authenticate(authenticator, request, &mut exchange.payload).await {
                Ok(caller) => (caller, Ok(())),
                Err(error) => (Caller::Anonymous, Err(error)),
            };
        let outcome = async {
            let bucket = protocol.find_bucket(&self.engine, request, &caller).await?;
            let mut context = Context::new(&self.engine, site, request, &caller, operation, bucket);
            exchange.attach(&mut context).await?;
            authenticated?;

            // Authorise.
            let decision = protocol.authorize(&mut context, request).await;

            // Admit: decide who pays, and wait under their limits. Denied requests are limited too.
            exchange.admit(&context, protocol.admission(request), decision.as_ref().err()).await?;
            let permit = decision?;
            exchange.reserve_for_request(operation, protocol.buffers_upload(request))?;

            // Handle.
            let reply = protocol.handle(permit, &context, request, &mut exchange.payload).await?;
            exchange.reserve_for_reply(reply)
        }
        .await;
        let reply = protocol.render(request, &caller, outcome);
        exchange.log(request, &caller, operation, &reply);
        reply
    }
}
