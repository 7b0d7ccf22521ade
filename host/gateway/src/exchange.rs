//! What one request gathers on its way, and what every reply gets at the end.

use std::sync::Arc;

use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, SERVER};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use tokio::sync::oneshot;
use weirgate_api::cors::CorsHeaders;
use weirgate_api::{Admission, Body, Context, EarlyReply, Error, Payload, Reply, Request, Result};
use weirgate_auth::Caller;
use weirgate_engine::{Direction, Engine, Parties, Shaper};
use weirgate_model::changes::RequestNotes;
use weirgate_model::logging::LogSource;
use weirgate_model::usage::Outcome;
use weirgate_model::{Bucket, Operation};
use weirgate_telemetry::Recorder;

use crate::billing::Billing;
use crate::limiter::{MemoryPermit, Slot};
use crate::memory;
use crate::outgoing::Outgoing;
use crate::server_log::{Handled, PendingRecord};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-amz-request-id");
const TIME_TAKEN: HeaderName = HeaderName::from_static("x-amz-req-time-micros");

pub struct Exchange {
    engine: Arc<Engine>,
    pub request_id: Arc<str>,
    pub payload: Payload,
    pub recorder: Recorder,
    is_head: bool,
    is_get: bool,
    /// The client waits for a `100 Continue` that will not come, since its body is empty.
    waits_in_vain: bool,
    cors_headers: CorsHeaders,
    /// Takes the head of a reply that goes out before the request's work is done.
    early_head: Option<oneshot::Sender<Reply>>,
    billing: Option<Billing>,
    notes: Option<Arc<RequestNotes>>,
    /// The bucket that the request names, if it has server access logging.
    log_source: Option<Box<LogSource>>,
    log_record: Option<Box<PendingRecord>>,
    shaper: Shaper,
    slot: Arc<Slot>,
    request_memory: Option<MemoryPermit>,
    reply_memory: Option<MemoryPermit>,
}

impl Exchange {
    pub fn begin(
        engine: Arc<Engine>,
        recorder: Recorder,
        head: &Parts,
        payload: Payload,
        slot: Arc<Slot>,
        early_head: Option<oneshot::Sender<Reply>>,
    ) -> Self {
        // Until it is admitted it counts as waiting, so that throttled requests cannot keep all the slots.
        slot.reset(true);
        Self {
            request_id: recorder.id.text(),
            recorder,
            is_head: head.method == Method::HEAD,
            is_get: head.method == Method::GET,
            waits_in_vain: payload.is_drained() && head.headers.contains_key(EXPECT),
            cors_headers: CorsHeaders::default(),
            early_head,
            billing: None,
            notes: None,
            log_source: None,
            log_record: None,
            shaper: Shaper::default(),
            request_memory: None,
            reply_memory: None,
            engine,
            payload,
            slot,
        }
    }

    /// Notes the caller, the bucket and its CORS headers, and lets the handler reply early.
    pub async fn attach(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.recorder.identified(context.caller.account().map(|user| &user.id), context.bucket.as_deref());
        self.log_source = context.bucket.as_ref().and_then(|bucket| bucket.log_source()).map(Box::new);
        self.notes = (!(self.is_get || self.is_head) || self.log_source.is_some()).then(Arc::default);
        context.notes = self.notes.clone();
        context.note_sender().await?;
        self.cors_headers = context.cors_headers().await?;
        context.early_reply =
            self.early_head.take().map(|sender| Box::new(EarlyReply::new(sender, self.cors_headers.clone())));
        Ok(())
    }

