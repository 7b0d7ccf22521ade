//! Entries of the audit log, and how a change to a record is put into words.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Bucket, Defaults, LimitClass, Limits, Partial, Quota, Record, Settings, Timestamp, User};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub id: u64,
    pub time: Timestamp,
    pub actor: Actor,
    pub changes: Vec<String>,
}

impl Record for Entry {}

/// Who made a change, and through which plugin; or, for a change to a plugin, to which.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Actor {
    /// `None` for an anonymous caller.
    pub user: Option<String>,
    pub access_key: Option<String>,
    pub request_id: Option<String>,
    pub plugin: String,
    pub version: String,
    pub digest: String,
}

/// Which entries a search wants. What is `None` does not narrow it.
#[derive(Debug, Default)]
pub struct Filter {
    /// A user's id, or an access key.
    pub actor: Option<String>,
    /// The name of what was changed.
    pub target: Option<String>,
    pub since: Option<Timestamp>,
    /// The first time that is left out.
    pub until: Option<Timestamp>,
}

impl Filter {
    /// The entry if it is wanted, with only those of its changes that are about the target.
    pub fn apply(&self, mut entry: Entry) -> Option<Entry> {
        let Actor { user, access_key, plugin, .. } = &entry.actor;
        if let Some(target) = &self.target {
            let is_about_plugin = |change: &str| plugin == target && change.starts_with("plugin");
            entry.changes.retain(|change| is_about(change, target) || is_about_plugin(change));
        }
        let is_wanted = !entry.changes.is_empty()
            && (self.actor.is_none() || self.actor == *user || self.actor == *access_key)
            && self.since.is_none_or(|since| entry.time >= since)
            && self.until.is_none_or(|until| entry.time < until);
        is_wanted.then_some(entry)
    }
}

/// A change reads `KIND NAME VERB: FIELD = VALUE; ...`. Values that users choose, such as a display name, are
/// quoted, and name no target.
fn is_about(change: &str, target: &str) -> bool {
    let (subject, fields) = change.split_once(": ").unwrap_or((change, ""));
    let is_whole = |rest: &str| rest.is_empty() || rest.starts_with([' ', ',', ';']);
    let names = |text: &str, lead: &str| {
        text.match_indices(&format!("{lead}{target}")).any(|(at, found)| is_whole(&text[at + found.len()..]))
    };
    let unquoted = fields.replace("\\\\", "").replace("\\\"", "").split('"').step_by(2).collect::<String>();
    let verb = [" created", " changed", " deleted"].iter().find_map(|verb| subject.strip_suffix(verb));
    names(verb.unwrap_or(subject), " ")
        // The name that ends an ARN.
        || (subject.contains(" arn:") && names(subject, "/"))
        || (["settings", "defaults"].contains(&target) && subject.starts_with(target))
        || (subject.starts_with("ledger ") && fields.strip_prefix(target).is_some_and(is_whole))
        || ["key ", "owner = "].iter().any(|lead| names(&unquoted, lead))
}

/// A record whose fields an auditor may see.
pub trait Described {
    fn title(&self) -> String;
    /// Those that are not set are left out. None holds a secret.
    fn fields(&self) -> BTreeMap<String, String>;
}

/// `None` if nothing that is described has changed.
pub fn differences<R: Described>(old: Option<&R>, new: Option<&R>) -> Option<String> {
    let Some(new) = new else { return Some(format!("{} deleted", old?.title())) };
    let before = old.map(R::fields).unwrap_or_default();
    let after = new.fields();
    let set = after
        .iter()
        .filter(|(name, value)| before.get(*name) != Some(value))
        .map(|(name, value)| format!("{name} = {value}"));
    let removed =
        before.keys().filter(|name| !after.contains_key(*name)).map(|name| format!("{name} removed"));
    let fields: Vec<_> = set.chain(removed).collect();
    let verb = if old.is_some() { "changed" } else { "created" };
    (!fields.is_empty()).then(|| format!("{} {verb}: {}", new.title(), fields.join("; ")))
}

