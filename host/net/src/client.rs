//! An HTTP client that keeps its connections, and bounds the time and memory that a peer can take.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper_util::client::legacy;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::Notify;
use tokio::time::timeout;
use weirgate_model::bounds::OUTSIDE_REPLY_BYTES;

use crate::connector::{Connector, Route};
use crate::{EgressError, EgressGuard, Trust};

const KEEP_IDLE: Duration = Duration::from_secs(20);

/// A request's body. A streamed one needs a `Content-Length` header, or it is sent in chunks.
pub type Body = UnsyncBoxBody<Bytes, io::Error>;

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

/// No message holds more of the URL than its host, since the rest may be a secret.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The guard does not let connections go there.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unreachable(String),
}

/// How a [`Client::direct`] treats its connections.
#[derive(Debug, Clone, Copy)]
pub struct Timeouts {
    /// For DNS, TCP and TLS together.
    pub connect: Duration,
    /// How long an unused connection stays in the pool.
    pub idle: Duration,
}

/// Clones share one pool of connections.
#[derive(Clone)]
pub struct Client(legacy::Client<Connector, Body>);

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

impl Client {
    /// A client that connects only where `guard` permits.
    pub fn new(guard: EgressGuard, trust: Trust) -> Self {
        Self::pooled(Connector { route: Route::Guarded(guard), trust }, KEEP_IDLE)
    }

    /// A client with no guard, for the operator's own infrastructure. Never give it a customer's URL.
    pub fn direct(trust: Trust, timeouts: Timeouts) -> Self {
        let route = Route::Direct { connect_timeout: timeouts.connect };
        Self::pooled(Connector { route, trust }, timeouts.idle)
    }

    fn pooled(connector: Connector, idle: Duration) -> Self {
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        builder.pool_timer(TokioTimer::new()).pool_idle_timeout(idle);
        Self(builder.build(connector))
    }

    /// Sends `request`, whose URL is absolute, and returns once the reply's head has arrived. The caller
    /// must bound the time, and the size of the body.
    pub async fn stream(&self, request: Request<Body>) -> Result<Response<Incoming>, legacy::Error> {
        self.0.request(request).await
    }

    /// Sends `request`, whose URL is absolute, and reads a reply of up to [`OUTSIDE_REPLY_BYTES`]. The peer
    /// has `idle_timeout` to take each piece of the body, and as long again for all of its reply.
    pub fn send(
        &self,
        request: Request<Body>,
        idle_timeout: Duration,
    ) -> BoxFuture<'_, Result<Response<Bytes>, Error>> {
        Box::pin(async move {
            let host = request.uri().host().unwrap_or_default().to_owned();
            let taken = Arc::new(Notify::new());
            let request = request.map(|body| {
                let taken = taken.clone();
                body.inspect_frame(move |_| taken.notify_one()).boxed_unsync()
            });
            let exchange = async {
                let (head, body) =
                    self.stream(request).await.map_err(|cause| explain(&host, &cause))?.into_parts();
                match Limited::new(body, OUTSIDE_REPLY_BYTES).collect().await {
                    Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
                    Err(cause) if cause.is::<LengthLimitError>() => {
                        Err(Error::Unreachable(format!("{host} sent more than {OUTSIDE_REPLY_BYTES} bytes")))
                    }
                    Err(cause) => Err(explain(&host, &*cause)),
                }
            };
            let silence = async { while timeout(idle_timeout, taken.notified()).await.is_ok() {} };
            tokio::select! {
                outcome = exchange => outcome,
                () = silence => Err(Error::Unreachable(format!("{host} did not answer within {idle_timeout:?}"))),
            }
        })
    }
}

fn explain(host: &str, mut cause: &(dyn std::error::Error + 'static)) -> Error {
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    match cause.downcast_ref() {
        Some(EgressError::Refused(_)) => Error::Refused(cause.to_string()),
        Some(EgressError::Unreachable(..)) => Error::Unreachable(cause.to_string()),
        None => Error::Unreachable(format!("{host} did not answer: {cause}")),
    }
}
