//! `/admin/ratelimit`: operations and bytes a minute, for a user, a bucket, or by default.

use ceph_dialect::{Call, Doc, as_missing_key, doc};
use weirgate_sdk::limits::{self, LimitScope, Rate};
use weirgate_sdk::{Error, Reply, Result, Route, Router};

const PATH: &str = "/admin/ratelimit";

/// Each parameter, its field in a reply, and its rate. Ceph counts a listing as a read and a delete
/// as a write, so those classes follow unless they have been set apart.
const RATES: [(&str, &str, &str, Option<&str>); 6] = [
    ("max-read-ops", "max_read_ops", "get", Some("list")),
    ("max-write-ops", "max_write_ops", "put", Some("delete")),
    ("max-list-ops", "max_list_ops", "list", None),
    ("max-delete-ops", "max_delete_ops", "delete", None),
    ("max-read-bytes", "max_read_bytes", "bytes-out", None),
    ("max-write-bytes", "max_write_bytes", "bytes-in", None),
];

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get().at(PATH), |call| read(call).map_err(as_missing_key))
        .on(Route::post().at(PATH), |call| set(call).map_err(as_missing_key))
}

fn scope(call: &Call) -> Result<LimitScope> {
    Ok(match (call.required("ratelimit-scope")?, call.is_set("global")?) {
        ("user", false) => LimitScope::User(call.required("uid")?.into()),
        ("bucket", false) => LimitScope::Bucket(call.bucket_name()?),
        ("user", true) => LimitScope::DefaultUser,
        ("bucket", true) => LimitScope::DefaultBucket,
        ("anon" | "anonymous", true) => LimitScope::Anonymous,
        _ => {
            return Err(Error::invalid(
                "The parameter ratelimit-scope is user or bucket; with global, also anon.",
            ));
        }
    })
}

fn read(call: Call) -> Result<Reply> {
    if call.is_set("global")? {
        let defaults = doc! {
            "bucket_ratelimit": show(&LimitScope::DefaultBucket)?,
            "user_ratelimit": show(&LimitScope::DefaultUser)?,
            "anonymous_ratelimit": show(&LimitScope::Anonymous)?,
        };
        return call.reply("period_config", defaults);
    }
    let scope = scope(&call)?;
    let name = if matches!(scope, LimitScope::User(_)) { "user_ratelimit" } else { "bucket_ratelimit" };
    call.reply("ratelimit", doc! {}.with(name, Some(show(&scope)?)))
}

fn show(scope: &LimitScope) -> Result<Doc> {
    let limits = limits::get_limits(scope)?;
    let rate = |name| limits.as_ref().map_or(0, |limits| limits.per_minute(name));
    let rates =
        RATES.iter().fold(doc! {}, |document, (_, field, name, _)| document.with(field, Some(rate(name))));
    Ok(rates.with("enabled", Some(limits.is_some_and(|limits| limits.enabled))))
}

fn set(call: Call) -> Result<Reply> {
    let scope = scope(&call)?;
    let enabled = call.flag("enabled")?;
    if enabled == Some(true) {
        // First, so that the rates to compare below include those that are inherited.
        limits::enable_limits(&scope, true)?;
    }
    let present = limits::get_limits(&scope)?;
    let default = match &scope {
        _ if present.as_ref().is_some_and(|limits| limits.enabled) => None,
        LimitScope::User(_) => limits::get_limits(&LimitScope::DefaultUser)?,
        LimitScope::Bucket(_) => limits::get_limits(&LimitScope::DefaultBucket)?,
        _ => None,
    };
    let layers = [present, default.filter(|limits| limits.enabled)];
    // What the rate will be once the limits are enabled.
    let rate = |name| layers.iter().flatten().map(|limits| limits.per_minute(name)).find(|rate| *rate > 0);
    let mut rates = Vec::new();
    for (parameter, _, name, follower) in RATES {
        // As in Ceph, a negative number leaves the rate as it is.
        if let Some(Ok(value)) = call.number(parameter)?.map(u64::try_from) {
            let names = [Some(name), follower.filter(|follower| rate(follower) == rate(name))];
            rates.extend(names.into_iter().flatten().map(|name| Rate::new(name, value)));
        }
    }
    if rates.is_empty() && enabled.is_none() {
        return Err(Error::invalid("Give enabled, or a rate such as max-read-ops."));
    }
    limits::set_rates(&scope, &rates)?;
    enabled.into_iter().try_for_each(|enabled| limits::enable_limits(&scope, enabled))?;
    Ok(Reply::ok())
}
