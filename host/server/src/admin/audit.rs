//! `GET /_weirgate/audit`. It is native, so that no plugin can hide what it has done.

use serde_json::{Value, json};
use weirgate_model::audit::{Actor, Entry};
use weirgate_model::bounds;
use weirgate_runtime::{Failure, Result};
use weirgate_s3::Call;

pub async fn read(call: &Call<'_>) -> Result<Value> {
    let number = |name: &str| {
        let refusal = |_| Failure::invalid(format!("The parameter {name} must be a whole number."));
        call.request.query.get(name).map(|text| text.trim().parse::<u64>().map_err(refusal)).transpose()
    };
    let limit = number("limit")?.map_or(bounds::PAGE, |limit| limit.clamp(1, bounds::PAGE as u64) as usize);
    let mut entries = call.engine.begin().audit_entries(number("after")?, limit + 1).await?;
    let next = (entries.len() > limit).then(|| entries[limit - 1].id);
    entries.truncate(limit);
    Ok(json!({ "entries": entries.into_iter().map(show).collect::<Value>(), "next": next }))
}

fn show(Entry { id, time, actor, changes }: Entry) -> Value {
    let Actor { user, access_key, request_id, plugin, version, digest } = actor;
    json!({
        "id": id,
        "time": time.to_string(),
        "user": user,
        "access_key": access_key,
        "request_id": request_id,
        "plugin": { "name": plugin, "version": version, "digest": digest },
        "changes": changes,
    })
}
