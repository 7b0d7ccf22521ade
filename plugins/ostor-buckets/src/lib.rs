//! `/?ostor-buckets`: all buckets, a user's, or those named, each with its size and byte-hours.

use ostor_dialect::{named_user, one_of, required};
use serde::Serialize;
use weirgate_sdk::buckets::{self, Bucket};
use weirgate_sdk::{Error, FromRequest, Json, Query, Reply, Request, Result, Route, Router, Subject, usage};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get(), read)
}

#[derive(Serialize)]
struct Entry {
    name: String,
    epoch: u64,
    creation_date: String,
    owner_id: String,
    size: Size,
}

#[derive(Serialize)]
struct Size {
    current: u64,
    hmax: u64,
    h_integral: u128,
    last_ts: u64,
}

fn read(request: Request, query: Query) -> Result<Reply> {
    match one_of(&query, &["emailAddress", "id", "bucket", "multi"])? {
        Some(("bucket", _)) => list([Ok(buckets::find_bucket(required(&query, "bucket")?)?)].into_iter()),
        Some(("multi", _)) => {
            let named = |error: Error| {
                Error::invalid(format!("With multi, the body lists bucket names. {}", error.message))
            };
            let Json::<Vec<String>>(names) = Json::from_request(&request).map_err(named)?;
            list(names.into_iter().map(|name| buckets::find_bucket(&name)))
        }
        Some(_) => list(buckets::all_after(Some(named_user(&query)?.id()), None)),
        None => list(buckets::all(None)),
    }
}

/// A bucket that is not there, or no longer, is left out.
fn list(buckets: impl Iterator<Item = Result<Bucket>> + 'static) -> Result<Reply> {
    let entries = buckets.map(|bucket| entry(bucket?));
    Ok(Reply::stream("application/json", |body| {
        body.text(r#"{"Buckets":"#)?;
        body.json_array(
            entries.filter(|entry| !entry.as_ref().is_err_and(|error| error.name == "no-such-bucket")),
        )?;
        body.text("}")
    }))
}

fn entry(bucket: Bucket) -> Result<Entry> {
    let stored = usage::get_stored(&Subject::Bucket(bucket.name.clone()))?;
    let created = jiff::Timestamp::from_second((bucket.created / 1000) as i64).unwrap_or_default();
    Ok(Entry {
        name: bucket.name,
        epoch: bucket.id,
        creation_date: format!("{created:.3}"),
        owner_id: bucket.owner,
        size: Size {
            current: stored.bytes,
            hmax: stored.peak_bytes,
            h_integral: stored.byte_hours.into(),
            last_ts: stored.changed_hour,
        },
    })
}
