//! Users as Ceph's admin operations show them.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use operator_types::RATES;
use operator_types::import::{
    CapRights, ForeignKey, ForeignLimits, ForeignUser, KeyHolder, KeyKind, Quota, Subuser, SubuserAccess,
    Verb,
};
use serde::Deserialize;
use serde_json::Value;

use super::Found;
use super::source::{escape, read, read_unless};
use crate::client::Client;

pub struct Ceph {
    client: Client,
    prefix: String,
    has_rate_limits: bool,
}

#[derive(Deserialize)]
struct IdPage {
    keys: Vec<String>,
    marker: Option<String>,
    #[serde(default)]
    truncated: Value,
}

#[derive(Deserialize)]
struct User {
    display_name: String,
    email: String,
    suspended: Value,
    #[serde(default)]
    system: Value,
    #[serde(default)]
    admin: Value,
    max_buckets: i64,
    op_mask: String,
    subusers: Vec<SubuserEntry>,
    keys: Vec<Key>,
    swift_keys: Vec<Key>,
    caps: Vec<Cap>,
    user_quota: QuotaEntry,
    bucket_quota: QuotaEntry,
    #[serde(default)]
    mfa_ids: Vec<Value>,
    #[serde(default)]
    temp_url_keys: Vec<Value>,
}

#[derive(Deserialize)]
struct SubuserEntry {
    id: String,
    permissions: String,
}

#[derive(Deserialize)]
struct Key {
    user: String,
    access_key: Option<String>,
    secret_key: String,
    /// Later releases can switch a key off.
    active: Option<Value>,
}

#[derive(Deserialize)]
struct Cap {
    r#type: String,
    perm: String,
}

#[derive(Deserialize)]
struct QuotaEntry {
    enabled: Value,
    max_size: i64,
    max_objects: i64,
}

/// A minute's; 0 is unlimited.
#[derive(Deserialize)]
struct RateLimit {
    enabled: bool,
    max_read_ops: i64,
    max_write_ops: i64,
    max_list_ops: Option<i64>,
    max_delete_ops: Option<i64>,
    max_read_bytes: i64,
    max_write_bytes: i64,
}

impl Ceph {
    /// With the ids of all its users.
    pub async fn open(client: Client, prefix: &str, notes: &mut Vec<String>) -> Result<(Self, Vec<String>)> {
        let prefix = escape(prefix.trim_matches('/'));
        let mut ids = Vec::new();
        let mut marker = String::new();
        loop {
            let target = format!("/{prefix}/metadata/user?max-entries=1000&marker={}", escape(&marker));
            let page: IdPage = read(&client, &target).await.context(
                "Check the URL, --source-prefix, and that the key has the caps metadata=read and users=read",
            )?;
            ids.extend(page.keys);
            let Some(next) = page.marker.filter(|_| is_true(&page.truncated)) else { break };
            ensure!(next != marker, "The source's list of users does not move on.");
            marker = next;
        }
        let target = format!("/{prefix}/ratelimit?global=true");
        let defaults: Option<BTreeMap<String, RateLimit>> =
            read_unless(&client, &target, &[403, 404, 405, 501]).await?;
        match &defaults {
            None => notes.push(
                "No rate limits were read. They take Ceph 17 or later, and the cap ratelimit=read.".into(),
            ),
            Some(defaults) => {
                notes.extend(defaults.iter().filter(|(_, limits)| limits.enabled).map(|(name, _)| {
                    format!("The source's global {name} is not copied. See: weirgate limit set --help")
                }))
            }
        }
        Ok((Self { client, prefix, has_rate_limits: defaults.is_some() }, ids))
    }

