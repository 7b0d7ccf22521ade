//! What a listener hands its requests to.

use std::error::Error;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Incoming;

use crate::Transport;
use crate::limiter::Slot;

pub trait Service: Send + Sync + 'static {
    type Body: http_body::Body<Data = Bytes, Error: Into<Box<dyn Error + Send + Sync>> + Send>
        + Send
        + 'static;

    /// The words before a listener's URL in the log.
    const GREETING: &'static str;

    fn respond(
        self: Arc<Self>,
        request: Request<Incoming>,
        transport: Transport,
        slot: Arc<Slot>,
    ) -> impl Future<Output = Response<Self::Body>> + Send + 'static;
}
