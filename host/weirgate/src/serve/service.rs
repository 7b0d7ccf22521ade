//! What a listener hands its requests to.

use std::error::Error;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Incoming;

use super::crowd::Seat;
use crate::console::{self, Console};
use crate::gateway::{self, Gateway, Link};

pub trait Service: Send + Sync + 'static {
    type Body: http_body::Body<Data = Bytes, Error: Into<Box<dyn Error + Send + Sync>> + Send>
        + Send
        + 'static;

    /// The words before a listener's URL in the log.
    const GREETING: &'static str;

    fn respond(
        self: Arc<Self>,
        request: Request<Incoming>,
        link: Link,
        seat: Arc<Seat>,
    ) -> impl Future<Output = Response<Self::Body>> + Send + 'static;
}

impl Service for Gateway {
    type Body = gateway::Body;

    const GREETING: &'static str = "listening on";

    fn respond(
        self: Arc<Self>,
        request: Request<Incoming>,
        link: Link,
        seat: Arc<Seat>,
    ) -> impl Future<Output = Response<gateway::Body>> + Send + 'static {
        self.serve(request, link, seat)
    }
}

impl Service for Console {
    type Body = console::Body;

    const GREETING: &'static str = "the console and /metrics are at";

    fn respond(
        self: Arc<Self>,
        request: Request<Incoming>,
        link: Link,
        seat: Arc<Seat>,
    ) -> impl Future<Output = Response<console::Body>> + Send + 'static {
        self.serve(request, link, seat)
    }
}
