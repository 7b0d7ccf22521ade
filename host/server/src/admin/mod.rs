//! Requests that are not S3's: those that go to a plugin, and the API that manages plugins.

mod management;
pub mod options;

use std::sync::Arc;

use weirgate_model::{Bucket, Operation};
use weirgate_runtime::{Access, Address, Failure, MANAGEMENT_PATH, Plugins, ReplyBody, Route};
use weirgate_s3::{Body, Call, Code, Error, Payload, Reply, Request, Result};

/// The largest body that a plugin is given.
const MAX_BODY: usize = 1 << 20;

pub enum Destination {
    Management,
    Plugin(Route),
}

/// Only [`Destination::authorize`] makes one.
pub struct Authorized {
    destination: Destination,
    bucket: Option<Arc<Bucket>>,
}

impl Destination {
    /// None for a request that is S3's.
    pub fn of(request: &Request, plugins: &Plugins) -> Option<Self> {
        if request.is_website || request.method == http::Method::OPTIONS {
            return None;
        }
        let path = Some(request.uri.path()).filter(|_| !request.bucket_in_host);
        let rest = path.and_then(|path| path.strip_prefix(MANAGEMENT_PATH));
        if rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/')) {
            return Some(Self::Management);
        }
        let (has_bucket, has_key) = (request.bucket.is_some(), request.key.is_some());
        plugins
            .route(Address { path, has_bucket, has_key, query: request.uri.query().unwrap_or_default() })
            .map(Self::Plugin)
    }

    /// What the request is limited and counted as.
    pub fn operation(&self, request: &Request) -> Operation {
        match self.access(request) {
            Ok(Access::Bucket(_)) => Operation::UnknownOnBucket,
            _ => Operation::other(request.method.as_str()),
        }
    }

    /// What version 2 of the signature covers, besides S3's own subresources.
    pub fn subresources(&self) -> &[String] {
        match self {
            Self::Management => &[],
            Self::Plugin(route) => route.subresource(),
        }
    }

    /// Decides before the body is read. It leaves `call` a bucket only if that bucket let the
    /// caller in, since its owner pays for the call.
    pub fn authorize(self, call: &mut Call) -> Result<Authorized> {
        let on_bucket = matches!(&self, Self::Plugin(route) if route.is_on_bucket());
        let admitted = self.access(call.request).is_ok_and(|access| {
            access.admits(call.caller, |operation| on_bucket && call.permit_on_bucket(operation).is_ok())
        });
        let bucket = call.bucket.take().filter(|_| on_bucket);
        let access =
            self.access(call.request).map_err(|failure| match failure.status().is_server_error() {
                true => Code::NotImplemented.because(failure.message),
                false => Code::MethodNotAllowed.because(failure.message),
            })?;
        let bucket_decides = matches!(access, Access::Bucket(_));
        if on_bucket && bucket.is_none() && (admitted || bucket_decides) {
            return Err(weirgate_engine::Error::NoSuchBucket.into());
        }
        if !admitted {
            return Err(Code::AccessDenied.because(format!("Access Denied: this route's access is {access}")));
        }
        call.bucket = bucket.clone().filter(|_| bucket_decides);
        Ok(Authorized { destination: self, bucket })
    }

    fn access(&self, request: &Request) -> Result<&Access, Failure> {
        match self {
            Self::Management => Ok(&Access::System),
            Self::Plugin(route) => route.access(request.method.as_str()),
        }
    }
}

impl Authorized {
    pub async fn handle(
        self,
        plugins: &Plugins,
        call: &Call<'_>,
        id: &str,
        payload: &mut Payload,
    ) -> Result<Reply> {
        let Destination::Plugin(route) = self.destination else {
            return management::handle(plugins, call, payload).await;
        };
        let request = weirgate_runtime::Request {
            id: id.to_owned(),
            caller: call.caller.clone(),
            method: call.request.method.clone(),
            uri: call.request.uri.clone(),
            headers: call.request.headers.clone(),
            bucket: self.bucket.map(|bucket| bucket.address.clone()),
            body: payload.collect(MAX_BODY).await?.into(),
        };
        let answer = match plugins.call(route, request).await {
            Ok(answer) => answer,
            Err(failure) => {
                return Ok(Error::render(failure.status(), &failure.code(), &failure.message, id));
            }
        };
        let mut reply = Reply::new(match answer.body {
            ReplyBody::Whole(bytes) => Body { length: bytes.len() as u64, first: bytes, rest: None },
            ReplyBody::Streamed { length, pieces } => Body { length, rest: Some(pieces), ..Body::default() },
        });
        (*reply.status_mut(), *reply.headers_mut()) = (answer.status, answer.headers);
        Ok(reply)
    }
}
