//! `/_weirgate`. What an operator needs in order to recover is native, so that no plugin can lock them out.
//! Plugins serve the rest.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method, StatusCode};
use serde_json::{Value, json};
use weirgate_api::{Code, Context, Error, Payload, Reply};
use weirgate_auth::{Caller, Identity, Query};
use weirgate_engine::Engine;
use weirgate_maintenance::Maintenance;
use weirgate_model::audit::Actor;
use weirgate_model::bounds;
use weirgate_runtime::{
    Address, Failure, MANAGEMENT_PATH, MAX_COMPONENT_BYTES, Operator, Plugins, ReplyBody, Request, Result,
    Route,
};

use crate::{access, maintenance, status};

/// A system user's request for a native route.
pub(crate) struct NativeRequest<'a> {
    pub engine: &'a Arc<Engine>,
    pub actor: Actor,
    pub method: &'a str,
    /// Below `/_weirgate`, and still percent-encoded.
    pub path: &'a str,
    pub query: &'a Query,
    pub body: &'a Bytes,
}

/// A request from a user whom another listener has signed in, as the console does.
pub struct DirectCall<'a> {
    pub identity: Identity,
    pub client: IpAddr,
    pub method: Method,
    /// Below `/_weirgate`, and still percent-encoded, as the query is.
    pub path: String,
    pub query: &'a str,
    pub body: Bytes,
}

pub struct Answer {
    pub status: StatusCode,
    pub json: Value,
}

/// The management API has no 405: a method that a plugin does not serve is a route that does not exist.
pub(crate) fn served(route: Option<Route>, method: &str) -> Option<Route> {
    route.filter(|route| !route.access(method).is_err_and(|failure| failure.status().is_client_error()))
}

pub(crate) fn refuse_version_2(request: &weirgate_api::Request) -> weirgate_api::Result<()> {
    if request.query.has("AWSAccessKeyId")
        || request.header("authorization").is_some_and(|value| value.trim().starts_with("AWS "))
    {
        return Err(Code::AccessDenied
            .because("sign with version 4, since version 2 covers neither the query nor the body"));
    }
    Ok(())
}

/// The native routes.
pub(crate) async fn handle(
    plugins: &Plugins,
    maintenance: &Maintenance,
    context: &Context<'_>,
    payload: &mut Payload,
) -> weirgate_api::Result<Reply> {
    let request = context.request;
    let identity = context.caller.identity().ok_or_else(Error::denied)?;
    let body = Bytes::from(payload.collect(MAX_COMPONENT_BYTES).await?);
    let ask = NativeRequest {
        engine: context.engine,
        actor: Actor { request_id: Some(request.id.to_string()), ..actor(identity) },
        method: request.method.as_str(),
        path: request.uri.path().strip_prefix(MANAGEMENT_PATH).unwrap_or_default(),
        query: &request.query,
        body: &body,
    };
    let outcome = match maintenance::answer(maintenance, context, &body, &ask.actor).await {
        Ok(Some(maintenance::Answer::Bytes(bytes))) => return Ok(maintenance::binary(bytes)),
        Ok(Some(maintenance::Answer::Json(value))) => Ok(value),
        Ok(None) => answer_natively(plugins, &ask, Operator::User(identity.user.id.clone())).await,
        Err(failure) => Err(failure),
    };
    Ok(outcome.map_or_else(|failure| refusal(&failure), |value| json_reply(&value)))
}

pub(crate) fn refusal(failure: &Failure) -> Reply {
    let mut reply = json_reply(&json!({ "code": failure.code(), "message": failure.message }));
    *reply.status_mut() = failure.status();
    reply
}

fn json_reply(value: &Value) -> Reply {
    let mut reply = Reply::new(value.to_string().into_bytes().into());
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    reply
}

fn actor(identity: &Identity) -> Actor {
    let access_key = Some(identity.access_key.to_string());
    Actor { user: Some(identity.user.id.to_string()), access_key, ..Actor::default() }
}

/// Answers as the gateway's own listener would, except that it has no checks, backups or restores.
pub async fn call(engine: &Arc<Engine>, plugins: &Plugins, call: DirectCall<'_>) -> Result<Answer> {
    if !call.is_admitted(plugins) {
        return Err(Failure::denied("Only a system user may do this."));
    }
    if let Some(route) = call.route(plugins) {
        return call.run(plugins, route).await;
    }
    let ask = NativeRequest {
        engine,
        actor: actor(&call.identity),
        method: call.method.as_str(),
        path: &call.path,
        query: &Query::parse(call.query)?,
        body: &call.body,
    };
    let json = answer_natively(plugins, &ask, Operator::User(call.identity.user.id.clone())).await?;
    Ok(Answer { status: StatusCode::OK, json })
}