    /// Decides who pays, and waits under their limits. `refusal` is the error that the request is
    /// about to get, if it was not authorised.
    pub async fn admit(
        &mut self,
        context: &Context<'_>,
        admission: Admission,
        refusal: Option<&Error>,
    ) -> Result<()> {
        if admission == Admission::Unmetered {
            return Ok(());
        }
        self.recorder.step("admit");
        let billing = self.billing.insert(match refusal {
            None => Billing::allowed(context),
            Some(error) => {
                let is_denied = error.code.status() == StatusCode::FORBIDDEN;
                Billing::to_caller(context, is_denied.then_some(Outcome::Denied))
            }
        });
        let is_system = || context.caller.user().is_some_and(|user| user.system);
        let payer = match &billing.payer {
            _ if admission == Admission::Exempt && refusal.is_none() && is_system() => None,
            Some(id) if !context.caller.has_account(id) => self.engine.accounts().user(id).await?,
            Some(_) => context.caller.account().cloned(),
            None => None,
        };
        let parties = Parties {
            payer: payer.as_deref(),
            bucket: billing.bucket.as_deref(),
            is_anonymous: context.caller.account().is_none(),
            named: context.bucket.as_deref(),
        };
        let admitted = self.engine.rates().admit(parties, context.operation.class()).await;
        self.recorder.is_throttled = matches!(admitted, Err(weirgate_engine::Error::SlowDown));
        self.shaper =
            admitted.inspect_err(|_| *billing = Billing::to_caller(context, Some(Outcome::Throttled)))?;
        if self.payload.length() != Some(0) {
            self.payload.pace(self.shaper.clone());
        }
        Ok(())
    }

    /// Reserves the memory that reading the body takes. Nobody pays for a request that finds none.
    pub fn reserve_for_request(&mut self, operation: Operation, buffers_upload: bool) -> Result<()> {
        let bytes = memory::of_request(&self.engine, operation, buffers_upload, &self.payload);
        self.request_memory = memory::reserve(&self.slot, bytes).inspect_err(|_| self.billing = None)?;
        let is_coming = !self.payload.is_drained();
        self.slot.reset(is_coming);
        self.slot
            .set_paced(is_coming && self.request_memory.is_some() && self.shaper.is_paced(Direction::In));
        self.recorder.step("handle");
        Ok(())
    }

    /// Trades that memory for what sending `reply` takes.
    pub fn reserve_for_reply(&mut self, reply: Reply) -> Result<Reply> {
        self.request_memory = None;
        if !self.is_head {
            self.reply_memory = memory::reserve_for_reply(&self.slot, reply.body(), self.is_get)
                .inspect_err(|_| self.billing = None)?;
            self.slot.set_paced(self.reply_memory.is_some() && self.shaper.is_paced(Direction::Out));
        }
        Ok(reply)
    }

    /// Tells the logs who has asked, and what has become of objects.
    pub fn log(&mut self, request: &Request, caller: &Caller, operation: Operation, reply: &Reply) {
        self.recorder.signed_by(|| (caller.arn(), caller.access_key().map(ToString::to_string)));
        let Some(notes) = self.notes.take() else { return };
        let changes = notes.take_changes();
        let source = self.log_source.take().map(|source| *source);
        let began = self.recorder.began;
        let handled =
            Handled { request, caller, operation, reply, source, notes: &notes, changes: &changes, began };
        self.log_record = handled.log(&self.engine);
        self.recorder.changed(&changes);
    }

    /// Adds the headers that every reply has. The body is paced as it is sent, and the request is billed when it ends.
    pub fn meter_and_shape(mut self, reply: Reply) -> http::Response<Outgoing> {
        let (mut head, mut body) = reply.into_parts();
        let micros = self.recorder.reply(&head);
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
        if let Some((billing, created)) = self.billing.as_mut().zip(head.extensions.remove::<Arc<Bucket>>()) {
            billing.bucket = Some(created);
        }
        let charge = self.billing.and_then(|billing| billing.into_charge(head.status));
        http::Response::from_parts(
            head,
            Outgoing::new(
                body,
                self.shaper,
                self.engine,
                charge,
                self.payload.received(),
                self.reply_memory,
                (self.recorder, self.log_record),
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
