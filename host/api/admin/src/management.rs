//! `/_weirgate`. It is native, so that no plugin can lock the operator out of it.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, StatusCode};
use serde_json::{Value, json};
use weirgate_api::{Code, Context, Error, Payload, Reply};
use weirgate_auth::Query;
use weirgate_maintenance::Maintenance;
use weirgate_model::audit::Actor;
use weirgate_model::{Reach, bounds};
use weirgate_runtime::{Failure, MANAGEMENT_PATH, MAX_COMPONENT_BYTES, Operator, Plugins, Result};

use crate::maintenance::{self, Answer};
use crate::operator::{self, OperatorRequest, access};

pub async fn handle(
    plugins: &Plugins,
    maintenance: &Maintenance,
    context: &Context<'_>,
    payload: &mut Payload,
) -> weirgate_api::Result<Reply> {
    let request = context.request;
    let by = Operator::User(context.caller.user().ok_or_else(Error::denied)?.id.clone());
    if request.query.has("AWSAccessKeyId")
        || request.header("authorization").is_some_and(|value| value.trim().starts_with("AWS "))
    {
        return Err(Code::AccessDenied
            .because("sign with version 4, since version 2 covers neither the query nor the body"));
    }
    let reach = access::reach_of(context.caller).ok_or_else(Error::denied)?;
    if matches!(reach, Reach::Oneself(_)) {
        access::permit_self_service(context).await?;
    }
    let most = if reach == Reach::Everything { MAX_COMPONENT_BYTES } else { bounds::plugin::BODY_BYTES };
    let body = Bytes::from(payload.collect(most).await?);
    let ask = operator_request(context, reach, &body);
    let outcome = match maintenance::answer(maintenance, context, &body, &ask.actor).await {
        Ok(Some(Answer::Bytes(bytes))) => return Ok(maintenance::binary(bytes)),
        Ok(Some(Answer::Json(value))) => Ok(value),
        Ok(None) => answer(plugins, &ask, by).await,
        Err(failure) => Err(failure),
    };
    let (status, value) = match outcome {
        Ok(value) => (StatusCode::OK, value),
        Err(failure) => (failure.status(), json!({ "code": failure.code(), "message": failure.message })),
    };
    let mut reply = Reply::new(value.to_string().into_bytes().into());
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    Ok(reply)
}

fn operator_request<'a>(context: &Context<'a>, reach: Reach, body: &'a Bytes) -> OperatorRequest<'a> {
    let request = context.request;
    let method = request.method.as_str();
    let query = &request.query;
    let path = request.uri.path().strip_prefix(MANAGEMENT_PATH).unwrap_or_default();
    let identity = context.caller.identity();
    let actor = Actor {
        user: identity.map(|identity| identity.user.id.to_string()),
        access_key: identity.map(|identity| identity.access_key.to_string()),
        request_id: Some(request.id.to_string()),
        ..Actor::default()
    };
    OperatorRequest { engine: context.engine, actor, reach, method, path, query, body }
}

/// The routes that the console shares.
pub fn answer<'f>(
    plugins: &'f Plugins,
    ask: &'f OperatorRequest<'f>,
    by: Operator,
) -> BoxFuture<'f, Result<Value>> {
    Box::pin(async move {
        let OperatorRequest { method, path, query, body, .. } = *ask;
        if !access::admits(&ask.reach, method, path) {
            return Err(Failure::denied("Only a system user may do this."));
        }
        if let Some(outcome) = operator::answer(ask).await {
            return outcome;
        }
        if (method, path.trim_matches('/')) == ("GET", "audit") {
            return crate::audit::read(ask).await;
        }
        ask.refuse_parameters_but(crate::plugins::PARAMETERS)?;
        crate::plugins::answer(plugins, method, path, query, body, &ask.actor, by).await
    })
}

pub(crate) fn flag(query: &Query, name: &str) -> Result<Option<bool>> {
    let parse = |text: &str| match text.to_ascii_lowercase().as_str() {
        "" | "true" => Ok(true),
        "false" => Ok(false),
        _ => Err(Failure::invalid(format!("The parameter {name} is true or false."))),
    };
    query.get(name).map(parse).transpose()
}
