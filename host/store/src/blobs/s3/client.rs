//! Making the client of an S3 store, in one of the dialects that stores speak.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::Method;
use http::header::{HeaderValue, USER_AGENT};
use http_body_util::BodyExt;
use md5::{Digest, Md5};
use object_store::aws::{AmazonS3Builder, Checksum};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody,
    HttpService,
};
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};
use weirgate_net::{Client, Timeouts, Trust};

use super::S3Store;
use crate::{Error, Result};

const TIMEOUTS: Timeouts = Timeouts {
    connect: Duration::from_secs(3),
    // Shorter than the 20 seconds after which Amazon closes an idle connection.
    idle: Duration::from_secs(15),
};
const AGENT: &str = concat!("weirgate/", env!("CARGO_PKG_VERSION"));

#[derive(Debug, Clone, Copy)]
pub struct Dialect {
    pub integrity: Integrity,
    pub deletes_in_bulk: bool,
}

impl Dialect {
    /// What every store understands.
    pub const PLAIN: Self = Self { integrity: Integrity::ReadBack, deletes_in_bulk: false };
}

/// How an upload that is changed on its way gets noticed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Integrity {
    Crc64,
    /// That of the signature.
    Sha256,
    Md5,
    /// The store compares nothing, so the gateway does.
    ReadBack,
}

/// The clients of one store share their connections. Their paths start below the prefix.
pub struct Clients<'a> {
    store: &'a S3Store,
    http: Client,
}

impl<'a> Clients<'a> {
    pub fn new(store: &'a S3Store) -> Result<Self> {
        // The keys go into headers, and the client panics on what a header cannot hold.
        let fits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        if !fits(&store.access_key) || !fits(&store.region) {
            return Err(Error::Unusable("the blob store's access key and region must be plain ASCII".into()));
        }
        Ok(Self { store, http: Client::direct(Trust::system(), TIMEOUTS) })
    }

    pub fn make(&self, dialect: Dialect) -> object_store::Result<Arc<dyn ObjectStore>> {
        self.build(dialect, false)
    }

    /// For the trial: it flips a bit of each upload, after its checksum has been computed.
    pub fn make_corrupting(&self, dialect: Dialect) -> object_store::Result<Arc<dyn ObjectStore>> {
        self.build(dialect, true)
    }

    fn build(&self, dialect: Dialect, corrupts: bool) -> object_store::Result<Arc<dyn ObjectStore>> {
        let store = self.store;
        let backoff = BackoffConfig {
            init_backoff: Duration::from_millis(50),
            max_backoff: Duration::from_millis(500),
            base: 3.0,
        };
        let adds_md5 = dialect.integrity == Integrity::Md5;
        let builder = AmazonS3Builder::new()
            .with_endpoint(store.endpoint.to_string())
            .with_bucket_name(&store.location.bucket)
            .with_region(&store.region)
            .with_access_key_id(&store.access_key)
            .with_secret_access_key(store.secret_key.expose())
            .with_http_connector(Transport { http: self.http.clone(), adds_md5, corrupts })
            .with_retry(RetryConfig { backoff, max_retries: 3, retry_timeout: Duration::from_secs(10) })
            .with_disable_bulk_delete(!dialect.deletes_in_bulk);
        let builder = match dialect.integrity {
            Integrity::Crc64 => {
                builder.with_unsigned_payload(true).with_checksum_algorithm(Checksum::CRC64NVME)
            }
            Integrity::Md5 => builder.with_unsigned_payload(true),
            Integrity::Sha256 | Integrity::ReadBack => builder,
        };
        Ok(Arc::new(PrefixStore::new(builder.build()?, store.location.prefix.as_str())))
    }
}

/// Takes requests that are signed already. `Content-MD5` need not be signed, and the client cannot send it.
#[derive(Debug, Clone)]
struct Transport {
    http: Client,
    adds_md5: bool,
    corrupts: bool,
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if self.adds_md5 && request.method() == Method::PUT {
            let mut body = request.body().clone();
            let mut md5 = Md5::new();
            while let Some(frame) = body.frame().await {
                frame?.data_ref().into_iter().for_each(|bytes| md5.update(bytes));
            }
            let value = HeaderValue::try_from(BASE64_STANDARD.encode(md5.finalize()));
            request.headers_mut().insert("content-md5", value.expect("base64 is plain ASCII"));
        }
        if self.corrupts && request.method() == Method::PUT {
            let mut bytes = request.body().clone().collect().await?.to_bytes().to_vec();
            bytes.iter_mut().take(1).for_each(|byte| *byte ^= 1);
            *request.body_mut() = bytes.into();
        }
        request.headers_mut().entry(USER_AGENT).or_insert(HeaderValue::from_static(AGENT));
        let request = request.map(|body| body.map_err(io::Error::other).boxed_unsync());
        match self.http.stream(request).await {
            Ok(reply) => Ok(reply.map(|body| HttpResponseBody::new(body.map_err(classify::<hyper::Error>)))),
            Err(cause) if cause.is_connect() => Err(HttpError::new(HttpErrorKind::Connect, cause)),
            Err(cause) => Err(classify(cause)),
        }
    }
}

/// The kind of an error tells `object_store` whether it may send the request again.
fn classify<E: std::error::Error + Send + Sync + 'static>(error: E) -> HttpError {
    let first: &(dyn std::error::Error + 'static) = &error;
    let kind = std::iter::successors(Some(first), |&cause| cause.source()).find_map(kind_of);
    HttpError::new(kind.unwrap_or(HttpErrorKind::Unknown), error)
}

fn kind_of(cause: &(dyn std::error::Error + 'static)) -> Option<HttpErrorKind> {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, TimedOut, UnexpectedEof};

    if let Some(cause) = cause.downcast_ref::<hyper::Error>() {
        let was_cut_off = cause.is_closed() || cause.is_incomplete_message() || cause.is_body_write_aborted();
        return was_cut_off.then_some(HttpErrorKind::Request);
    }
    match cause.downcast_ref::<io::Error>()?.kind() {
        TimedOut => Some(HttpErrorKind::Timeout),
        BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof => Some(HttpErrorKind::Interrupted),
        _ => None,
    }
}
