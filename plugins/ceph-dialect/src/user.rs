//! A user's document, and the fields that Ceph writes in its own way.

use weirgate_sdk::quotas::QuotaScope;
use weirgate_sdk::users::{self, User};
use weirgate_sdk::{Error, Result, accounts, buckets, mfa};

use crate::keys::{self, KeyType};
use crate::{Doc, caps, doc, quota};

/// The one placement that there is.
pub const PLACEMENT: &str = "default-placement";
const PLACEMENT_LABEL: &str = "ceph-default-placement";
const TAGS_LABEL: &str = "ceph-placement-tags";

pub fn show(user: &User) -> Result<Doc> {
    let id = user.id();
    let (tenant, name) = id.split_once('$').unwrap_or(("", &id));
    let tags = user.label(TAGS_LABEL).unwrap_or_default();
    let membership = accounts::get_membership(&id)?;
    Ok(doc! {
        "tenant": tenant,
        "user_id": name,
        "display_name": user.display_name(),
        "email": user.email().unwrap_or_default(),
        "suspended": u8::from(user.is_suspended()),
        "max_buckets": max_buckets(user),
        "subusers": keys::show_subusers(user),
        "keys": keys::show(user, KeyType::S3)?,
        "swift_keys": keys::show(user, KeyType::Swift)?,
        "caps": caps::show(user),
        "op_mask": user.verbs().join(", "),
        "system": user.is_system().to_string(),
        "admin": "false",
        "default_placement": user.label(PLACEMENT_LABEL).unwrap_or_default(),
        "default_storage_class": "",
        "placement_tags": Doc::list("obj", tags.split(',').filter(|tag| !tag.is_empty())),
        "bucket_quota": quota::show(&QuotaScope::EachBucketOf(id.clone()))?,
        "user_quota": quota::show(&QuotaScope::User(id.clone()))?,
        "temp_url_keys": Doc::empty_list(),
        "type": if membership.as_ref().is_some_and(|of| of.root) { "root" } else { "rgw" },
        "mfa_ids": Doc::list("obj", mfa::list_tokens(&id)?.into_iter().map(|token| token.serial)),
    }
    .with("account_id", membership.map(|of| of.account)))
}

pub fn max_buckets(user: &User) -> i64 {
    match user.max_buckets() {
        None => 0,
        Some(0) => -1,
        Some(most) => i64::try_from(most).unwrap_or(i64::MAX),
    }
}

/// Those that are `None` stay as they are.
#[derive(Default)]
pub struct Fields<'a> {
    pub display_name: Option<&'a str>,
    /// Empty for none.
    pub email: Option<&'a str>,
    /// 0 is unlimited, and a negative number forbids.
    pub max_buckets: Option<i64>,
    pub suspended: Option<bool>,
    pub system: Option<bool>,
    pub op_mask: Option<&'a str>,
    pub placement: Option<&'a str>,
    pub placement_tags: Option<&'a str>,
}

impl Fields<'_> {
    pub fn apply(self, user: &User) -> Result<()> {
        let filled = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
        self.display_name.into_iter().try_for_each(|name| user.set_display_name(name))?;
        self.email
            .into_iter()
            .try_for_each(|email| user.set_email(filled(&email.to_lowercase()).as_deref()))?;
        self.max_buckets
            .into_iter()
            .try_for_each(|most| user.set_max_buckets((most != 0).then_some(most.max(0).unsigned_abs())))?;
        self.suspended.into_iter().try_for_each(|suspended| user.set_suspended(suspended))?;
        self.system
            .filter(|system| *system != user.is_system())
            .into_iter()
            .try_for_each(|system| user.set_system(system))?;
        if let Some(mask) = self.op_mask {
            let verbs: Vec<_> =
                mask.replace('*', "read,write,delete").split(',').filter_map(filled).collect();
            let named = |error: Error| {
                Error::new(&error.name, format!("The parameter op-mask was refused. {}", error.message))
            };
            user.set_verbs(&verbs).map_err(named)?;
        }
        if self.placement.is_some_and(|name| !["", PLACEMENT].contains(&name)) {
            return Err(Error::invalid(format!("The parameter default-placement can only be {PLACEMENT}.")));
        }
        for (label, value) in [(PLACEMENT_LABEL, self.placement), (TAGS_LABEL, self.placement_tags)] {
            value.into_iter().try_for_each(|value| user.set_label(label, filled(value).as_deref()))?;
        }
        Ok(())
    }
}

/// Refuses a user who has buckets, unless they are to be purged.
pub fn delete(user: &User, purge: bool) -> Result<()> {
    let id = user.id();
    if purge {
        return users::purge_user(&id);
    }
    if buckets::all(Some(&id)).next().transpose()?.is_some() {
        return Err(Error::new("user-has-buckets", "The user has buckets. Remove them, or set purge-data."));
    }
    users::delete_user(&id)
}
