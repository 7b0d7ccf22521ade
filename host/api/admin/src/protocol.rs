//! Which requests are the admin API's, and its part in each step of the pipeline.

use std::ops::Deref;
use std::sync::Arc;

use async_trait::async_trait;
use weirgate_api::{
    Action, Admission, Body, Code, Context, ErrorStyle, Payload, Protocol, Reply, Result, signature,
};
use weirgate_auth::{Authenticator, Caller};
use weirgate_engine::Engine;
use weirgate_maintenance::Maintenance;
use weirgate_model::{Bucket, BucketAddress, Operation, bounds};
use weirgate_runtime::{
    Access, Address, ErrorFormat, Failure, MANAGEMENT_PATH, Metered, Plugins, ReplyBody, Route,
};

use crate::access::{self, Permit};
use crate::commands::{CATALOG_PATH, PLUGIN_HEADER};
use crate::management;

pub const ADMIN: &str = "admin";

pub struct Admin {
    pub plugins: Plugins,
    pub maintenance: Arc<Maintenance>,
    /// The first path segment under which the plugins' `/admin` is served.
    pub prefix: String,
}

pub enum Destination {
    /// The native part of the management API.
    Management,
    /// With the path as the plugin knows it, where the request has another.
    Plugin(Route, Option<String>),
    /// The list of the caller's commands and pages.
    Catalog,
    /// It was made for a plugin that would not get it.
    Misdirected,
}

pub struct Request {
    pub head: weirgate_api::Request,
    pub destination: Destination,
    /// What the request would be in S3. A plugin that serves that very operation is billed as it.
    pub s3_operation: Operation,
}

impl Admin {
    /// `None` for a request that no admin route matches.
    pub fn destination(&self, request: &weirgate_api::Request) -> Option<Destination> {
        let found = self.find_destination(request);
        match (request.header(PLUGIN_HEADER), &found) {
            (None, _) => found,
            (Some(name), Some(Destination::Plugin(route, _))) if route.manifest().name.as_str() == name => {
                found
            }
            (Some(_), _) => Some(Destination::Misdirected),
        }
    }

    fn find_destination(&self, request: &weirgate_api::Request) -> Option<Destination> {
        if request.is_website || request.method == http::Method::OPTIONS {
            return None;
        }
        let path = request.uri.path();
        let root = request.bucket.as_deref().unwrap_or_default();
        let renamed = if request.bucket_in_host {
            // An S3 client may take a reserved name for a bucket, and put it in the host name.
            BucketAddress::RESERVED.contains(&root).then(|| format!("/{root}{path}"))
        } else if root == self.prefix && root != ADMIN {
            path.get(1 + root.len()..).map(|rest| format!("/{ADMIN}{rest}"))
        } else {
            None
        };
        let moved_away = root == ADMIN && self.prefix != ADMIN;
        let path = renamed.as_deref().or((!request.bucket_in_host).then_some(path)).filter(|_| !moved_away);
        if path == Some(CATALOG_PATH) && request.method == http::Method::GET {
            return Some(Destination::Catalog);
        }
        let rest = path.and_then(|path| path.strip_prefix(MANAGEMENT_PATH));
        if rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/')) {
            let route = self.plugins.route(Address::of_path(path?, request.uri.query().unwrap_or_default()));
            return Some(
                management::served(route, request.method.as_str())
                    .map_or(Destination::Management, |route| Destination::Plugin(route, None)),
            );
        }
        let route = self.plugins.route(Address {
            path,
            has_bucket: request.bucket.is_some(),
            has_key: request.key.is_some(),
            query: request.uri.query().unwrap_or_default(),
        })?;
        Some(Destination::Plugin(route, renamed))
    }

    pub fn destination_of(&self, action: &Action) -> Result<Destination> {
        let unknown = || Code::InvalidAction.because(format!("there is no action '{:.128}'", action.name));
        Ok(Destination::Plugin(self.plugins.route_action(&action.name).ok_or_else(unknown)?, None))
    }
}

#[async_trait]
impl Protocol for Admin {
    type Request = Request;
    type Permit = Permit;

    fn route(&self, request: &Request) -> Operation {
        match request.access() {
            Ok(Access::Bucket(_)) if request.asked_operation() == Some(request.s3_operation) => {
                request.s3_operation
            }
            Ok(Access::Bucket(_)) if request.is_on_object() => Operation::UnknownOnObject,
            Ok(Access::Bucket(_)) => Operation::UnknownOnBucket,
            Ok(_) if request.metered() == Metered::UsageRead => Operation::ReadUsage,
            _ => Operation::other(request.method.as_str()),
        }
    }

    async fn authenticate(
        &self,
        authenticator: &Authenticator,
        request: &mut Request,
        payload: &mut Payload,
    ) -> Result<Caller> {
        let operation = self.route(request);
        // Signature version 2 covers these, besides S3's own subresources.
        let subresources = match &request.destination {
            Destination::Plugin(route, _) => route.subresource(),
            _ => &[],
        };
        signature::verify(authenticator, &mut request.head, payload, operation, Some(subresources)).await
    }

    async fn find_bucket(
        &self,
        engine: &Engine,
        request: &mut Request,
        caller: &Caller,
    ) -> Result<Option<Arc<Bucket>>> {
        request.find_bucket(engine, caller.tenant()).await
    }

