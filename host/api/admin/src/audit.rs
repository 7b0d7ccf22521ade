//! `GET /_weirgate/audit`. It is native, so that no plugin can hide what it has done.

use std::cmp::Ordering;

use serde_json::{Value, json};
use weirgate_engine::Txn;
use weirgate_model::audit::{Actor, Entry, Filter};
use weirgate_model::{Timestamp, bounds};
use weirgate_runtime::{Failure, Result};

use crate::management::NativeRequest;

const PARAMETERS: [&str; 7] = ["actor", "target", "since", "until", "after", "limit", "newest-first"];
/// A search reads this many pages of the log before it answers with what it has.
const SEARCHED_PAGES: usize = 20;

pub async fn read(ask: &NativeRequest<'_>) -> Result<Value> {
    let after = ask.query.get("after").map(|text| text.trim().parse::<u64>()).transpose();
    let mut after = after.map_err(|_| Failure::invalid("The parameter after must be a whole number."))?;
    let txn = ask.engine.begin();
    let limit = ask.limit()?;
    let mut filter = filter(ask)?;
    // As everywhere, a user may be named by their address.
    for name in
        [&mut filter.actor, &mut filter.target].into_iter().flatten().filter(|name| name.contains('@'))
    {
        if let Ok(Some(user)) = ask.engine.begin().user_named(name).await {
            *name = user.id.to_string();
        }
    }
    let is_search = ["actor", "target", "since", "until"].iter().any(|name| ask.query.has(name));
    let step = if is_search { bounds::PAGE } else { limit + 1 };
    let page = |entries: Value, next: Option<u64>| Ok(json!({ "entries": entries, "next": next }));
    let mut found = Vec::new();
    for _ in 0..SEARCHED_PAGES {
        let entries = if ask.flag("newest-first")? {
            newest(&txn, after.unwrap_or(u64::MAX), step).await?
        } else {
            txn.audit_entries(after, step).await?
        };
        let is_last = entries.len() < step;
        for entry in entries {
            let id = entry.id;
            if let Some(entry) = filter.apply(entry) {
                if found.len() == limit {
                    return page(found.into(), after);
                }
                found.push(show(entry));
            }
            after = Some(id);
        }
        if is_last {
            return page(found.into(), None);
        }
        tokio::task::yield_now().await;
    }
    page(found.into(), after)
}

/// A filter that is ignored would pass for a search that found everything, so none is.
fn filter(ask: &NativeRequest<'_>) -> Result<Filter> {
    for (name, _) in ask.query.iter().filter(|(name, _)| !name.starts_with("X-Amz-")) {
        if !PARAMETERS.contains(&name) {
            let known = PARAMETERS.join(", ");
            return Err(Failure::invalid(format!(
                "The audit log has no filter {name:?}. It takes: {known}."
            )));
        }
        if ask.query.iter().filter(|(other, _)| *other == name).count() > 1 {
            return Err(Failure::invalid(format!("The parameter {name} is given twice.")));
        }
    }
    let text = |name: &str| match ask.query.get(name).map(str::trim) {
        Some("") => Err(Failure::invalid(format!("The parameter {name} is empty."))),
        text => Ok(text.map(String::from)),
    };
    let time = |name: &str| {
        let refusal =
            || Failure::invalid(format!("The parameter {name} is a time like 2026-01-01T00:00:00Z."));
        ask.query.get(name).map(|text| Timestamp::parse(text).ok_or_else(refusal)).transpose()
    };
    let filter = Filter {
        actor: text("actor")?,
        target: text("target")?,
        since: time("since")?,
        until: time("until")?,
    };
    if filter.since.zip(filter.until).is_some_and(|(since, until)| since > until) {
        return Err(Failure::invalid("The parameter since is after until."));
    }
    Ok(filter)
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
