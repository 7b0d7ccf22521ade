//! What the console listener serves: the pages in `web/`, the API behind them, and `/metrics`.

mod api;
mod assets;
mod commands;
mod origin;
mod plugin_files;
mod reply;
mod sessions;
mod sign_in;
mod throttle;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::request::Parts;
use http::{Method, Request, StatusCode};
use hyper::body::Incoming;
use tokio::sync::Semaphore;
use weirgate_api::Peer;
use weirgate_engine::Engine;
use weirgate_gateway::listener::{self, Ending, Listener};
use weirgate_gateway::{Capacity, Gateway, Proxies, Service, Slot, Transport};
use weirgate_model::{UserId, bounds};
use weirgate_runtime::Plugins;
use weirgate_telemetry::metrics;

use reply::{Refusal, Reply};
use sessions::Sessions;
use throttle::Throttle;

pub struct Console {
    engine: Arc<Engine>,
    gateway: Arc<Gateway>,
    plugins: Plugins,
    proxies: Proxies,
    sessions: Sessions,
    guesses: Throttle<IpAddr>,
    /// No rate limit or bill covers a customer's reads here, so these two bound their cost.
    customer_reads: Throttle<UserId>,
    customer_turns: Semaphore,
}

/// What a request came in on.
struct Connection {
    peer: Peer,
    slot: Arc<Slot>,
}

impl Console {
    pub fn new(engine: Arc<Engine>, gateway: Arc<Gateway>, proxies: Proxies) -> Self {
        Self {
            engine,
            plugins: gateway.admin().plugins.clone(),
            gateway,
            proxies,
            sessions: Sessions::default(),
            guesses: Throttle::new(
                bounds::SIGN_IN_GUESSES,
                Duration::from_secs(bounds::SIGN_IN_GUESS_SECONDS),
            ),
            customer_reads: Throttle::new(
                bounds::CONSOLE_READS,
                Duration::from_millis(bounds::CONSOLE_READ_MILLIS),
            ),
            customer_turns: Semaphore::new(bounds::CONSOLE_READS_AT_ONCE),
        }
    }

    /// Serves until `stop`. It is not generic, so that the connection code is compiled in this crate.
    pub fn listen(
        self,
        listeners: Vec<Listener>,
        capacity: Capacity,
        stop: BoxFuture<'static, Ending>,
    ) -> BoxFuture<'static, ()> {
        Box::pin(listener::serve(listeners, capacity, Arc::new(self), stop))
    }

    async fn answer(&self, head: &Parts, body: Incoming, connection: Connection) -> Result<Reply, Refusal> {
        let path = head.uri.path();
        if let Some(route) = path.strip_prefix("/api/") {
            origin::check(&head.headers)?;
            return self.answer_api(head, route, body, connection).await.map(|value| reply::json(&value));
        }
        if !matches!(head.method, Method::GET | Method::HEAD) {
            let why = "This is the console's address. S3 and the admin APIs are at the one in --listen.";
            return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "MethodNotAllowed", why));
        }
        if path == "/metrics" {
            let page = metrics::render(&self.engine, &self.plugins).await.map_err(|_| {
                Refusal::new(
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "InternalError",
                    "The metrics cannot be written.",
                )
            })?;
            return Ok(reply::typed(metrics::CONTENT_TYPE, page));
        }
        let unknown = || Refusal::new(StatusCode::NOT_FOUND, "NoSuchRoute", "The console has no such page.");
        assets::find(path).map(|(content_type, text)| reply::typed(content_type, text)).ok_or_else(unknown)
    }
}

impl Service for Console {
    type Body = reply::Body;

    const GREETING: &'static str = "the console and /metrics are at";

    async fn respond(
        self: Arc<Self>,
        request: Request<Incoming>,
        transport: Transport,
        slot: Arc<Slot>,
    ) -> Reply {
        let (head, body) = request.into_parts();
        slot.reset(!http_body::Body::is_end_stream(&body));
        let connection = Connection { peer: self.proxies.peer(transport, &head.headers), slot };
        let answer = self.answer(&head, body, connection).await;
        reply::guarded(answer.unwrap_or_else(Refusal::into_reply))
    }
}
