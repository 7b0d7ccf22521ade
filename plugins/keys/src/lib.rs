//! `/_weirgate/users/USER/keys` and `/_weirgate/keys/KEY`: list, add and revoke keys.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{Span, Timestamp};
use operator_dialect::users::{details, show_key};
use operator_dialect::{Call, router, show_time};
use operator_types::{KeyDetails, ListedKey, NewKey};
use weirgate_sdk::{Error, Reply, Result, Router, access_keys, clock, customers};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    match (call.method.as_str(), path) {
        ("GET", ["users", name, "keys"]) => Reply::json(&list(call, name)?),
        ("POST", ["users", name, "keys"]) => Reply::json(&add(call, name)?),
        ("GET", ["keys", key]) => Reply::json(&details(&access_keys::find_owner(key)?, false)?),
        ("DELETE", ["keys", key]) => Reply::json(&details(&access_keys::revoke_key(key)?, false)?),
        _ => call.no_route(),
    }
}

fn list(call: &Call, user: &str) -> Result<Vec<ListedKey>> {
    let keys = access_keys::all_keys(&customers::find_customer(user)?.id, call.flag("secrets")?)?.into_iter();
    Ok(keys.map(|(key, used)| ListedKey { details: show_key(key), last_used: used.map(show_time) }).collect())
}

fn add(call: &Call, user: &str) -> Result<KeyDetails> {
    let NewKey { access_key, secret_key, name, bucket, prefix, read_only, expires } = call.json()?;
    let user = customers::find_customer(user)?;
    let key = access_keys::NewKey {
        id: access_key,
        secret: secret_key,
        name,
        bucket: bucket.map(|name| name.trim().trim_start_matches("s3://").trim_end_matches('/').to_owned()),
        prefix,
        read_only,
        expires: expires.as_deref().map(parse_expiry).transpose()?,
    };
    access_keys::add_key(&user.id, &key).map(show_key)
}

/// A span such as `90d`, a date in UTC, or RFC 3339.
fn parse_expiry(text: &str) -> Result<u64> {
    let text = text.trim();
    let now = clock::now() as i64;
    let in_utc = |time: DateTime| Offset::UTC.to_timestamp(time).ok();
    let after_span = || {
        let start = Offset::UTC.to_datetime(Timestamp::from_millisecond(now).ok()?);
        in_utc(start.checked_add(text.to_ascii_lowercase().parse::<Span>().ok()?).ok()?)
    };
    let time = text.parse().ok().or_else(|| in_utc(text.parse().ok()?)).or_else(after_span);
    match time.map(Timestamp::as_millisecond) {
        Some(time) if time > now => Ok(time as u64),
        Some(_) => Err(Error::invalid(format!("{text:.64?} is not in the future."))),
        None => Err(Error::invalid(format!("{text:.64?} is not a time such as 12h, 90d or 2030-01-31."))),
    }
}
