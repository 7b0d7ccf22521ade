//! An HTTP client that keeps its connections, and bounds the time and memory that a peer can take.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper_util::client::legacy;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::Notify;
use tokio::time::timeout;
use weirgate_engine::{EgressError, EgressGuard};

use crate::Trust;
use crate::connector::Connector;

const MAX_REPLY_BYTES: usize = 1 << 20;
const KEEP_IDLE: Duration = Duration::from_secs(20);

/// A streamed one needs a `Content-Length` header, or it is sent in chunks.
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

/// Cheap to clone.
#[derive(Clone)]
pub struct Client(legacy::Client<Connector, Body>);

impl Client {
    pub fn new(egress: EgressGuard, trust: Trust) -> Self {
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        builder.pool_timer(TokioTimer::new()).pool_idle_timeout(KEEP_IDLE);
        Self(builder.build(Connector { egress, trust }))
    }

    /// Sends `request`, whose URL is absolute, and reads a reply of up to 1 MiB. The peer has
    /// `patience` to take each piece of the body, and as long again for all of its reply.
    pub async fn send(&self, request: Request<Body>, patience: Duration) -> Result<Response<Bytes>, Error> {
        let host = request.uri().host().unwrap_or_default().to_owned();
        let taken = Arc::new(Notify::new());
        let request = request.map(|body| {
            let taken = taken.clone();
            body.inspect_frame(move |_| taken.notify_one()).boxed_unsync()
        });
        let exchange = async {
            let (head, body) =
                self.0.request(request).await.map_err(|cause| explain(&host, &cause))?.into_parts();
            match Limited::new(body, MAX_REPLY_BYTES).collect().await {
                Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
                Err(cause) if cause.is::<LengthLimitError>() => {
                    Err(Error::Unreachable(format!("{host} sent more than {MAX_REPLY_BYTES} bytes")))
                }
                Err(cause) => Err(explain(&host, &*cause)),
            }
        };
        let silence = async { while timeout(patience, taken.notified()).await.is_ok() {} };
        tokio::select! {
            outcome = exchange => outcome,
            () = silence => Err(Error::Unreachable(format!("{host} did not answer within {patience:?}"))),
        }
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
