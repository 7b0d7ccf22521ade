//! What the console listener serves: the pages in `web/`, the API behind them, and `/metrics`.

mod api;
mod assets;
mod origin;
mod pace;
mod plugin_files;
mod reply;
mod sessions;
mod sign_in;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{Method, Request, StatusCode};
use hyper::body::Incoming;
use tokio::sync::Semaphore;
use weirgate_engine::Engine;
use weirgate_model::{UserId, bounds};
use weirgate_runtime::Plugins;

use crate::gateway::{Link, Proxies};
use crate::observe::metrics;
use crate::serve::crowd::Seat;
use pace::Pace;
pub use reply::Body;
use reply::{Refusal, Reply};
use sessions::Sessions;

pub struct Console {
    engine: Arc<Engine>,
    plugins: Plugins,
    proxies: Proxies,
    sessions: Sessions,
    guesses: Pace<IpAddr>,
    /// No rate limit or bill covers a customer's reads here, so these two bound their cost.
    customer_reads: Pace<UserId>,
    customer_turns: Semaphore,
}

impl Console {
    pub fn new(engine: Arc<Engine>, plugins: Plugins, proxies: Proxies) -> Self {
        Self {
            engine,
            plugins,
            proxies,
            sessions: Sessions::default(),
            guesses: Pace::new(bounds::SIGN_IN_GUESSES, Duration::from_secs(bounds::SIGN_IN_GUESS_SECONDS)),
            customer_reads: Pace::new(
                bounds::CONSOLE_READS,
                Duration::from_millis(bounds::CONSOLE_READ_MILLIS),
            ),
            customer_turns: Semaphore::new(bounds::CONSOLE_READS_AT_ONCE),
        }
    }

    pub async fn serve(self: Arc<Self>, request: Request<Incoming>, link: Link, seat: Arc<Seat>) -> Reply {
        let (head, body) = request.into_parts();
        seat.start_afresh(!http_body::Body::is_end_stream(&body));
        let answer = self.answer(&head, body, link).await;
        reply::guarded(answer.unwrap_or_else(Refusal::into_reply))
    }

    async fn answer(&self, head: &Parts, body: Incoming, link: Link) -> Result<Reply, Refusal> {
        let path = head.uri.path();
        if let Some(route) = path.strip_prefix("/api/") {
            origin::check(&head.headers)?;
            let client = self.proxies.peer(link, &head.headers).address;
            return self.answer_api(head, route, body, client).await.map(|value| reply::json(&value));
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
