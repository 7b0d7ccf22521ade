//! `/admin/user?quota` and `/admin/bucket?quota`. A JSON body replaces a quota, and a query merges.

use ceph_dialect::{Call, as_missing_key, doc, quota};
use serde_json::Value;
use weirgate_sdk::quotas::QuotaScope;
use weirgate_sdk::{Error, FromRequest, Json, Reply, Result, Route, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get().at("/admin/user"), read)
        .on(Route::put().at("/admin/user"), set_for_user)
        .on(Route::put().at("/admin/bucket"), set_for_bucket)
}

/// A user's two quotas by their names in a document, or the one that `quota-type` picks.
fn scopes(call: &Call) -> Result<Vec<(&'static str, QuotaScope)>> {
    let id = call.user()?.id();
    let of_buckets = ("bucket_quota", QuotaScope::EachBucketOf(id.clone()));
    let of_user = ("user_quota", QuotaScope::User(id));
    match call.text("quota-type") {
        None => Ok(vec![of_buckets, of_user]),
        Some("bucket") => Ok(vec![of_buckets]),
        Some("user") => Ok(vec![of_user]),
        Some(_) => Err(Error::invalid("The parameter quota-type is user or bucket.")),
    }
}

fn read(call: Call) -> Result<Reply> {
    match &scopes(&call)?[..] {
        [(name, scope)] => call.reply(name, quota::show(scope)?),
        both => {
            let document = both.iter().try_fold(doc! {}, |all, (name, scope)| {
                Ok::<_, Error>(all.with(name, Some(quota::show(scope)?)))
            });
            call.reply("quota", document?)
        }
    }
}

fn set_for_user(call: Call) -> Result<Reply> {
    match (&scopes(&call)?[..], body(&call)?) {
        ([(_, scope)], _) => set(&call, scope)?,
        (both, Some(body)) if both.iter().any(|(name, _)| body.get(name).is_some()) => {
            both.iter().try_for_each(|(name, scope)| {
                body.get(name).map_or(Ok(()), |given| quota::replace(scope, given))
            })?;
        }
        _ => {
            return Err(Error::invalid(
                "The parameter quota-type is required, unless the body has user_quota or bucket_quota.",
            ));
        }
    }
    Ok(Reply::ok())
}

fn set_for_bucket(call: Call) -> Result<Reply> {
    let name = call.bucket_name()?;
    // The cap for buckets does not show users, and the quota does not depend on this one.
    if let Some(error) = call.user().err().filter(|error| error.name != "denied") {
        return Err(as_missing_key(error));
    }
    let in_tenant = call
        .required("uid")?
        .split_once('$')
        .filter(|_| !name.contains('/'))
        .map(|(tenant, _)| format!("{tenant}/{name}"));
    set(&call, &QuotaScope::Bucket(in_tenant.unwrap_or(name))).map_err(as_missing_key)?;
    Ok(Reply::ok())
}

fn set(call: &Call, scope: &QuotaScope) -> Result<()> {
    body(call)?.map_or_else(|| quota::merge(call, scope), |given| quota::replace(scope, &given))
}

fn body(call: &Call) -> Result<Option<Value>> {
    let is_empty = call.request.body().trim_ascii().is_empty();
    (!is_empty).then(|| Json::from_request(&call.request).map(|Json(value)| value)).transpose()
}