fn named<const N: usize>(fields: [(&str, Option<String>); N]) -> BTreeMap<String, String> {
    fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

fn state(enabled: bool) -> &'static str {
    if enabled { "enabled" } else { "disabled" }
}

fn most(bound: Option<u64>) -> String {
    bound.map_or_else(|| "unlimited".into(), |most| most.to_string())
}

fn quota(quota: Quota) -> Option<String> {
    let quota = quota.shown();
    let bytes = most(quota.max_bytes);
    let objects = most(quota.max_objects);
    (quota != Quota::default()).then(|| format!("{}, {bytes} bytes, {objects} objects", state(quota.enabled)))
}

fn limits(limits: Option<Limits>) -> Option<String> {
    let limits = limits?.shown();
    let ops = LimitClass::ALL.map(|class| format!("{} {}", class.name(), limits.ops(class).0)).join(", ");
    Some(format!(
        "{}, per minute: {ops}, bytes out {}, bytes in {}",
        state(limits.enabled),
        limits.bytes_out.0,
        limits.bytes_in.0
    ))
}

impl Described for User {
    fn title(&self) -> String {
        format!("user {}", self.id)
    }

    fn fields(&self) -> BTreeMap<String, String> {
        let mut fields = named([
            ("display name", Some(format!("{:?}", self.display_name))),
            ("email", self.email.as_ref().map(ToString::to_string)),
            ("system", self.system.then(|| "true".into())),
            ("suspended", self.suspended.then(|| "true".into())),
            ("suspended by the operator", self.is_suspended_by_operator.then(|| "true".into())),
            ("reseller", self.is_reseller.then(|| "true".into())),
            ("customer of", self.customer_of.as_ref().map(ToString::to_string)),
            ("max buckets", Some(most(self.max_buckets))),
            ("max retention days", self.max_retention_days.map(|days| days.to_string())),
            ("forbidden", (!self.forbidden.is_empty()).then(|| format!("{:?}", self.forbidden))),
            ("quota", quota(self.quota)),
            ("quota of each bucket", quota(self.bucket_quota)),
            ("limits", limits(self.limits)),
        ]);
        fields.extend(self.keys.iter().map(crate::Key::described));
        if let Some(membership) = &self.membership {
            let role = if membership.iam_user.is_some() { "IAM user" } else { "root" };
            fields.insert("member of".into(), format!("{}, as {role}", membership.account.id));
        }
        if self.iam_limits != Default::default() {
            fields.insert("IAM limits".into(), format!("{:?}", self.iam_limits));
        }
        fields.extend(self.policies.described());
        fields.extend(self.accounts.iter().map(|name| (format!("account {name}"), "open".into())));
        fields.extend(
            self.subusers
                .iter()
                .map(|subuser| (format!("subuser {}", subuser.name), format!("{:?}", subuser.access))),
        );
        fields.extend(
            self.caps.iter().map(|(name, cap)| {
                (format!("cap {name}"), format!("read {}, write {}", cap.read, cap.write))
            }),
        );
        fields
            .extend(self.labels.iter().map(|(name, value)| (format!("label {name}"), format!("{value:?}"))));
        fields
    }
}

impl Described for Bucket {
    fn title(&self) -> String {
        format!("bucket {}", self.address)
    }

    fn fields(&self) -> BTreeMap<String, String> {
        named([
            ("owner", Some(self.owner.to_string())),
            ("quota", quota(self.quota)),
            ("limits", limits(self.limits)),
        ])
    }
}

impl Described for Defaults {
    fn title(&self) -> String {
        "defaults".into()
    }

    fn fields(&self) -> BTreeMap<String, String> {
        named([
            ("user quota", quota(self.user_quota)),
            ("bucket quota", quota(self.bucket_quota)),
            ("user limits", limits(self.user_limits)),
            ("bucket limits", limits(self.bucket_limits)),
            ("anonymous limits", limits(self.anonymous_limits)),
        ])
    }
}

impl Described for Settings {
    fn title(&self) -> String {
        "settings".into()
    }

    fn fields(&self) -> BTreeMap<String, String> {
        Self::NAMES.iter().filter_map(|name| Some((name.to_string(), self.get(name)?.to_string()))).collect()
    }
}
