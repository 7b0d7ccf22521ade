//! Users as Virtuozzo's ostor API shows them.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use operator_types::import::{ForeignKey, ForeignLimits, ForeignUser, KeyHolder, KeyKind, Quota};
use serde::Deserialize;
use serde_json::Value;
use weirgate_model::bounds;

use super::Found;
use super::source::{escape, read, read_unless, status_of};
use crate::client::Client;

const USERS: &str = "/?ostor-users";

/// What a release answers that lacks a subresource, or a target's quota or limits.
const ABSENT: &[u16] = &[404, 405, 501];

/// ostor's name for a rate, the gateway's, and what turns a second's into a minute's.
const RATES: [(&str, &str, u64); 6] = [
    ("ops:get", "get", 60),
    ("ops:put", "put", 60),
    ("ops:list", "list", 60),
    ("ops:delete", "delete", 60),
    ("ops:default", "other", 60),
    ("bandwidth:out", "download", 60 * bounds::KIB),
];

pub struct Ostor {
    client: Client,
    /// For users, in bytes. 0 is unlimited.
    default_quota: u64,
}

/// The first editions list users in a bare array.
#[derive(Deserialize)]
#[serde(untagged)]
enum Listing {
    Object {
        #[serde(rename = "Users")]
        users: Vec<Listed>,
    },
    Array(Vec<Listed>),
}

#[derive(Deserialize)]
struct Listed {
    #[serde(rename = "UserId")]
    id: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct User {
    user_email: String,
    #[serde(default)]
    state: String,
    #[serde(default)]
    flags: Vec<String>,
    #[serde(default, rename = "AWSAccessKeys")]
    keys: Vec<KeyPair>,
    #[serde(default)]
    accounts: Vec<Account>,
}

#[derive(Deserialize)]
struct Account {
    #[serde(rename = "Name")]
    name: String,
    #[serde(default, rename = "AWSAccessKeys")]
    keys: Vec<KeyPair>,
}

#[derive(Deserialize)]
struct KeyPair {
    #[serde(rename = "AWSAccessKeyId")]
    access_key: String,
    #[serde(rename = "AWSSecretAccessKey")]
    secret_key: String,
}

type Fields = BTreeMap<String, Value>;

impl Ostor {
    /// With the ids of all its users.
    pub async fn open(mut client: Client, notes: &mut Vec<String>) -> Result<(Self, Vec<String>)> {
        let mut listing = read(&client, USERS).await;
        // Virtuozzo's guide signs with version 2 only.
        if listing.as_ref().is_err_and(|error| matches!(status_of(error), Some(400 | 403))) {
            client.signs_with_v2 = true;
            listing = read(&client, USERS).await;
        }
        let (Listing::Object { users } | Listing::Array(users)) =
            listing.context("Check the URL, and that the key is a system user's")?;
        let mut ostor = Self { client, default_quota: 0 };
        for kind in ["user", "bucket"] {
            if let Some(bytes @ 1..) = ostor.quota(&format!("default={kind}")).await? {
                if kind == "user" {
                    ostor.default_quota = bytes;
                }
                notes.push(format!(
                    "The source's default quota is not copied. Set it with: weirgate quota set default:{kind}s {bytes}"
                ));
            }
        }
        Ok((ostor, users.into_iter().map(|user| user.id).collect()))
    }

    pub async fn user(&self, id: &str) -> Result<Found> {
        let named = format!("id={}", escape(id));
        let user: User = read(&self.client, &format!("{USERS}&{named}")).await?;
        let rates: Option<Fields> =
            read_unless(&self.client, &format!("/?ostor-limits&{named}"), ABSENT).await?;
        let mut limits = ForeignLimits { enabled: rates.is_some(), ..ForeignLimits::default() };
        for (theirs, ours, unit) in RATES {
            let rate = rates.as_ref().map(|rates| scaled(rates, theirs, unit)).transpose()?;
            limits.per_minute.insert(ours.into(), rate.filter(|rate| *rate > 0));
        }
        // The source may answer with its default for a user who has no quota.
        let bytes = self.quota(&named).await?.filter(|bytes| *bytes != self.default_quota);
        let own_keys = user.keys.iter().map(|pair| pair.held_by(KeyHolder::User));
        let account_keys = user.accounts.iter().flat_map(|account| {
            account.keys.iter().map(|pair| pair.held_by(KeyHolder::Account(account.name.clone())))
        });
        let has_flag = |flag: &str| user.flags.iter().any(|each| each == flag);
        let email = Some(user.user_email.clone()).filter(|email| !email.trim().is_empty());
        let user = ForeignUser {
            name: email.clone().unwrap_or_else(|| id.into()),
            email,
            system: has_flag("system"),
            suspended: has_flag("disabled") || user.state == "disabled",
            max_buckets: Some(weirgate_model::User::DEFAULT_MAX_BUCKETS),
            accounts: user.accounts.iter().map(|account| account.name.clone()).collect(),
            keys: own_keys.chain(account_keys).collect(),
            quota: Quota {
                enabled: bytes.is_some(),
                max_bytes: bytes.filter(|bytes| *bytes > 0),
                max_objects: None,
            },
            limits: Some(limits),
            ..ForeignUser::default()
        };
        Ok(Found { user, left_behind: Vec::new() })
    }

    /// In bytes.
    async fn quota(&self, named: &str) -> Result<Option<u64>> {
        let quota: Option<Fields> =
            read_unless(&self.client, &format!("/?ostor-quotas&{named}"), ABSENT).await?;
        quota.map(|quota| scaled(&quota, "size", bounds::GIB)).transpose()
    }
}

impl KeyPair {
    fn held_by(&self, holder: KeyHolder) -> ForeignKey {
        ForeignKey {
            access_key: self.access_key.clone(),
            secret_key: self.secret_key.clone(),
            kind: KeyKind::S3,
            holder,
        }
    }
}

/// A decimal, which ostor writes as a string, times `unit`. Only 0 gives 0, since that is unlimited.
fn scaled(fields: &Fields, name: &str, unit: u64) -> Result<u64> {
    let number =
        fields.get(name).and_then(|value| value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()));
    let number = number.filter(|number| (0.0..1e18).contains(&(number * unit as f64)));
    let number = number.with_context(|| format!("The source gave no usable number for {name}."))?;
    Ok(((number * unit as f64).round() as u64).max(u64::from(number > 0.0)))
}
