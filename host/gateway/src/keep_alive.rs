//! The body of a reply whose head went out early: a space each second, and then the real reply's body.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use tokio::task::JoinHandle;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};
use weirgate_model::bounds;

use crate::outgoing::Outgoing;

const PAUSE: Duration = Duration::from_secs(bounds::KEEP_ALIVE_SECONDS);

pub struct KeepAlive {
    /// What has to come before any space, such as XML's declaration. It is not sent twice.
    start: Bytes,
    has_begun: bool,
    ticks: Interval,
    work: JoinHandle<http::Response<Outgoing>>,
    rest: Option<Outgoing>,
}

impl KeepAlive {
    /// `work` runs to its end, and is billed, even if the client leaves.
    pub fn new(start: Bytes, work: impl Future<Output = http::Response<Outgoing>> + Send + 'static) -> Self {
        let mut ticks = interval_at(Instant::now() + PAUSE, PAUSE);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { has_begun: start.is_empty(), start, ticks, work: tokio::spawn(work), rest: None }
    }
}

impl http_body::Body for KeepAlive {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if !std::mem::replace(&mut self.has_begun, true) {
            return Poll::Ready(Some(Ok(Frame::data(self.start.clone()))));
        }
        loop {
            if let Some(rest) = &mut self.rest {
                return Pin::new(rest).poll_frame(context);
            }
            let Poll::Ready(reply) = Pin::new(&mut self.work).poll(context) else {
                ready!(self.ticks.poll_tick(context));
                return Poll::Ready(Some(Ok(Frame::data(Bytes::from_static(b" ")))));
            };
            let mut rest = reply.map_err(io::Error::other)?.into_body();
            rest.skip_sent(&self.start);
            self.rest = Some(rest);
        }
    }
}