    async fn authorize(&self, context: &mut Context<'_>, request: &Request) -> Result<Permit> {
        access::authorize(context, request).await
    }

    fn admission(&self, request: &Request) -> Admission {
        // No limit may keep a system user from the API that lifts it.
        if request.is_management() {
            Admission::Exempt
        } else if request.metered() == Metered::Never {
            Admission::Unmetered
        } else {
            Admission::Limited
        }
    }

    fn buffers_upload(&self, _: &Request) -> bool {
        true
    }

    async fn handle(
        &self,
        permit: Permit,
        context: &Context<'_>,
        request: &Request,
        payload: &mut Payload,
    ) -> Result<Reply> {
        if request.is_management() {
            management::refuse_version_2(request)?;
        }
        let (route, path) = match &request.destination {
            Destination::Plugin(route, path) => (route, path),
            Destination::Management => {
                return management::handle(&self.plugins, &self.maintenance, context, payload).await;
            }
            Destination::Catalog => return Ok(self.catalog(context.caller)),
            Destination::Misdirected => {
                return Err(Code::NotImplemented
                    .because("This request was made for a plugin that does not serve it."));
            }
        };
        if let Err(missing) = request.access() {
            return Ok(management::refusal(&missing));
        }
        let query = request.uri.query().unwrap_or_default();
        let renamed = path.as_ref().and_then(|path| format!("{path}?{query}").parse().ok());
        let forwarded = weirgate_runtime::Request {
            id: request.id.to_string(),
            caller: context.caller.clone(),
            condition_keys: context.connection_keys(),
            method: request.method.clone(),
            uri: renamed.unwrap_or_else(|| request.uri.clone()),
            headers: request.headers.clone(),
            bucket: permit.bucket.map(|bucket| bucket.address.clone()),
            key: request.key.as_ref().filter(|_| route.is_on_object()).map(ToString::to_string),
            permitted: permit.permitted,
            notes: context.notes.clone(),
            is_confidential: request.peer.is_confidential,
            body: payload.collect(bounds::plugin::BODY_BYTES).await?.into(),
        };
        let answer = match self.plugins.call(route.clone(), forwarded).await {
            Ok(answer) => answer,
            Err(failure) if route.is_management() => return Ok(management::refusal(&failure)),
            Err(failure) => {
                let style = request.error_style();
                return Ok(style.render(failure.status(), &failure.code(), &failure.message, &request.id));
            }
        };
        let mut reply = Reply::new(match answer.body {
            ReplyBody::Whole(bytes) => Body { length: bytes.len() as u64, first: bytes, rest: None },
            ReplyBody::Streamed { length, pieces } => Body { length, rest: Some(pieces), ..Body::default() },
        });
        *reply.status_mut() = answer.status;
        *reply.headers_mut() = answer.headers;
        if route.is_on_object() {
            context.mark_if_charged(&mut reply);
        }
        Ok(reply)
    }

    fn render(&self, request: &Request, _: &Caller, outcome: Result<Reply>) -> Reply {
        outcome.unwrap_or_else(|error| error.into_reply(request.error_style(), &request.id))
    }
}

impl Request {
    pub(crate) fn route(&self) -> Option<&Route> {
        match &self.destination {
            Destination::Management | Destination::Catalog | Destination::Misdirected => None,
            Destination::Plugin(route, _) => Some(route),
        }
    }

    pub(crate) fn access(&self) -> Result<&Access, Failure> {
        match &self.destination {
            Destination::Management => Ok(&Access::System),
            Destination::Plugin(route, _) => route.access(self.method.as_str()),
            Destination::Catalog | Destination::Misdirected => Ok(&Access::Signed),
        }
    }

    /// The S3 operation that the route's access names.
    pub(crate) fn asked_operation(&self) -> Option<Operation> {
        match self.access().ok()? {
            // The two share an action.
            Access::Bucket(Operation::DeleteObjects) if self.is_on_object() => Some(Operation::DeleteObject),
            Access::Bucket(operation) => Some(*operation),
            _ => None,
        }
    }

    pub(crate) fn is_on_object(&self) -> bool {
        self.route().is_some_and(Route::is_on_object)
    }

    pub(crate) fn is_management(&self) -> bool {
        matches!(self.destination, Destination::Management) || self.route().is_some_and(Route::is_management)
    }

    fn metered(&self) -> Metered {
        self.route()
            .filter(|route| !route.is_management())
            .map_or(Metered::Admin, |route| route.manifest().metered)
    }

    /// The form of the gateway's own errors on this route.
    fn error_style(&self) -> ErrorStyle {
        let accepts_xml = || self.header("accept").is_some_and(|types| types.contains("/xml"));
        let wants_xml = || self.query.get("format").map_or_else(accepts_xml, |format| format == "xml");
        match &self.destination {
            _ if self.header(PLUGIN_HEADER).is_some() => ErrorStyle::Json,
            Destination::Plugin(route, _) if route.is_action() => ErrorStyle::Action,
            Destination::Plugin(route, _) if route.manifest().errors == ErrorFormat::Json && !wants_xml() => {
                ErrorStyle::Json
            }
            _ => ErrorStyle::Xml,
        }
    }
}

impl Deref for Request {
    type Target = weirgate_api::Request;

    fn deref(&self) -> &Self::Target {
        &self.head
    }
}