    pub async fn user(&self, id: &str) -> Result<Found> {
        let Self { client, prefix, .. } = self;
        let user: User = read(client, &format!("/{prefix}/user?uid={}", escape(id))).await?;
        let mut limits = None;
        if self.has_rate_limits {
            let target = format!("/{prefix}/ratelimit?ratelimit-scope=user&uid={}", escape(id));
            limits = read::<BTreeMap<String, RateLimit>>(client, &target).await?.remove("user_ratelimit");
        }
        let keys = user.keys.iter().chain(&user.swift_keys);
        let (active, inactive): (Vec<_>, Vec<_>) =
            keys.partition(|key| key.active.as_ref().is_none_or(is_true));
        let lost = [
            (!user.mfa_ids.is_empty(), "MFA tokens"),
            (!user.temp_url_keys.is_empty(), "temporary URL keys"),
            (!inactive.is_empty(), "inactive keys"),
        ];
        let user = ForeignUser {
            name: user.display_name.replace(char::is_control, " "),
            email: Some(user.email.clone()).filter(|email| !email.trim().is_empty()),
            system: is_true(&user.system) || is_true(&user.admin),
            suspended: is_true(&user.suspended),
            // 0 is unlimited, and a negative number forbids.
            max_buckets: (user.max_buckets != 0).then_some(user.max_buckets.max(0).unsigned_abs()),
            forbidden: Verb::ALL
                .into_iter()
                .filter(|(_, name)| !allows(&user.op_mask, name))
                .map(|(verb, _)| verb)
                .collect(),
            caps: user.caps.iter().map(Cap::convert).collect(),
            subusers: user.subusers.iter().map(SubuserEntry::convert).collect::<Result<_>>()?,
            keys: active.into_iter().map(Key::convert).collect::<Result<_>>()?,
            quota: user.user_quota.convert(),
            bucket_quota: Some(user.bucket_quota.convert()),
            limits: limits.map(RateLimit::convert),
            ..ForeignUser::default()
        };
        Ok(Found {
            user,
            left_behind: lost.into_iter().filter_map(|(has, what)| has.then_some(what)).collect(),
        })
    }
}

/// Ceph writes a flag as a boolean, a number or a string.
fn is_true(flag: &Value) -> bool {
    *flag == true || *flag == 1 || *flag == "true"
}

fn allows(list: &str, verb: &str) -> bool {
    list.split(',').any(|each| [verb, "*"].contains(&each.trim()))
}

impl Cap {
    fn convert(&self) -> (String, CapRights) {
        (
            self.r#type.clone(),
            CapRights { read: allows(&self.perm, "read"), write: allows(&self.perm, "write") },
        )
    }
}

impl SubuserEntry {
    fn convert(&self) -> Result<Subuser> {
        let access = match self.permissions.as_str() {
            "<none>" | "" => SubuserAccess::None,
            "read" => SubuserAccess::Read,
            "write" => SubuserAccess::Write,
            "read-write" => SubuserAccess::ReadWrite,
            "full-control" => SubuserAccess::Full,
            other => bail!("A subuser's permissions cannot be {other:?} here."),
        };
        Ok(Subuser { name: self.id.split_once(':').map_or(&*self.id, |(_, name)| name).into(), access })
    }
}

impl Key {
    fn convert(&self) -> Result<ForeignKey> {
        ensure!(
            !self.secret_key.is_empty(),
            "The source hides this user's secret keys. Use a system user's key there."
        );
        Ok(ForeignKey {
            access_key: self.access_key.as_ref().unwrap_or(&self.user).clone(),
            secret_key: self.secret_key.clone(),
            kind: if self.access_key.is_some() { KeyKind::S3 } else { KeyKind::Swift },
            holder: self
                .user
                .split_once(':')
                .map_or(KeyHolder::User, |(_, name)| KeyHolder::Subuser(name.into())),
        })
    }
}

impl QuotaEntry {
    /// A negative number is unlimited.
    fn convert(&self) -> Quota {
        Quota {
            enabled: is_true(&self.enabled),
            max_bytes: self.max_size.try_into().ok(),
            max_objects: self.max_objects.try_into().ok(),
        }
    }
}

impl RateLimit {
    /// Unless they are set apart, a listing is a read and a delete is a write.
    fn convert(self) -> ForeignLimits {
        let read = self.max_read_ops;
        let write = self.max_write_ops;
        let list = self.max_list_ops.unwrap_or(read);
        let delete = self.max_delete_ops.unwrap_or(write);
        let rates = [read, write, list, delete, 0, self.max_read_bytes, self.max_write_bytes];
        let named = RATES
            .into_iter()
            .zip(rates)
            .map(|(name, rate)| (name.into(), (rate > 0).then_some(rate.unsigned_abs())));
        ForeignLimits { enabled: self.enabled, per_minute: named.collect() }
    }
}
