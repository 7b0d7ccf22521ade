//! What one request gathers on its way, and what every reply gets at the end.

use std::sync::Arc;

use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, SERVER};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use hyper::body::Incoming;
use tokio::sync::oneshot;
use weirgate_engine::{Direction, Engine, Parties, Shaper};
use weirgate_model::Bucket;
use weirgate_model::usage::Outcome;
use weirgate_s3::{Body, Call, CorsHeaders, EarlyReply, Error, ErrorStyle, Payload, Reply, Result};

use super::bill::Bill;
use super::outgoing::Outgoing;
use super::room;
use crate::observe::Watch;
use crate::serve::crowd::{Claim, Seat};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-amz-request-id");
const TIME_TAKEN: HeaderName = HeaderName::from_static("x-amz-req-time-micros");

pub struct Exchange {
    engine: Arc<Engine>,
    pub request_id: Arc<str>,
    pub payload: Payload,
    pub watch: Watch,
    is_head: bool,
    is_get: bool,
    /// The client waits for a `100 Continue` that will not come, since its body is empty.
    waits_in_vain: bool,
    pub error_style: ErrorStyle,
    pub cors_headers: CorsHeaders,
    /// Takes the head of a reply that goes out before the request's work is done.
    pub early_head: Option<oneshot::Sender<Reply>>,
    /// The request is counted, but no rate limit holds it up.
    pub is_exempt: bool,
    bill: Option<Bill>,
    shaper: Shaper,
    seat: Arc<Seat>,
    room_for_request: Option<Claim>,
    room_for_reply: Option<Claim>,
}

impl Exchange {
    pub fn begin(engine: Arc<Engine>, watch: Watch, head: &Parts, body: Incoming, seat: Arc<Seat>) -> Self {
        // Until it is admitted it counts as waiting, so that throttled requests cannot keep all the seats.
        seat.start_afresh(true);
        let payload = Payload::new(body);
        Self {
            request_id: watch.id.text(),
            watch,
            is_head: head.method == Method::HEAD,
            is_get: head.method == Method::GET,
            waits_in_vain: payload.is_drained() && head.headers.contains_key(EXPECT),
            error_style: ErrorStyle::Xml,
            cors_headers: CorsHeaders::default(),
            early_head: None,
            is_exempt: false,
            bill: None,
            shaper: Shaper::default(),
            room_for_request: None,
            room_for_reply: None,
            engine,
            payload,
            seat,
        }
    }

    /// To be asked once the CORS headers are known.
    pub fn early_reply(&mut self) -> Option<Box<EarlyReply>> {
        Some(Box::new(EarlyReply::new(self.early_head.take()?, self.cors_headers.clone())))
    }

    /// Settles who pays, and waits for a turn under their limits. `refusal` is the error that the
    /// request is about to get, if it was not authorised.
    pub async fn admit(&mut self, call: &Call<'_>, refusal: Option<&Error>) -> Result<()> {
        self.watch.step("admit");
        let bill = self.bill.insert(match refusal {
            None => Bill::allowed(call),
            Some(error) => {
                Bill::callers(call, (error.code.status() == StatusCode::FORBIDDEN).then_some(Outcome::Denied))
            }
        });
        let payer = match &bill.payer {
            Some(id) if !call.caller.has_account(id) => self.engine.accounts().user(id).await?,
            Some(_) => call.caller.account().cloned(),
            None => None,
        };
        let parties = Parties {
            payer: payer.as_deref().filter(|_| !self.is_exempt),
            bucket: bill.bucket.as_deref(),
            is_anonymous: call.caller.account().is_none(),
            named: call.bucket.as_deref(),
        };
        let admitted = self.engine.rates().admit(parties, call.operation.class()).await;
        self.watch.is_throttled = matches!(admitted, Err(weirgate_engine::Error::SlowDown));
        self.shaper = admitted.inspect_err(|_| *bill = Bill::callers(call, Some(Outcome::Throttled)))?;
        if refusal.is_none() {
            // Nobody pays for the gateway's own want of memory.
            self.room_for_request =
                room::for_request(&self.seat, call, &self.payload).inspect_err(|_| self.bill = None)?;
        }
        self.payload.pace(self.shaper.clone());
        let is_coming = !self.payload.is_drained();
        self.seat.start_afresh(is_coming);
        self.seat
            .set_paced(is_coming && self.room_for_request.is_some() && self.shaper.is_paced(Direction::In));
        self.watch.step("handle");
        Ok(())
    }

    /// Claims the memory that sending `reply` takes, unless that has been done.
    pub fn find_room(&mut self, reply: Reply) -> Result<Reply> {
        self.room_for_request = None;
        if self.room_for_reply.is_none() && !self.is_head {
            self.room_for_reply =
                room::for_reply(&self.seat, reply.body(), self.is_get).inspect_err(|_| self.bill = None)?;
            self.seat.set_paced(self.room_for_reply.is_some() && self.shaper.is_paced(Direction::Out));
        }
        Ok(reply)
    }

    pub fn meter_and_shape(mut self, answer: Result<Reply>) -> http::Response<Outgoing> {
        let answer = answer.and_then(|reply| self.find_room(reply));
        let reply = answer.unwrap_or_else(|error| error.into_reply(self.error_style, &self.request_id));
        let (mut head, mut body) = reply.into_parts();
        let micros = self.watch.reply(&head);
        let headers = &mut head.headers;
        self.cors_headers.add_to(headers);
        headers.insert(TIME_TAKEN, micros.into());
        identify(headers, &self.request_id);
        if self.waits_in_vain || !self.payload.is_drained() {
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        let has_no_body = matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        if self.is_head && !has_no_body {
            headers.entry(CONTENT_LENGTH).or_insert(body.length.into());
        }
        if self.is_head || has_no_body {
            body = Body::default();
        }
        if let Some((bill, created)) = self.bill.as_mut().zip(head.extensions.remove::<Arc<Bucket>>()) {
            bill.bucket = Some(created);
        }
        let charge = self.bill.and_then(|bill| bill.into_charge(head.status));
        http::Response::from_parts(
            head,
            Outgoing::new(
                body,
                self.shaper,
                self.engine,
                charge,
                self.payload.received(),
                self.room_for_reply,
                self.watch,
            ),
        )
    }
}

/// Names the server and the request.
pub fn identify(headers: &mut HeaderMap, request_id: &str) {
    headers.insert(SERVER, HeaderValue::from_static("Weirgate"));
    if let Ok(id) = HeaderValue::from_str(request_id) {
        headers.insert(REQUEST_ID, id);
    }
}