/// Runs a plugin's route whatever its access is, for a path that names the caller themselves. The plugin's host
/// calls still have only the caller's rights.
pub async fn read_own(plugins: &Plugins, call: DirectCall<'_>) -> Result<Answer> {
    let missing = || Failure::new("not-implemented", "The gateway has no handler for this page.");
    let route = call.route(plugins).ok_or_else(missing)?;
    call.run(plugins, route).await
}

impl DirectCall<'_> {
    pub fn is_admitted(&self, plugins: &Plugins) -> bool {
        let caller = Caller::User(self.identity.clone());
        match self.route(plugins) {
            Some(route) => access::admits_to_management(&route, self.method.as_str(), &caller),
            None => weirgate_runtime::administrator(&caller).is_some_and(|user| user.system),
        }
    }

    fn route(&self, plugins: &Plugins) -> Option<Route> {
        let path = format!("{MANAGEMENT_PATH}{}", self.path);
        let route = plugins.route(Address::of_path(&path, self.query)).filter(Route::is_management);
        served(route, self.method.as_str())
    }

    async fn run(self, plugins: &Plugins, route: Route) -> Result<Answer> {
        route.access(self.method.as_str())?;
        let uri = format!("{MANAGEMENT_PATH}{}?{}", self.path, self.query).parse();
        let uri = uri.map_err(|_| Failure::invalid("The path or the query is not fit for a URL."))?;
        let request = Request::direct(Caller::User(self.identity), self.client, self.method, uri, self.body);
        let reply = plugins.call(route, request).await?;
        let body: Vec<u8> = match reply.body {
            ReplyBody::Whole(bytes) => bytes.into(),
            ReplyBody::Streamed { pieces, .. } => pieces.map_ok(Vec::from).try_concat().await?,
        };
        let json = match serde_json::from_slice(&body) {
            Ok(json) => json,
            Err(_) if body.is_empty() || !reply.status.is_success() => Value::Null,
            Err(_) => return Err(Failure::internal("The plugin did not answer with JSON.")),
        };
        Ok(Answer { status: reply.status, json })
    }
}

fn answer_natively<'f>(
    plugins: &'f Plugins,
    ask: &'f NativeRequest<'f>,
    by: Operator,
) -> BoxFuture<'f, Result<Value>> {
    Box::pin(async move {
        let NativeRequest { method, path, query, body, .. } = *ask;
        match (method, path.trim_matches('/')) {
            ("GET", "status") => Ok(json!(status::status(&mut ask.engine.begin()).await?)),
            ("GET" | "POST", "clock") => Ok(json!(status::clock(ask).await?)),
            ("GET", "audit") => crate::audit::read(ask).await,
            _ => {
                ask.refuse_parameters_but(crate::plugins::PARAMETERS)?;
                crate::plugins::answer(plugins, method, path, query, body, &ask.actor, by).await
            }
        }
    })
}

impl NativeRequest<'_> {
    pub fn flag(&self, name: &str) -> Result<bool> {
        Ok(flag(self.query, name)? == Some(true))
    }

    /// For a change, which must not go ahead on a mistyped parameter.
    pub fn refuse_parameters_but(&self, known: &[&str]) -> Result<()> {
        let is_unknown = |name: &&str| !known.contains(name) && !name.starts_with("X-Amz-");
        match self.query.iter().map(|(name, _)| name).find(is_unknown).filter(|_| self.method != "GET") {
            Some(name) => Err(Failure::invalid(format!("This call has no parameter {name:?}."))),
            None => Ok(()),
        }
    }

    /// The most items that a page may have.
    pub fn limit(&self) -> Result<usize> {
        let limit = self.query.get("limit").map_or(Ok(bounds::PAGE), |text| text.trim().parse());
        let limit = limit.map_err(|_| Failure::invalid("The parameter limit must be a whole number."))?;
        Ok(limit.clamp(1, bounds::PAGE))
    }
}

pub(crate) fn flag(query: &Query, name: &str) -> Result<Option<bool>> {
    let parse = |text: &str| match text.to_ascii_lowercase().as_str() {
        "" | "true" => Ok(true),
        "false" => Ok(false),
        _ => Err(Failure::invalid(format!("The parameter {name} is true or false."))),
    };
    query.get(name).map(parse).transpose()
}
