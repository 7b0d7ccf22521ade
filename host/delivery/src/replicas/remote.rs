//! Signed requests to one bucket of an S3 endpoint, and what its errors mean for a queue.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use md5::{Digest, Md5};
use parking_lot::Mutex;
use percent_encoding::utf8_percent_encode;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::OnceCell;
use weirgate_auth::query::{COMPONENT, PATH};
use weirgate_engine::{Engine, KeyPair};
use weirgate_model::replication::{REPLICA_HEADER, Site};
use weirgate_model::{Timestamp, bounds};
use weirgate_net::{Body, Client, EgressGuard, Trust, whole};

use crate::context::Context;
use crate::outcome::Fault;

const IDLE_TIMEOUT: Duration = Duration::from_secs(bounds::REPLICA_IDLE_SECONDS);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// Tried first. A store that minds the region names its own in the refusal.
const USUAL_REGION: &str = "us-east-1";

/// Errors with a status of 400 to 499 that are about the destination, and not about one object.
const GENERAL_ERRORS: &str = "AccountProblem AllAccessDisabled AuthorizationHeaderMalformed BadDigest \
    ExpiredToken IncompleteBody InvalidAccessKeyId InvalidBucketName InvalidRegion NoSuchBucket NoSuchUpload \
    OperationAborted QuotaExceeded RequestTimeTooSkewed RequestTimeout SignatureDoesNotMatch SlowDown \
    UserSuspended XMinioAdminBucketQuotaExceeded";

/// Those of them that one object can get while others pass.
const AMBIGUOUS_ERRORS: &str =
    "BadDigest IncompleteBody NoSuchUpload OperationAborted RequestTimeout SignatureDoesNotMatch";

pub struct Remote {
    engine: Arc<Engine>,
    client: Client,
    /// The bucket's URL, in path style.
    base: String,
    keys: KeyPair,
    region: Mutex<String>,
    /// Whether it signs every Unicode space in a header as a plain one, as MinIO does.
    folds_spaces: OnceCell<bool>,
}

pub struct S3Request {
    request: http::request::Builder,
    /// The path below the bucket, and the query.
    target: String,
    body: Body,
    body_sha256: String,
    idle_timeout: Duration,
}

pub enum Failure {
    Answered {
        status: StatusCode,
        code: String,
        message: String,
    },
    /// The right one has been learnt, so the task can be run again.
    WrongRegion,
    Unanswered(weirgate_net::Error),
    /// The destination has a later change of the key.
    Superseded,
    /// The destination does not keep the key as it is.
    Renamed,
    Other(Fault),
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct ErrorDocument {
    code: String,
    message: String,
    region: Option<String>,
}

impl S3Request {
    pub fn new(method: Method, key: &str) -> Self {
        Self {
            request: Request::builder().method(method),
            target: utf8_percent_encode(key, PATH).to_string(),
            body: whole(""),
            body_sha256: weirgate_auth::sha256_hex(b""),
            idle_timeout: IDLE_TIMEOUT,
        }
    }

    pub fn parameter(self, name: &str, value: &str) -> Self {
        let joint = if self.target.contains('?') { '&' } else { '?' };
        Self {
            target: format!("{}{joint}{name}={}", self.target, utf8_percent_encode(value, COMPONENT)),
            ..self
        }
    }

    pub fn header(self, name: &str, value: impl AsRef<[u8]>) -> Self {
        Self { request: self.request.header(name, value.as_ref()), ..self }
    }

    /// Tells a Weirgate at the other end that this repeats a change made at `time`.
    pub fn made_at(self, time: Timestamp) -> Self {
        self.header(REPLICA_HEADER, time.micros().to_string())
    }

    pub fn with_idle_timeout(self, idle_timeout: Duration) -> Self {
        Self { idle_timeout, ..self }
    }

    pub fn document(self, xml: String) -> Self {
        let length = xml.len() as u64;
        let md5 = Md5::digest(&xml);
        let body_sha256 = weirgate_auth::sha256_hex(xml.as_bytes());
        Self { body_sha256, ..self.stream(whole(xml), length, md5.into()) }
    }

