//! `/admin/metadata`: the keys and records of users and buckets, by which today's clients list them.

mod restore;

use ceph_dialect::{Call, Doc, as_missing_key, bucket, doc, quota, time, user};
use weirgate_sdk::buckets::{self, Bucket};
use weirgate_sdk::quotas::QuotaScope;
use weirgate_sdk::{Error, Reply, Result, Route, Router, users};

const SECTIONS: [&str; 3] = ["bucket", "bucket.instance", "user"];

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get(), |call| read(call).map_err(as_missing_key))
        .on(Route::put(), |call: Call| restore::user(&call, user_key(&call)?))
        .on(Route::delete(), |call| remove(call).map_err(as_missing_key))
}

/// The section is in the path, or before a colon in `key`.
fn section_and_key(call: &Call) -> (String, Option<&str>) {
    let path = call.request.path();
    let key = call.text("key");
    match (path.trim_start_matches("/admin/metadata").trim_matches('/'), key.map(|key| key.split_once(':'))) {
        ("", Some(Some((section, key)))) => (section.into(), Some(key)),
        ("", _) => (key.unwrap_or_default().into(), None),
        (section, _) => (section.into(), key),
    }
}

fn user_key(call: &Call) -> Result<&str> {
    match section_and_key(call) {
        (section, Some(key)) if section == "user" => Ok(key),
        (_, None) => Err(Error::invalid("The parameter key is required.")),
        _ => Err(Error::new(
            "not-implemented",
            "Only a user's record can be written. Use /admin/bucket for buckets.",
        )),
    }
}

fn read(call: Call) -> Result<Reply> {
    let (section, key) = section_and_key(&call);
    let as_text = |truncated: bool| truncated.to_string().into();
    let (created, data) = match (section.as_str(), key) {
        ("", _) => return call.reply("keys", Doc::list("key", SECTIONS)),
        ("user", None) => {
            return call
                .reply_with_keys(false, as_text, |after| users::all_after(after).map(|user| Ok(user?.id)));
        }
        ("bucket" | "bucket.instance", None) => {
            let instances = section != "bucket";
            let key = move |bucket: Bucket| {
                if instances { format!("{}:{}", bucket.name, bucket::id(&bucket)) } else { bucket.name }
            };
            return call.reply_with_keys(false, as_text, |after| {
                let after = after.map(|key| if instances { without_instance(&key).into() } else { key });
                buckets::all_after(None, after).map(move |bucket| bucket.map(key))
            });
        }
        ("user", Some(id)) => {
            let user = users::find_by_id(id)?;
            let fields = user::show(&user)?.without(&["tenant", "user_id", "system", "admin"]);
            let fields = fields.retagged("subusers", "subuser");
            (user.created(), fields.with("user_id", Some(user.id())).with("attrs", Some(Doc::empty_list())))
        }
        ("bucket", Some(name)) => {
            buckets::find_bucket(name).and_then(|bucket| Ok((bucket.created, entry_point(&bucket)?)))?
        }
        ("bucket.instance", Some(key)) => {
            let bucket = buckets::find_bucket(without_instance(key))?;
            if key != format!("{}:{}", bucket.name, bucket::id(&bucket)) {
                return Err(Error::new("no-such-key", "The bucket has another id."));
            }
            (bucket.created, instance(&bucket)?)
        }
        _ => return Err(Error::new("no-such-key", format!("The sections are {}.", SECTIONS.join(", ")))),
    };
    let key = format!("{section}:{}", key.unwrap_or_default());
    let version = doc! { "tag": format!("_{created:023x}"), "ver": 1 };
    call.reply(
        "metadata_info",
        doc! { "key": key, "ver": version, "mtime": time::show(created), "data": data },
    )
}

fn without_instance(key: &str) -> &str {
    key.rsplit_once(':').map_or(key, |(name, _)| name)
}

fn identity(bucket: &Bucket) -> Doc {
    let (tenant, name) = bucket::split(bucket);
    let id = bucket::id(bucket);
    doc! { "name": name, "marker": &id, "bucket_id": &id, "tenant": tenant, "explicit_placement": bucket::pools() }
}

fn entry_point(bucket: &Bucket) -> Result<Doc> {
    Ok(doc! {
        "bucket": identity(bucket),
        "owner": &bucket.owner,
        "creation_time": time::show(bucket.created),
        "linked": buckets::is_linked(&bucket.name)?.to_string(),
        "has_bucket_info": "false",
    })
}

fn instance(bucket: &Bucket) -> Result<Doc> {
    let features = buckets::features(&bucket.name)?;
    let has = |feature: &str| features.iter().any(|each| each == feature);
    // Ceph's bits for a versioned bucket, a suspended one and object lock.
    let bits = [("versioning", 2), ("versioning-suspended", 2 | 4), ("object-lock", 32)];
    let info = doc! {
        "bucket": identity(bucket),
        "creation_time": time::show(bucket.created),
        "owner": &bucket.owner,
        "flags": bits.iter().filter(|(feature, _)| has(feature)).map(|(_, bits)| bits).sum::<i32>(),
        "zonegroup": bucket::cluster_id(),
        "placement_rule": user::PLACEMENT,
        "has_instance_obj": "false",
        "quota": quota::show(&QuotaScope::Bucket(bucket.name.clone()))?,
        "num_shards": 1,
        "bi_shard_hash_type": 0,
        "requester_pays": has("requester-pays").to_string(),
        "has_website": has("website").to_string(),
        "swift_versioning": "false",
        "swift_ver_location": "",
        "index_type": 0,
        "mdsearch_config": Doc::empty_list(),
        "reshard_status": 0,
        "new_bucket_instance_id": "",
    };
    Ok(doc! { "bucket_info": info, "attrs": Doc::empty_list() })
}

fn remove(call: Call) -> Result<Reply> {
    user::delete(&users::find_by_id(user_key(&call)?)?, false).map(|()| Reply::ok())
}
