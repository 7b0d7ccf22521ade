//! A user, with the keys that act as them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::iam::{IamLimits, Membership, UserRef};
use crate::inline_policies::InlinePolicies;
use crate::{
    AccessKeyId, Email, Invalid, LimitClass, Limits, Quota, Record, Sealed, Since, Timestamp, UserId, bounds,
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub display_name: String,
    pub email: Option<Email>,
    pub created: Timestamp,
    /// May call every admin route. It gives no access to other users' objects.
    pub system: bool,
    pub suspended: bool,
    pub keys: Vec<Key>,
    /// Named groups of further keys, which act as the user.
    pub accounts: BTreeSet<String>,
    pub subusers: Vec<Subuser>,
    /// Admin rights by kind, such as `users` or `usage`.
    pub caps: BTreeMap<String, CapRights>,
    /// Identity policies, which allow within the user's account, and deny anywhere.
    pub policies: InlinePolicies,
    /// Kinds of request that the user may not make on any bucket.
    pub forbidden: BTreeSet<Verb>,
    /// Text that admin dialects keep with a user. The gateway gives it no meaning.
    pub labels: BTreeMap<String, String>,
    pub swift: crate::swift::Metadata,
    /// `None` is unlimited.
    pub max_buckets: Option<u64>,
    pub quota: Quota,
    /// The quota of each bucket that has none of its own.
    pub bucket_quota: Quota,
    /// `None` until limits are first set.
    pub limits: Option<Limits>,
    /// Raised by the engine when `limits` change, which resets the limiter on every gateway.
    pub limits_revision: u64,
    /// Labels that only one plugin sees, by its name and then by theirs.
    #[serde(with = "Since::<2>")]
    pub private_labels: BTreeMap<String, BTreeMap<String, String>>,
    /// How many deleted users had this id before. What was granted to them is not this user's.
    #[serde(with = "Since::<2>")]
    pub predecessors: u32,
    /// Who attached each of `policies`, where that was a customer of another account. What such a policy allows
    /// reaches only its author's buckets.
    #[serde(with = "Since::<2>")]
    pub policy_authors: BTreeMap<String, UserRef>,
    #[serde(with = "Since::<2>")]
    pub membership: Option<Membership>,
    #[serde(with = "Since::<2>")]
    pub iam_limits: IamLimits,
    /// May have customers, and administer them.
    #[serde(with = "Since::<2>")]
    pub is_reseller: bool,
    /// The reseller whose customer this is.
    #[serde(with = "Since::<2>")]
    pub customer_of: Option<UserId>,
    /// Their own cap on object lock, in place of the gateway's.
    #[serde(with = "Since::<2>")]
    pub max_retention_days: Option<u64>,
    /// Set on a reseller's customer, whom that reseller then cannot resume.
    #[serde(with = "Since::<2>")]
    pub is_suspended_by_operator: bool,
}

impl Record for User {}

impl User {
    pub const DEFAULT_MAX_BUCKETS: u64 = 1000;

    pub fn new(id: UserId, created: Timestamp) -> Self {
        Self {
            id,
            display_name: String::new(),
            email: None,
            created,
            system: false,
            suspended: false,
            keys: Vec::new(),
            accounts: BTreeSet::new(),
            subusers: Vec::new(),
            caps: BTreeMap::new(),
            policies: InlinePolicies::default(),
            forbidden: BTreeSet::new(),
            labels: BTreeMap::new(),
            swift: Default::default(),
            max_buckets: Some(Self::DEFAULT_MAX_BUCKETS),
            quota: Quota::default(),
            bucket_quota: Quota::default(),
            limits: None,
            // Above that of any earlier user of this id.
            limits_revision: created.micros(),
            private_labels: BTreeMap::new(),
            predecessors: 0,
            max_retention_days: None,
            policy_authors: BTreeMap::new(),
            membership: None,
            iam_limits: IamLimits::default(),
            is_reseller: false,
            is_suspended_by_operator: false,
            customer_of: None,
        }
    }

    pub fn key(&self, kind: KeyKind, id: &str) -> Option<&Key> {
        self.keys.iter().find(|key| key.kind == kind && key.id.as_str() == id)
    }

    pub fn subuser(&self, name: &str) -> Option<&Subuser> {
        self.subusers.iter().find(|subuser| subuser.name == name)
    }

    pub fn suspend(&mut self, suspended: bool, by: &crate::Reach) {
        // The operator's order also holds for a customer whom their reseller has suspended already.
        self.is_suspended_by_operator |=
            suspended && self.customer_of.is_some() && *by == crate::Reach::Everything;
        self.suspended = suspended;
    }

