//! `/admin/bucket`: inspect, check, link, unlink and remove buckets, and remove objects.

mod policy;

use ceph_dialect::{Call, Doc, as_missing_key, bucket, doc, quota, time, user};
use weirgate_sdk::buckets::{self, Bucket};
use weirgate_sdk::quotas::QuotaScope;
use weirgate_sdk::{Error, Reply, Result, Route, Router, Subject};

const PATH: &str = "/admin/bucket";

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get().at(PATH).with("index"), |call| check_index(call).map_err(as_missing_key))
        .on(Route::get().at(PATH).with("policy"), |call| policy::read(call).map_err(as_missing_key))
        .on(Route::get().at(PATH), read)
        .on(Route::put().at(PATH), |call| link(call).map_err(as_missing_key))
        .on(Route::post().at(PATH), |call| unlink(call).map_err(as_missing_key))
        .on(Route::delete().at(PATH).with("object"), |call| remove_object(call).map_err(as_missing_key))
        .on(Route::delete().at(PATH), remove)
}

fn read(call: Call) -> Result<Reply> {
    let owner = call.text("uid").map(String::from);
    let wanted = call.text("bucket").map(String::from);
    if owner.is_none() && wanted.is_some() {
        return call.reply("stats", show(&buckets::find_bucket(&call.bucket_name()?)?)?);
    }
    let with_stats = call.is_set("stats")?;
    let in_full = owner.is_none();
    let is_wanted = move |bucket: &Bucket| {
        wanted.as_deref().is_none_or(|name| name == bucket.name || name == bucket::split(bucket).1)
    };
    let listed = buckets::all_after(owner, None).filter(move |found| found.as_ref().map_or(true, &is_wanted));
    let entries = listed.filter_map(move |found| match found {
        // It may have been deleted since its page was read.
        Ok(bucket) if with_stats => Some(show(&bucket))
            .filter(|shown| !shown.as_ref().is_err_and(|error| error.name == "no-such-bucket")),
        found => {
            Some(found.map(|bucket| if in_full { &bucket.name } else { bucket::split(&bucket).1 }.into()))
        }
    });
    call.reply("buckets", Doc::stream(if with_stats { "stats" } else { "bucket" }, entries))
}

fn show(bucket: &Bucket) -> Result<Doc> {
    let (tenant, name) = bucket::split(bucket);
    let id = bucket::id(bucket);
    let created = time::show(bucket.created);
    Ok(doc! {
        "bucket": name,
        "num_shards": 1,
        "tenant": tenant,
        "zonegroup": bucket::cluster_id(),
        "placement_rule": user::PLACEMENT,
        "explicit_placement": bucket::pools(),
        "id": &id,
        "marker": &id,
        "index_type": "Normal",
        "owner": &bucket.owner,
        "ver": "0#1",
        "master_ver": "0#0",
        "mtime": &created,
        "creation_time": &created,
        "max_marker": "0#",
        "usage": bucket::usage(bucket::stored(&Subject::Bucket(bucket.name.clone()))?),
        "bucket_quota": quota::show(&QuotaScope::Bucket(bucket.name.clone()))?,
    })
}

/// Parts belong to their upload's own records, so there are no stray ones to list.
fn check_index(call: Call) -> Result<Reply> {
    call.flag("check-objects")?;
    let recount = buckets::recount_bucket(&call.bucket_name()?, call.is_set("fix")?)?;
    let header = |totals| doc! { "usage": bucket::usage(totals) };
    let result =
        doc! { "existing_header": header(recount.recorded), "calculated_header": header(recount.counted) };
    call.reply(
        "bucket_check",
        doc! { "invalid_multipart_entries": Doc::empty_list(), "check_result": result },
    )
}

/// The bucket and the user of a link or an unlink. A plain name is first looked for in the user's tenant.
fn named(call: &Call) -> Result<(Bucket, &str)> {
    let name = call.bucket_name()?;
    let uid = call.required("uid")?;
    let in_tenant =
        uid.split_once('$').filter(|_| !call.required("bucket").is_ok_and(|name| name.contains('/')));
    let found = in_tenant.and_then(|(tenant, _)| buckets::find_bucket(&format!("{tenant}/{name}")).ok());
    Ok((found.map_or_else(|| buckets::find_bucket(&name), Ok)?, uid))
}

fn link(call: Call) -> Result<Reply> {
    let (bucket, uid) = named(&call)?;
    if call.text("bucket-id").is_some_and(|id| id != bucket::id(&bucket)) {
        return Err(Error::invalid("The parameter bucket-id is not this bucket's id."));
    }
    buckets::link_bucket(&bucket.name, uid, call.text("new-bucket-name")).map(|()| Reply::ok())
}

fn unlink(call: Call) -> Result<Reply> {
    let (bucket, uid) = named(&call)?;
    if bucket.owner != uid {
        let unknown = call.user().err().filter(|error| error.name == "no-such-user");
        return Err(unknown.unwrap_or_else(|| Error::invalid("The parameter uid is not the bucket's owner.")));
    }
    buckets::unlink_bucket(&bucket.name).map(|()| Reply::ok())
}

fn remove_object(call: Call) -> Result<Reply> {
    buckets::delete_object(&call.bucket_name()?, call.required("object")?).map(|()| Reply::ok())
}

fn remove(call: Call) -> Result<Reply> {
    buckets::delete_bucket(&call.bucket_name()?, call.is_set("purge-objects")?).map(|()| Reply::ok())
}
