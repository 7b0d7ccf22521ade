//! `GET /_weirgate/audit`. It is native, so that no plugin can hide what it has done.

use std::cmp::Ordering;

use serde_json::{Value, json};
use weirgate_engine::Txn;
use weirgate_model::audit::{Actor, Entry};
use weirgate_runtime::{Failure, Result};

use super::operator::OperatorRequest;

pub async fn read(ask: &OperatorRequest<'_>) -> Result<Value> {
    let after = ask.query.get("after").map(|text| text.trim().parse::<u64>()).transpose();
    let after = after.map_err(|_| Failure::invalid("The parameter after must be a whole number."))?;
    let txn = ask.engine.begin();
    let limit = ask.limit()?;
    let mut entries = if ask.flag("newest-first")? {
        newest(&txn, after.unwrap_or(u64::MAX), limit + 1).await?
    } else {
        txn.audit_entries(after, limit + 1).await?
    };
    let next = (entries.len() > limit).then(|| entries[limit - 1].id);
    entries.truncate(limit);
    Ok(json!({ "entries": entries.into_iter().map(show).collect::<Value>(), "next": next }))
}

/// The last `count` entries below the id `end`, newest first. The store reads only forwards, so the
/// place to start is found by bisection, in at most 64 short reads however long the log is.
async fn newest(txn: &Txn, end: u64, count: usize) -> Result<Vec<Entry>> {
    let mut low = 0;
    let mut high = end;
    let mut found = Vec::new();
    while low < high {
        let middle = low.midpoint(high);
        let mut entries = txn.audit_entries(Some(middle), count + 1).await?;
        entries.retain(|entry| entry.id < end);
        match entries.len().cmp(&count) {
            Ordering::Greater => low = middle + 1,
            Ordering::Equal => (found, high) = (entries, low),
            Ordering::Less => (found, high) = (entries, middle),
        }
    }
    found.reverse();
    Ok(found)
}

fn show(Entry { id, time, actor, changes }: Entry) -> Value {
    let Actor { user, access_key, request_id, plugin, version, digest } = actor;
    json!({
        "id": id,
        "time": time.to_string(),
        "user": user,
        "access_key": access_key,
        "request_id": request_id,
        "plugin": (!plugin.is_empty()).then(|| json!({ "name": plugin, "version": version, "digest": digest })),
        "changes": changes,
    })
}
