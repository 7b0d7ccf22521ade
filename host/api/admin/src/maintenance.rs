//! The routes behind `weirgate check`, `backup` and `restore`. Each request is one short step.

use bytes::Bytes;
use http::HeaderValue;
use http::header::CONTENT_TYPE;
use serde_json::{Value, json};
use weirgate_api::{Body, Context, Reply};
use weirgate_engine::Error;
use weirgate_maintenance::Maintenance;
use weirgate_maintenance::ScrubPass;
use weirgate_model::Timestamp;
use weirgate_model::audit::Actor;
use weirgate_runtime::{Failure, MANAGEMENT_PATH, Result};

pub enum Answer {
    Json(Value),
    Bytes(Bytes),
}

/// `None` for a path that is not one of these.
pub async fn answer(
    maintenance: &Maintenance,
    context: &Context<'_>,
    body: &[u8],
    actor: &Actor,
) -> Result<Option<Answer>> {
    let query = &context.request.query;
    let number = |id: &str| {
        id.parse::<u64>().map_err(|_| Failure::invalid("The id of a backup or a restore is a number."))
    };
    let path = context.request.uri.path().strip_prefix(MANAGEMENT_PATH).unwrap_or_default();
    let path: Vec<_> = path.trim_matches('/').split('/').collect();
    let value = match (context.request.method.as_str(), &path[..]) {
        ("POST", ["check"]) => {
            let repair = crate::management::flag(query, "repair")?.unwrap_or(false);
            json!(maintenance.checks().step(query.get("from"), repair).await.map_err(explained)?)
        }
        ("GET", ["scrub"]) => {
            let status = maintenance.checks().scrub_status().await?;
            json!({ "running": status.running.map(show), "last": status.last.map(show) })
        }
        ("POST", ["backups"]) => {
            json!(
                maintenance
                    .backups()
                    .begin(query.get("proof"), query.get("archive"))
                    .await
                    .map_err(explained)?
            )
        }
        ("PUT", ["backups", id]) => maintenance.backups().renew(number(id)?).await.map(|()| json!({}))?,
        ("DELETE", ["backups", id]) => {
            let completed = query.get("completed").and_then(Timestamp::parse);
            maintenance.backups().end(number(id)?, completed).await.map(|()| json!({}))?
        }
        ("POST", ["restores"]) => {
            json!(maintenance.restores().begin(query.get("proof").unwrap_or_default()).await?)
        }
        ("POST", ["restores", id, step]) => {
            maintenance.restores().step(number(id)?, step, body, actor.clone()).await.map_err(explained)?
        }
        ("DELETE", ["restores", id]) => {
            maintenance.restores().end(number(id)?);
            json!({})
        }
        ("GET", ["backups", id, "records"]) => {
            let page =
                maintenance.backups().records(number(id)?, query.get("from").unwrap_or_default()).await;
            return Ok(Some(Answer::Bytes(page.map_err(explained)?)));
        }
        ("POST", ["backups", id, "blobs"]) => {
            let order = serde_json::from_slice(body)
                .map_err(|cause| Failure::invalid(format!("The body must name blobs: {cause}.")))?;
            return Ok(Some(Answer::Bytes(
                maintenance.backups().blobs(number(id)?, &order).await.map_err(explained)?,
            )));
        }
        _ => return Ok(None),
    };
    Ok(Some(Answer::Json(value)))
}

pub fn binary(bytes: Bytes) -> Reply {
    let mut reply = Reply::new(Body { length: bytes.len() as u64, first: bytes, rest: None });
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
    reply
}

/// The caller is the operator, and has asked about the store, so its errors are shown in full.
fn explained(error: Error) -> Failure {
    match error {
        Error::Storage(cause) => Failure::internal(format!("The gateway cannot go on: {cause}.")),
        other => other.into(),
    }
}

fn show(pass: ScrubPass) -> Value {
    json!({
        "began": pass.began.to_string(),
        "ended": pass.ended.map(|time| time.to_string()),
        "records": pass.records,
        "bytes": pass.bytes,
        "total_bytes": pass.total_bytes,
        "damaged": pass.damaged,
        "repaired": pass.repaired,
        "findings": pass.findings,
    })
}