    /// The signature covers the MD5, which the destination holds the data to.
    pub fn stream(self, body: Body, length: u64, md5: [u8; 16]) -> Self {
        let call = self
            .header(CONTENT_LENGTH.as_str(), length.to_string())
            .header("content-md5", STANDARD.encode(md5));
        Self { body, body_sha256: "UNSIGNED-PAYLOAD".into(), ..call }
    }
}

impl Remote {
    pub async fn open(context: &Context, site: &Site, bucket: &str) -> Result<Self, Fault> {
        let engine = context.engine.clone();
        let (url, guard, access_key, secret) = match site {
            Site::Remote { url, access_key, secret } => {
                (url, context.egress_policy.guard.clone(), access_key, secret.clone())
            }
            Site::Local { access_key } => {
                let key = engine.accounts().signer(access_key).await?.map(|signer| signer.key);
                let gone = || {
                    Fault::Down("InvalidAccessKeyId: the key that set up this replication is revoked".into())
                };
                (&context.own_url, EgressGuard::unrestricted(), access_key, key.ok_or_else(gone)?.secret)
            }
        };
        Ok(Self {
            client: Client::new(guard, Trust::system()),
            base: format!("{url}/{}", utf8_percent_encode(bucket, COMPONENT)),
            keys: KeyPair { access_key: access_key.clone(), secret_key: engine.secrets().reveal(&secret)? },
            region: Mutex::new(USUAL_REGION.into()),
            folds_spaces: OnceCell::new(),
            engine,
        })
    }

    pub async fn send(&self, call: S3Request) -> Result<Response<Bytes>, Failure> {
        let mut values = call.request.headers_ref().into_iter().flat_map(|headers| headers.values());
        let folds = values.any(|value| with_plain_spaces(value).is_some())
            && *self.folds_spaces.get_or_try_init(|| self.learn_folding()).await?;
        self.exchange(call, folds).await
    }

    /// Whether the destination is there, knows the bucket and accepts the keys.
    pub async fn is_up(&self) -> bool {
        self.exchange(probe(), false).await.err().is_none_or(|failure| failure.is("AccessDenied"))
    }

    async fn learn_folding(&self) -> Result<bool, Failure> {
        let trial = |folds| async move {
            match self.exchange(probe().header("x-amz-meta-trial", "narrow\u{202f}space"), folds).await {
                Err(failure) if !failure.is_client_error() || failure.is("SignatureDoesNotMatch") => {
                    Err(failure)
                }
                _ => Ok(folds),
            }
        };
        match trial(false).await {
            Err(failure) if failure.is("SignatureDoesNotMatch") => trial(true).await,
            outcome => outcome,
        }
    }

    async fn exchange(&self, call: S3Request, folds_spaces: bool) -> Result<Response<Bytes>, Failure> {
        let unfit = |cause: &dyn std::fmt::Display| {
            Failure::Other(Fault::Refused(format!("S3 cannot carry this: {cause}")))
        };
        let request = call.request.uri(format!("{}/{}", self.base, call.target)).body(call.body);
        let (mut head, body) = request.map_err(|cause| unfit(&cause))?.into_parts();
        if head.method == Method::POST {
            head.headers.entry(CONTENT_LENGTH).or_insert(0.into());
        }
        let region = self.region.lock().clone();
        let deletes = head.method == Method::DELETE;
        let as_given = folds_spaces.then(|| head.headers.clone());
        for value in head.headers.values_mut().filter(|_| folds_spaces) {
            *value = with_plain_spaces(value).unwrap_or_else(|| value.clone());
        }
        weirgate_auth::sign(&mut head, &call.body_sha256, &self.keys, &region, self.engine.now())
            .map_err(|cause| unfit(&cause))?;
        head.headers.extend(as_given.unwrap_or_default());
        let reply = self.client.send(Request::from_parts(head, body), call.idle_timeout).await;
        let reply = reply.map_err(Failure::Unanswered)?;
        let status = reply.status();
        // A completion can fail after its 200 has been sent.
        let ErrorDocument { code, message, region: wanted } = read_xml(&reply).unwrap_or_default();
        if status.is_success()
            && code.is_empty()
            && (status == StatusCode::NO_CONTENT || is_from_s3(&reply, deletes))
        {
            return Ok(reply);
        }
        let in_header = reply.headers().get("x-amz-bucket-region").and_then(|name| name.to_str().ok());
        let is_name = |name: &String| {
            (1..=64).contains(&name.len())
                && name.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c))
        };
        if let Some(wanted) =
            wanted.or(in_header.map(Into::into)).filter(is_name).filter(|wanted| *wanted != region)
        {
            *self.region.lock() = wanted;
            return Err(Failure::WrongRegion);
        }
        if code == "PreconditionFailed" {
            return Err(Failure::Superseded);
        }
        Err(Failure::Answered { status, code, message })
    }
}