    /// The address that the user has may always be given again, whatever its form.
    pub fn set_email(&mut self, address: Option<&str>) -> Result<(), Invalid> {
        let email = address.map(Email::new).transpose()?;
        if email.as_ref().map(Email::folded) != self.email.as_ref().map(Email::folded) {
            email.iter().try_for_each(Email::check_form)?;
        }
        self.email = email;
        Ok(())
    }

    /// The reseller whose quota and limits this user shares: their own reseller, or they themselves.
    pub fn reseller(&self) -> Option<&UserId> {
        self.customer_of.as_ref().or(self.is_reseller.then_some(&self.id))
    }

    /// Whether they can administer the gateway.
    pub fn is_in_charge(&self) -> bool {
        self.system
            && !self.suspended
            && self.keys.iter().any(|key| !key.is_inactive && !matches!(key.holder, KeyHolder::Subuser(_)))
    }

    /// The rules that every stored user obeys.
    pub fn check(&self) -> Result<(), Invalid> {
        self.check_member()?;
        if !self.display_name.is_empty() {
            Invalid::unless_name("a display name", &self.display_name, bounds::DISPLAY_NAME_BYTES)?;
        }
        let labels = || self.labels.iter().chain(self.private_labels.values().flatten());
        let counts =
            [self.keys.len(), self.accounts.len(), self.subusers.len(), self.caps.len(), labels().count()];
        Invalid::unless(counts.iter().all(|count| *count <= bounds::USER_ENTRIES), || {
            format!(
                "a user has at most {} each of keys, accounts, subusers, caps and labels",
                bounds::USER_ENTRIES
            )
        })?;
        let subusers = self.subusers.iter().map(|subuser| &subuser.name);
        for name in
            self.accounts.iter().chain(subusers).chain(self.caps.keys()).chain(labels().map(|(name, _)| name))
        {
            Invalid::unless_name(
                "the name of an account, subuser, cap or label",
                name,
                bounds::USER_ID_BYTES,
            )?;
        }
        for (_, value) in labels() {
            Invalid::unless_name("a label", value, bounds::DISPLAY_NAME_BYTES)?;
        }
        let mut seen = BTreeSet::new();
        for key in &self.keys {
            Invalid::unless(seen.insert((key.kind, &key.id)), || format!("key {} is listed twice", key.id))?;
            let held = match &key.holder {
                KeyHolder::User => true,
                KeyHolder::Account(name) => self.accounts.contains(name),
                KeyHolder::Subuser(name) => self.subuser(name).is_some(),
            };
            Invalid::unless(held, || {
                format!("key {} belongs to no account or subuser of this user", key.id)
            })?;
        }
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Key {
    /// For a Swift key, `user:subuser`.
    pub id: AccessKeyId,
    pub secret: Sealed,
    pub kind: KeyKind,
    pub holder: KeyHolder,
    pub created: Timestamp,
    /// What its holder calls it.
    #[serde(with = "Since::<2>")]
    pub name: Option<String>,
    #[serde(with = "Since::<2>")]
    pub is_inactive: bool,
    #[serde(with = "Since::<2>")]
    pub expires: Option<Timestamp>,
}

impl Key {
    pub fn works_at(&self, now: Timestamp) -> bool {
        !self.is_inactive && self.expires.is_none_or(|end| now < end)
    }

    /// For the audit log. A key whose secret is replaced is issued anew.
    pub(crate) fn described(&self) -> (String, String) {
        let mut text =
            format!("{:?}, of {:?}, issued at {} µs", self.kind, self.holder, self.created.micros());
        text.extend(self.name.iter().map(|name| format!(", named {name:?}")));
        text.extend(self.expires.iter().map(|end| format!(", expires {end}")));
        text.extend(self.is_inactive.then_some(", inactive"));
        (format!("key {}", self.id), text)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum KeyKind {
    S3,
    Swift,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum KeyHolder {
    User,
    Account(String),
    Subuser(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subuser {
    pub name: String,
    pub access: SubuserAccess,
}

/// The most that a subuser's keys may do with their user's rights.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SubuserAccess {
    None,
    Read,
    Write,
    ReadWrite,
    /// Reading and writing, and changing who else may.
    Full,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CapRights {
    pub read: bool,
    pub write: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Verb {
    Read,
    Write,
    Delete,
}

impl Verb {
    pub const ALL: [(Self, &str); 3] =
        [(Self::Read, "read"), (Self::Write, "write"), (Self::Delete, "delete")];

    pub fn of(class: LimitClass) -> Option<Self> {
        match class {
            LimitClass::Get | LimitClass::List => Some(Self::Read),
            LimitClass::Put => Some(Self::Write),
            LimitClass::Delete => Some(Self::Delete),
            LimitClass::Default => None,
        }
    }
}
