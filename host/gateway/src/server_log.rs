//! The records that one request adds to the server access logs of the buckets that it touches.

use std::sync::atomic::Ordering;
use std::time::Instant;

use weirgate_api::{Reply, Request, TlsVersion};
use weirgate_auth::Caller;
use weirgate_engine::Engine;
use weirgate_model::changes::{ChangeKind, ObjectChange, RequestNotes};
use weirgate_model::logging::{LogRecord, LogSource};
use weirgate_model::{Operation, Timestamp, bounds};

/// Parameters whose values a log shows. Any other's could be a signature, a token or a key.
#[rustfmt::skip]
const SHOWN: &[&str] = &[
    "delimiter", "encoding-type", "end_marker", "fetch-owner", "format", "key-marker", "limit", "list-type",
    "marker", "max-keys", "max-parts", "max-uploads", "multipart-manifest", "partNumber", "prefix", "start-after",
    "uploadId", "version-id-marker", "versionId", "x-id",
];

/// What is known of a request once it has been handled.
pub struct Handled<'a> {
    pub request: &'a Request,
    pub caller: &'a Caller,
    pub operation: Operation,
    pub reply: &'a Reply,
    /// The bucket that it names, if that has logging.
    pub source: Option<LogSource>,
    pub notes: &'a RequestNotes,
    pub changes: &'a [ObjectChange],
    pub began: Instant,
}

/// The request's own record waits for the end of its reply.
pub struct PendingRecord {
    source: LogSource,
    record: LogRecord,
    began: Instant,
}

impl Handled<'_> {
    pub fn log(self, engine: &Engine) -> Option<Box<PendingRecord>> {
        let copied = self.notes.copied.get();
        if self.source.is_none() && copied.is_none() && self.changes.iter().all(|change| change.log.is_none())
        {
            return None;
        }
        let mut record = self.record(engine.now());
        if let Some((source, key)) = copied {
            let operation = format!("REST.COPY.{}_GET", self.operation.logged_resource());
            let read = LogRecord { operation, key: Some(key.clone()), version: None, ..record.clone() };
            engine.server_logs().add(source, &read);
        }
        for ObjectChange { kind, bucket, log, version, size } in self.changes {
            let Some((source, (key, version))) = log.as_ref().zip(version.as_ref()) else { continue };
            let is_named = self.source.as_ref().is_some_and(|named| named.bucket == *bucket)
                && (record.key.as_ref() == Some(key) || self.operation == Operation::PostObject);
            let object_size = (*kind != ChangeKind::Marked).then_some(*size);
            let change = LogRecord {
                key: Some(key.clone()),
                version: Some(version.to_string()),
                object_size,
                ..record.clone()
            };
            if is_named {
                record = change;
            } else {
                let operation = match kind {
                    // Ceph's name for one key of many.
                    ChangeKind::Deleted | ChangeKind::Marked => "REST.POST.DELETE_MULTI_OBJECT".into(),
                    _ => "REST.PUT.OBJECT".into(),
                };
                engine.server_logs().add(source, &LogRecord { operation, ..change });
            }
        }
        Some(Box::new(PendingRecord { source: self.source?, record, began: self.began }))
    }

    fn record(&self, now: Timestamp) -> LogRecord {
        let Self { request, operation, reply, .. } = *self;
        let asked = |name| request.header(name).map(|text| cut(text, bounds::LOGGED_TEXT_BYTES));
        let answered = |name| reply.headers().get(name).and_then(|value| value.to_str().ok());
        let signing = weirgate_api::signing(request).filter(|_| !matches!(self.caller, Caller::Anonymous));
        let style = if request.is_website { "WEBSITE" } else { "REST" };
        let method = cut(request.method.as_str(), bounds::LOGGED_TEXT_BYTES);
        // Swift has a method of its own for what is a PUT in S3.
        let logged_method = if method == "COPY" { "PUT" } else { &method };
        let object_size = match (operation, answered("content-range")) {
            (Operation::GetObject | Operation::HeadObject, _) if !reply.status().is_success() => None,
            (_, Some(range)) => range.rsplit('/').next().and_then(|size| size.parse().ok()),
            (Operation::GetObject | Operation::HeadObject, None) => {
                answered("content-length").and_then(|size| size.parse().ok()).or(Some(reply.body().length))
            }
            _ => None,
        };
        let sets_acl = matches!(operation, Operation::PutBucketAcl | Operation::PutObjectAcl)
            || request.header("x-amz-acl").is_some_and(|acl| acl != "bucket-owner-full-control");
        let elapsed = self.began.elapsed();
        LogRecord {
            time: Timestamp::from_micros(now.micros().saturating_sub(elapsed.as_micros() as u64)),
            address: Some(request.peer.address),
            requester: self.caller.user().map(|user| user.id.to_string()).or_else(|| self.caller.arn()),
            request_id: Some(request.id.to_string()),
            operation: format!("{style}.{logged_method}.{}", operation.logged_resource()),
            key: request.key.as_ref().map(ToString::to_string),
            request_line: Some(format!(
                "{method} {} HTTP/1.1",
                cut(&target(request), bounds::LOGGED_PATH_BYTES)
            )),
            status: Some(reply.status().as_u16()),
            error: answered("x-amz-err-code").map(String::from),
            object_size,
            turnaround_millis: Some(elapsed.as_millis() as u64),
            referer: asked("referer"),
            user_agent: asked("user-agent"),
            version: request.version().ok().flatten().map(|version| version.to_string()),
            signature_version: signing.map(|(_, is_v4)| if is_v4 { "SigV4" } else { "SigV2" }),
            auth_type: signing
                .map(|(kind, _)| if kind == "REST-HEADER" { "AuthHeader" } else { "QueryString" }),
            host: asked("host"),
            tls_version: request.peer.tls.map(|version| match version {
                TlsVersion::V1_2 => "TLSv1.2",
                TlsVersion::V1_3 => "TLSv1.3",
            }),
            acl_required: sets_acl || self.notes.acl_required.load(Ordering::Relaxed),
            ..LogRecord::default()
        }
    }
}

impl PendingRecord {
    pub fn end(mut self, engine: &Engine, bytes_sent: u64) {
        self.record.bytes_sent = (bytes_sent > 0).then_some(bytes_sent);
        self.record.total_millis = Some(self.began.elapsed().as_millis() as u64);
        engine.server_logs().add(&self.source, &self.record);
    }
}

/// The path and the query, without any value that could be a secret.
fn target(request: &Request) -> String {
    let Some(query) = request.uri.query() else { return request.uri.path().into() };
    let parameters = query.split('&').map(|parameter| match parameter.split_once('=') {
        Some((name, value)) if !value.is_empty() && !SHOWN.contains(&name) => format!("{name}=XXXX"),
        _ => parameter.into(),
    });
    format!("{}?{}", request.uri.path(), parameters.collect::<Vec<_>>().join("&"))
}

fn cut(text: &str, most: usize) -> String {
    text[..text.floor_char_boundary(most)].into()
}