/// A request that changes nothing.
fn probe() -> S3Request {
    S3Request::new(Method::GET, "").parameter("location", "").with_idle_timeout(PROBE_TIMEOUT)
}

/// `None` if the value has no space beyond ASCII's.
fn with_plain_spaces(value: &HeaderValue) -> Option<HeaderValue> {
    let is_wide_space = |c: char| c.is_whitespace() && !c.is_ascii();
    let chunks = || value.as_bytes().utf8_chunks();
    if !chunks().any(|chunk| chunk.valid().contains(is_wide_space)) {
        return None;
    }
    let mut folded = Vec::new();
    for chunk in chunks() {
        folded.extend(chunk.valid().replace(is_wide_space, " ").bytes());
        folded.extend(chunk.invalid());
    }
    HeaderValue::from_bytes(&folded).ok()
}

pub fn read_xml<T: DeserializeOwned>(reply: &Response<Bytes>) -> Result<T, Failure> {
    let document =
        str::from_utf8(reply.body()).ok().and_then(|text| quick_xml::de::from_str(text.trim_start()).ok());
    document.ok_or_else(|| Failure::Other(Fault::Down("the endpoint does not answer as S3 does".into())))
}

impl Failure {
    pub fn refused(why: impl Into<String>) -> Self {
        Self::Other(Fault::Refused(why.into()))
    }

    pub fn is_superseded(&self) -> bool {
        matches!(self, Self::Superseded)
    }

    /// Whether it may as well be the object's fault as the destination's.
    pub fn is_ambiguous(&self) -> bool {
        match self {
            Self::Unanswered(_) => true,
            Self::Answered { status, code, .. } => {
                matches!(status.as_u16(), 200 | 500 | 502 | 504)
                    || (code.is_empty() && matches!(status.as_u16(), 301 | 400 | 403 | 404 | 408))
                    || AMBIGUOUS_ERRORS.split(' ').any(|ambiguous| ambiguous == code)
            }
            _ => false,
        }
    }

    pub fn is(&self, wanted: &str) -> bool {
        matches!(self, Self::Answered { code, .. } if code == wanted)
    }

    pub fn is_client_error(&self) -> bool {
        matches!(self, Self::Answered { status, code, .. } if status.is_client_error() && !code.is_empty())
    }

    pub fn into_fault(self) -> Fault {
        match self {
            Self::Other(fault) => fault,
            Self::Unanswered(cause) => cause.into(),
            Self::Superseded => Fault::Refused("the destination has a later change of its own".into()),
            Self::Renamed => Fault::Refused("the destination stores this key under another name".into()),
            Self::WrongRegion => Fault::Down("the destination keeps naming another region".into()),
            Self::Answered { status, code, .. } if code.is_empty() && !is_about_size(status) => {
                Fault::Down(format!("the endpoint answered {status}, and not as S3 does"))
            }
            Self::Answered { status, code, message } => {
                let of_object = (status.is_client_error() && status != StatusCode::TOO_MANY_REQUESTS)
                    || status == StatusCode::NOT_IMPLEMENTED;
                let why = format!("the destination answered {} {code}: {message:.160}", status.as_u16());
                if of_object && !GENERAL_ERRORS.split(' ').any(|general| general == code) {
                    Fault::Refused(why)
                } else {
                    Fault::Down(why)
                }
            }
        }
    }
}

/// A web server at a mistyped address may answer 200 to anything.
fn is_from_s3(reply: &Response<Bytes>, deletes: bool) -> bool {
    if deletes {
        return reply.headers().contains_key("x-amz-request-id");
    }
    let kind = reply.headers().get(http::header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
    reply.body().is_empty()
        || reply.body().trim_ascii().starts_with(b"<") && kind.is_none_or(|kind| !kind.contains("html"))
}

/// What a proxy in front of the destination says of one request.
fn is_about_size(status: StatusCode) -> bool {
    matches!(status.as_u16(), 413 | 414 | 431)
}

impl From<weirgate_engine::Error> for Failure {
    fn from(error: weirgate_engine::Error) -> Self {
        Self::Other(error.into())
    }
}
