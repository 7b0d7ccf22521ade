//! What one request gathers on its way, and what every reply gets at the end.

use std::sync::Arc;
use std::time::Instant;

use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, SERVER};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use hyper::body::Incoming;
use weirgate_engine::{Engine, Shaper};
use weirgate_model::Bucket;
use weirgate_model::usage::Outcome;
use weirgate_s3::{Body, Call, Error, ErrorStyle, Payload, Reply, Result};

use super::bill::Bill;
use super::outgoing::Outgoing;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-amz-request-id");
const TIME_TAKEN: HeaderName = HeaderName::from_static("x-amz-req-time-micros");

pub struct Exchange {
    engine: Arc<Engine>,
    pub request_id: Arc<str>,
    pub payload: Payload,
    began: Instant,
    is_head: bool,
    /// The client waits for a `100 Continue` that will not come, since its body is empty.
    waits_in_vain: bool,
    pub error_style: ErrorStyle,
    pub cors_headers: HeaderMap,
    bill: Option<Bill>,
    shaper: Shaper,
}

impl Exchange {
    pub fn begin(engine: Arc<Engine>, number: u64, head: &Parts, body: Incoming) -> Self {
        let payload = Payload::new(body);
        Self {
            request_id: format!("{:016x}{number:016x}", engine.gateway_id()).into(),
            began: Instant::now(),
            is_head: head.method == Method::HEAD,
            waits_in_vain: payload.is_drained() && head.headers.contains_key(EXPECT),
            error_style: ErrorStyle::Xml,
            cors_headers: HeaderMap::new(),
            bill: None,
            shaper: Shaper::default(),
            engine,
            payload,
        }
    }

    /// Settles who pays, and waits for a turn under their limits. `refusal` is the error that the
    /// request is about to get, if it was not authorised.
    pub async fn admit(&mut self, call: &Call<'_>, refusal: Option<&Error>) -> Result<()> {
        let bill = self.bill.insert(match refusal {
            None => Bill::allowed(call),
            Some(error) => {
                Bill::callers(call, (error.code.status() == StatusCode::FORBIDDEN).then_some(Outcome::Denied))
            }
        });
        let payer = match &bill.payer {
            Some(id) if !call.caller.has_account(id) => self.engine.user(id).await?,
            Some(_) => call.caller.account().cloned(),
            None => None,
        };
        let anonymous = call.caller.account().is_none();
        let admitted = self
            .engine
            .admit(payer.as_deref(), bill.bucket.as_deref(), anonymous, call.operation.class())
            .await;
        self.shaper = admitted.inspect_err(|_| *bill = Bill::callers(call, Some(Outcome::Throttled)))?;
        self.payload.pace(self.shaper.clone());
        Ok(())
    }

    pub fn meter_and_shape(mut self, answer: Result<Reply>) -> http::Response<Outgoing> {
        let reply = answer.unwrap_or_else(|error| error.into_reply(self.error_style, &self.request_id));
        let (mut head, mut body) = reply.into_parts();
        let headers = &mut head.headers;
        headers.extend(self.cors_headers);
        headers.insert(SERVER, HeaderValue::from_static("Weirgate"));
        headers.insert(TIME_TAKEN, (self.began.elapsed().as_micros() as u64).into());
        if let Ok(id) = HeaderValue::from_str(&self.request_id) {
            headers.insert(REQUEST_ID, id);
        }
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
            Outgoing::new(body, self.shaper, self.engine, charge, self.payload.received()),
        )
    }
}
