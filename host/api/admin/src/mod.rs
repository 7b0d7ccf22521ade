//! Requests that are not S3's: those that go to a plugin, and the API that manages plugins.

mod audit;
pub mod management;
pub mod operator;
pub mod options;
mod upkeep;

use std::sync::Arc;

use weirgate_maintenance::Maintenance;
use weirgate_model::{Bucket, BucketAddress, Operation, bounds};
use weirgate_runtime::{
    Access, Address, ErrorFormat, Failure, MANAGEMENT_PATH, Metered, Plugins, ReplyBody, Route,
};
use weirgate_s3::{Action, Body, Call, Code, ErrorStyle, Payload, Reply, Request, Result};

pub const ADMIN: &str = "admin";

pub enum Destination {
    Management,
    /// With the path as the plugin knows it, where the request has another.
    Plugin(Route, Option<String>),
}

/// Only [`Destination::authorize`] makes one.
pub struct Authorized {
    destination: Destination,
    bucket: Option<Arc<Bucket>>,
    permitted: Option<Operation>,
}

/// Finds the requests that are not S3's.
pub struct Admin {
    pub plugins: Plugins,
    pub maintenance: Arc<Maintenance>,
    /// The first path segment under which the plugins' `/admin` is served.
    pub prefix: String,
}

impl Admin {
    /// None for a request that is S3's.
    pub fn destination(&self, request: &Request) -> Option<Destination> {
        if request.is_website || request.method == http::Method::OPTIONS {
            return None;
        }
        let (path, root) = (request.uri.path(), request.bucket.as_deref().unwrap_or_default());
        let renamed = match request.bucket_in_host {
            // An S3 client may take a reserved name for a bucket, and put it in the host name.
            true => BucketAddress::RESERVED.contains(&root).then(|| format!("/{root}{path}")),
            false if root == self.prefix && root != ADMIN => {
                path.get(1 + root.len()..).map(|rest| format!("/{ADMIN}{rest}"))
            }
            false => None,
        };
        let moved_away = root == ADMIN && self.prefix != ADMIN;
        let path = renamed.as_deref().or((!request.bucket_in_host).then_some(path)).filter(|_| !moved_away);
        let rest = path.and_then(|path| path.strip_prefix(MANAGEMENT_PATH));
        if rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/')) {
            return Some(Destination::Management);
        }
        let (has_bucket, has_key, query) =
            (request.bucket.is_some(), request.key.is_some(), request.uri.query().unwrap_or_default());
        let route = self.plugins.route(Address { path, has_bucket, has_key, query })?;
        Some(Destination::Plugin(route, renamed))
    }

    pub fn destination_of(&self, action: &Action) -> Result<Destination> {
        let unknown = || Code::InvalidAction.because(format!("there is no action '{:.128}'", action.name));
        Ok(Destination::Plugin(self.plugins.route_action(&action.name).ok_or_else(unknown)?, None))
    }
}

impl Destination {
    /// What the request is limited and counted as.
    pub fn operation(&self, request: &Request) -> Operation {
        match (self.access(request), self.metered()) {
            (Ok(Access::Bucket(operation)), _) if weirgate_s3::route(request) == *operation => *operation,
            (Ok(Access::Bucket(_)), _) => Operation::UnknownOnBucket,
            (Ok(_), Metered::UsageRead) => Operation::ReadUsage,
            _ => Operation::other(request.method.as_str()),
        }
    }

    pub fn metered(&self) -> Metered {
        match self {
            Self::Management => Metered::Admin,
            Self::Plugin(route, _) => route.manifest().metered,
        }
    }

    /// How the gateway's own errors are to look.
    pub fn error_style(&self, request: &Request) -> ErrorStyle {
        let accepts_xml = || request.header("accept").is_some_and(|types| types.contains("/xml"));
        let wants_xml = request.query.get("format").map_or_else(accepts_xml, |format| format == "xml");
        match self {
            Self::Plugin(route, _) if route.is_action() => ErrorStyle::Action,
            Self::Plugin(route, _) if route.manifest().errors == ErrorFormat::Json && !wants_xml => {
                ErrorStyle::Json
            }
            _ => ErrorStyle::Xml,
        }
    }

    /// What version 2 of the signature covers, besides S3's own subresources.
    pub fn subresources(&self) -> &[String] {
        match self {
            Self::Management => &[],
            Self::Plugin(route, _) => route.subresource(),
        }
    }

    /// Decides before the body is read. It leaves `call` a bucket only if that bucket let the
    /// caller in, since its owner pays for the call.
    pub fn authorize(self, call: &mut Call) -> Result<Authorized> {
        let on_bucket = matches!(&self, Self::Plugin(route, _) if route.is_on_bucket());
        let admitted = self.access(call.request).is_ok_and(|access| {
            access.admits(call.caller, |operation| on_bucket && call.permit_on_bucket(operation).is_ok())
        });
        let bucket = call.bucket.take().filter(|_| on_bucket);
        let access =
            self.access(call.request).map_err(|failure| match failure.status().is_server_error() {
                true => Code::NotImplemented.because(failure.message),
                false => Code::MethodNotAllowed.because(failure.message),
            })?;
        let permitted = if let Access::Bucket(operation) = access { Some(*operation) } else { None };
        let bucket_decides = permitted.is_some();
        if on_bucket && bucket.is_none() && (admitted || bucket_decides) {
            return Err(weirgate_engine::Error::NoSuchBucket.into());
        }
        if !admitted {
            return Err(Code::AccessDenied.because(format!("Access Denied: this route's access is {access}")));
        }
        call.bucket = bucket.clone().filter(|_| bucket_decides);
        Ok(Authorized { destination: self, bucket, permitted })
    }

    fn access(&self, request: &Request) -> Result<&Access, Failure> {
        match self {
            Self::Management => Ok(&Access::System),
            Self::Plugin(route, _) => route.access(request.method.as_str()),
        }
    }
}

impl Authorized {
    pub async fn handle(
        self,
        plugins: &Plugins,
        maintenance: &Maintenance,
        call: &Call<'_>,
        id: &str,
        payload: &mut Payload,
    ) -> Result<Reply> {
        let style = self.destination.error_style(call.request);
        let Destination::Plugin(route, path) = self.destination else {
            return management::handle(plugins, maintenance, call, id, payload).await;
        };
        let query = call.request.uri.query().unwrap_or_default();
        let renamed = path.and_then(|path| format!("{path}?{query}").parse().ok());
        let request = weirgate_runtime::Request {
            id: id.to_owned(),
            caller: call.caller.clone(),
            facts: call.facts_of_connection(),
            method: call.request.method.clone(),
            uri: renamed.unwrap_or_else(|| call.request.uri.clone()),
            headers: call.request.headers.clone(),
            bucket: self.bucket.map(|bucket| bucket.address.clone()),
            permitted: self.permitted,
            is_confidential: call.request.peer.is_confidential,
            body: payload.collect(bounds::plugin::BODY_BYTES).await?.into(),
        };
        let answer = match plugins.call(route, request).await {
            Ok(answer) => answer,
            Err(failure) => {
                return Ok(style.render(failure.status(), &failure.code(), &failure.message, id));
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
