//! Follows one request, and at its end tells the metrics, the access log and its trace.

use std::net::IpAddr;
use std::time::Instant;

use http::header::USER_AGENT;
use http::{StatusCode, request, response};
use opentelemetry::trace::TraceContextExt;
use percent_encoding::{CONTROLS, percent_encode};
use tracing::field::Empty;
use tracing::{Span, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;
use weirgate_model::changes::ObjectChange;
use weirgate_model::usage::{Counters, Outcome};
use weirgate_model::{Bucket, Clock, Operation, SystemClock, UserId, bounds};

use crate::access_log::{self, Line};
use crate::{RequestId, traces, traffic};

/// It reports when it is dropped, so that no way of ending goes uncounted.
pub struct Recorder {
    pub id: RequestId,
    /// `None` until the request has been routed.
    pub operation: Option<Operation>,
    pub is_throttled: bool,
    pub began: Instant,
    first_byte_micros: u64,
    outcome: Outcome,
    moved: Counters,
    /// Only with an access log or traces.
    details: Option<Box<Details>>,
}

struct Details {
    line: Line,
    /// A child of `span`, which ends when the next one begins.
    step: Span,
    span: Span,
}

impl Recorder {
    pub fn begin(id: RequestId, head: &request::Parts, client: IpAddr) -> Self {
        traffic::count_start();
        Self {
            id,
            operation: None,
            is_throttled: false,
            began: Instant::now(),
            first_byte_micros: 0,
            outcome: Outcome::SystemError,
            moved: Counters::default(),
            details: (access_log::is_on() || traces::are_on()).then(|| Details::of(id, head, client)),
        }
    }

    pub fn span(&self) -> Span {
        self.details.as_ref().map_or_else(Span::none, |details| details.span.clone())
    }

    pub fn step(&mut self, name: &'static str) {
        if let Some(details) = self.details.as_mut().filter(|details| !details.span.is_disabled()) {
            details.step = step(&details.span, name);
        }
    }

    /// The caller and the bucket are known.
    pub fn identified(&mut self, user: Option<&UserId>, bucket: Option<&Bucket>) {
        if let Some(details) = &mut self.details {
            details.line.user = user.cloned();
            details.line.bucket = bucket.map(|bucket| bucket.address.to_string());
            self.step("authorize");
        }
    }

    /// `names` gives the caller's ARN and access key. It is only asked if there is a log.
    pub fn signed_by(&mut self, names: impl FnOnce() -> (Option<String>, Option<String>)) {
        if let Some(details) = &mut self.details {
            (details.line.principal, details.line.access_key) = names();
        }
    }

    pub fn changed(&mut self, changes: &[ObjectChange]) {
        if let Some(details) = &mut self.details {
            details.line.changes = changes.iter().map(Into::into).collect();
        }
    }

    /// The reply begins. Gives the microseconds that it took.
    pub fn reply(&mut self, head: &response::Parts) -> u64 {
        self.first_byte_micros = self.began.elapsed().as_micros() as u64;
        self.outcome = match head.status {
            _ if self.is_throttled => Outcome::Throttled,
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Outcome::Denied,
            status if status.is_client_error() => Outcome::UserError,
            status if status.is_server_error() => Outcome::SystemError,
            _ => Outcome::Success,
        };
        if let Some(details) = &mut self.details {
            details.line.status = head.status.as_u16();
            details.line.error = head
                .headers
                .get("x-amz-err-code")
                .map(|code| text(code.as_bytes(), bounds::LOGGED_TEXT_BYTES));
            self.step("send");
        }
        self.first_byte_micros
    }

    /// `failure` takes the place of a success.
    pub fn end(mut self, failure: Option<Outcome>, moved: Counters) {
        self.outcome = failure.filter(|_| self.outcome == Outcome::Success).unwrap_or(self.outcome);
        self.moved = moved;
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        traffic::count_end(self.operation, self.outcome, self.first_byte_micros, self.moved);
        let Some(details) = self.details.take() else { return };
        let Details { line, step, span } = *details;
        let line = Line {
            operation: self.operation.map_or("Unrouted", Operation::name),
            outcome: self.outcome.name(),
            bytes_in: self.moved.bytes_in,
            bytes_out: self.moved.bytes_out,
            first_byte_micros: self.first_byte_micros,
            total_micros: self.began.elapsed().as_micros() as u64,
            ..line
        };
        drop(step);
        // A span ends when it was last left.
        span.in_scope(|| {
            span.context().span().update_name(line.operation);
            span.record("otel.status_code", (self.outcome == Outcome::SystemError).then_some("error"))
                .record("http.response.status_code", i64::from(line.status))
                .record("http.request.body.size", line.bytes_in as i64)
                .record("http.response.body.size", line.bytes_out as i64)
                .record("user.id", line.user.as_deref())
                .record("aws.s3.bucket", line.bucket.as_deref())
                .record("weirgate.outcome", line.outcome)
                .record("weirgate.error", line.error.as_deref());
        });
        access_log::add(line);
    }
}

impl Details {
    #[cold]
    fn of(id: RequestId, head: &request::Parts, client: IpAddr) -> Box<Self> {
        let line = Line {
            time: SystemClock.now().to_string(),
            request_id: id.to_string(),
            client: Some(client),
            method: text(head.method.as_str().as_bytes(), bounds::LOGGED_TEXT_BYTES),
            path: text(head.uri.path().as_bytes(), bounds::LOGGED_PATH_BYTES),
            user_agent: head
                .headers
                .get(USER_AGENT)
                .map(|agent| text(agent.as_bytes(), bounds::LOGGED_TEXT_BYTES)),
            ..Line::default()
        };
        let span = if traces::are_on() { trace(&line, head) } else { Span::none() };
        let step = if span.is_disabled() { Span::none() } else { step(&span, "authenticate") };
        Box::new(Self { line, step, span })
    }
}

fn step(request: &Span, name: &'static str) -> Span {
    info_span!(parent: request, "step", otel.name = name)
}

fn trace(line: &Line, head: &request::Parts) -> Span {
    let span = info_span!(
        parent: None,
        "request",
        otel.kind = "server",
        aws.request_id = line.request_id.as_str(),
        http.request.method = line.method.as_str(),
        url.path = line.path.as_str(),
        client.address = line.client.map(tracing::field::display),
        otel.status_code = Empty,
        http.response.status_code = Empty,
        http.request.body.size = Empty,
        http.response.body.size = Empty,
        user.id = Empty,
        aws.s3.bucket = Empty,
        weirgate.outcome = Empty,
        weirgate.error = Empty,
    );
    span.set_parent(traces::parent(&head.headers)).ok();
    span
}

/// A client's bytes, cut short, in printable ASCII.
fn text(bytes: &[u8], most: usize) -> String {
    percent_encode(&bytes[..bytes.len().min(most)], CONTROLS).to_string()
}
