//! A reply's body on its way out: paced to the bandwidth limits, and counted when it ends.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use http_body::{Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep_until};
use weirgate_api::Body;
use weirgate_engine::{Direction, Engine, Shaper};
use weirgate_model::usage::{Charge, Counters, Outcome};

use crate::limiter::MemoryPermit;
use crate::memory;
use crate::server_log::PendingRecord;
use weirgate_telemetry::{Recorder, RequestId};

pub struct Outgoing {
    body: Body,
    shaper: Shaper,
    /// Bytes that are booked, and the wait for their time.
    booked: Option<(usize, Pin<Box<Sleep>>)>,
    engine: Arc<Engine>,
    charge: Option<Charge>,
    counters: Counters,
    memory: Option<MemoryPermit>,
    id: RequestId,
    recorder: Option<Recorder>,
    log_record: Option<Box<PendingRecord>>,
}

impl Outgoing {
    pub fn new(
        body: Body,
        shaper: Shaper,
        engine: Arc<Engine>,
        charge: Option<Charge>,
        bytes_in: u64,
        memory: Option<MemoryPermit>,
        (recorder, log_record): (Recorder, Option<Box<PendingRecord>>),
    ) -> Self {
        let counters = Counters { requests: 1, bytes_in, bytes_out: 0 };
        let id = recorder.id;
        let recorder = Some(recorder);
        let mut outgoing =
            Self { body, shaper, booked: None, engine, charge, counters, memory, id, recorder, log_record };
        outgoing.count_if_done();
        outgoing
    }

    /// Leaves out `start` if the body begins with it, since an early reply has sent it.
    pub fn skip_sent(&mut self, start: &[u8]) {
        if self.body.first.starts_with(start) {
            self.body.first.advance(start.len());
            self.counters.bytes_out += start.len() as u64;
            self.count_if_done();
        }
    }

    fn left(&self) -> u64 {
        self.body.length.saturating_sub(self.counters.bytes_out)
    }

    /// Counts before the last byte leaves, so a client that has its reply finds it in the usage.
    fn count_if_done(&mut self) {
        if self.left() == 0 {
            self.count(None);
        }
    }

    /// `failure` takes the place of a success.
    fn count(&mut self, failure: Option<Outcome>) {
        if let Some(mut charge) = self.charge.take() {
            charge.outcome = failure.filter(|_| charge.outcome == Outcome::Success).unwrap_or(charge.outcome);
            self.engine.usage().record_usage(charge, self.counters);
        }
        if let Some(record) = self.log_record.take() {
            record.end(&self.engine, self.counters.bytes_out);
        }
        if let Some(recorder) = self.recorder.take() {
            recorder.end(failure, self.counters);
        }
    }

    fn poll_fill(&mut self, context: &mut Context) -> Poll<io::Result<()>> {
        while self.body.first.is_empty() {
            let next = match &mut self.body.rest {
                Some(rest) => ready!(self.id.during(|| rest.poll_next_unpin(context))),
                None => None,
            };
            self.body.first = next.ok_or(io::ErrorKind::UnexpectedEof)??;
        }
        Poll::Ready(Ok(()))
    }

    /// How many of the bytes at hand may go now.
    fn poll_allowance(&mut self, context: &mut Context) -> Poll<usize> {
        let (bytes, wait) = match &mut self.booked {
            Some(booked) => booked,
            None => match self.shaper.book(Direction::Out, self.body.first.len()) {
                None => return Poll::Ready(self.body.first.len()),
                Some((bytes, at)) if at <= Instant::now() => return Poll::Ready(bytes),
                Some((bytes, at)) => self.booked.insert((bytes, Box::pin(sleep_until(at)))),
            },
        };
        ready!(wait.as_mut().poll(context));
        let bytes = *bytes;
        self.booked = None;
        Poll::Ready(bytes)
    }
}

impl http_body::Body for Outgoing {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.left() == 0 {
            return Poll::Ready(None);
        }
        ready!(self.poll_fill(context)).inspect_err(|_| self.count(Some(Outcome::SystemError)))?;
        let bytes = ready!(self.poll_allowance(context));
        self.counters.bytes_out += bytes as u64;
        self.count_if_done();
        let mut piece = self.body.first.split_to(bytes);
        let is_last = self.left() == 0;
        if let Some(permit) = self.memory.take_if(|_| is_last) {
            piece = memory::held_until_sent(piece, permit);
        }
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.left() == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left())
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        self.count(Some(Outcome::Incomplete));
    }
}
