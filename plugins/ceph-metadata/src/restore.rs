//! Makes a user match a record that was read earlier, here or from Ceph.

use ceph_dialect::user::Fields;
use ceph_dialect::{Call, caps, keys, quota};
use serde::Deserialize;
use serde_json::Value;
use weirgate_sdk::accounts::{self, Membership};
use weirgate_sdk::quotas::QuotaScope;
use weirgate_sdk::users::{self, Cap, KeyHolder, Subuser, User};
use weirgate_sdk::{Error, FromRequest, Json, Reply, Result};

#[derive(Deserialize)]
struct Record {
    data: Data,
}

#[derive(Deserialize)]
struct Data {
    display_name: String,
    #[serde(default)]
    email: String,
    #[serde(default)]
    suspended: Value,
    #[serde(default)]
    system: Value,
    max_buckets: Option<i64>,
    op_mask: Option<String>,
    default_placement: Option<String>,
    #[serde(default)]
    placement_tags: Vec<String>,
    #[serde(default)]
    subusers: Vec<SubuserData>,
    #[serde(default)]
    keys: Vec<KeyData>,
    #[serde(default)]
    swift_keys: Vec<KeyData>,
    #[serde(default)]
    caps: Vec<CapData>,
    user_quota: Option<Value>,
    bucket_quota: Option<Value>,
    #[serde(default)]
    account_id: String,
    #[serde(default)]
    r#type: String,
}

#[derive(Deserialize)]
struct SubuserData {
    id: String,
    permissions: String,
}

#[derive(Deserialize)]
struct KeyData {
    user: String,
    #[serde(default)]
    access_key: String,
    secret_key: String,
}

#[derive(Deserialize)]
struct CapData {
    r#type: String,
    perm: String,
}

pub fn user(call: &Call, id: &str) -> Result<Reply> {
    let Json(Record { data }) = Json::from_request(&call.request)?;
    let create = |error: Error| {
        if error.name == "no-such-user" { users::create_user(Some(id), None) } else { Err(error) }
    };
    let user = users::find_by_id(id).or_else(create)?;
    subusers(&user, &data.subusers)?;
    all_keys(&user, &data)?;
    let tags = data.placement_tags.join(",");
    let fields = Fields {
        display_name: Some(&data.display_name),
        email: Some(&data.email),
        max_buckets: data.max_buckets,
        suspended: quota::truth(&data.suspended),
        system: quota::truth(&data.system),
        op_mask: data.op_mask.as_deref(),
        placement: data.default_placement.as_deref(),
        placement_tags: Some(&tags),
    };
    fields.apply(&user)?;
    for (given, scope) in [
        (&data.user_quota, QuotaScope::User(user.id())),
        (&data.bucket_quota, QuotaScope::EachBucketOf(user.id())),
    ] {
        given.iter().try_for_each(|given| quota::replace(&scope, given))?;
    }
    let mut wanted = Vec::new();
    for cap in &data.caps {
        wanted.extend(caps::parse(&format!("{}={}", cap.r#type, cap.perm))?);
    }
    let dropped = user.caps().into_iter().filter(|held| wanted.iter().all(|cap| cap.name != held.name));
    let dropped: Vec<_> = dropped.map(|held| Cap { read: false, write: false, ..held }).collect();
    dropped.iter().chain(&wanted).try_for_each(|cap| user.set_cap(cap))?;
    let membership = Membership { account: data.account_id, root: data.r#type == "root" };
    if !membership.account.is_empty() && accounts::get_membership(id)?.as_ref() != Some(&membership) {
        accounts::join(id, &membership)?;
    }
    Ok(Reply::no_content().header("RGWX_UPDATE_STATUS", "applied"))
}

fn subuser_of(id: &str) -> Option<&str> {
    id.split_once(':').map(|(_, name)| name)
}

fn subusers(user: &User, wanted: &[SubuserData]) -> Result<()> {
    let name = |given: &SubuserData| subuser_of(&given.id).unwrap_or(&given.id).to_owned();
    for present in
        user.subusers().iter().filter(|present| wanted.iter().all(|given| name(given) != present.name))
    {
        user.remove_subuser(&present.name)?;
    }
    for given in wanted {
        let access = keys::ACCESS.iter().find(|[.., shown]| *shown == given.permissions);
        let [_, access, _] = access.ok_or_else(|| {
            Error::invalid(format!("A subuser's permissions cannot be {:?}.", given.permissions))
        })?;
        user.set_subuser(&Subuser { name: name(given), access: access.to_string() })?;
    }
    Ok(())
}

fn all_keys(user: &User, data: &Data) -> Result<()> {
    let present = user.keys();
    for key in present.iter().filter(|key| data.keys.iter().all(|given| given.access_key != key.access_key)) {
        user.revoke_key(&key.access_key)?;
    }
    for given in &data.keys {
        // Ceph has no accounts, so an account's key comes back looking like the user's own.
        let account = present
            .iter()
            .find(|key| key.access_key == given.access_key && matches!(key.holder, KeyHolder::Account(_)));
        let holder = subuser_of(&given.user)
            .map(|name| KeyHolder::Subuser(name.into()))
            .or(account.map(|key| key.holder.clone()));
        user.set_key(&holder.unwrap_or(KeyHolder::User), Some(&given.access_key), Some(&given.secret_key))?;
    }
    user.swift_holders().iter().try_for_each(|name| user.revoke_swift_secret(name))?;
    data.swift_keys.iter().try_for_each(|given| {
        user.set_swift_secret(subuser_of(&given.user).unwrap_or_default(), Some(&given.secret_key))
    })
}
