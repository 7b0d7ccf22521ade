//! `PUT /_weirgate/users/ID`, which makes a user match another system's.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Rates;

/// A whole user, as another system has them.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForeignUser {
    /// Names that system, so that a second import knows the users of the first.
    pub origin: String,
    pub name: String,
    pub email: Option<String>,
    pub system: bool,
    pub suspended: bool,
    pub max_buckets: Option<u64>,
    pub forbidden: BTreeSet<Verb>,
    pub caps: BTreeMap<String, CapRights>,
    pub accounts: BTreeSet<String>,
    pub subusers: Vec<Subuser>,
    pub keys: Vec<ForeignKey>,
    pub quota: Quota,
    /// This and the next are `None` where that system cannot say, and then stay as they are.
    pub bucket_quota: Option<Quota>,
    pub limits: Option<ForeignLimits>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForeignKey {
    pub access_key: String,
    pub secret_key: String,
    pub kind: KeyKind,
    pub holder: KeyHolder,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForeignLimits {
    pub enabled: bool,
    pub per_minute: Rates,
}

#[derive(Serialize, Deserialize)]
pub struct Imported {
    pub created: bool,
    /// In the words of the audit log. `None` if the user was already so.
    pub change: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Verb {
    Read,
    Write,
    Delete,
}

impl Verb {
    pub const ALL: [(Self, &str); 3] =
        [(Self::Read, "read"), (Self::Write, "write"), (Self::Delete, "delete")];
}

#[derive(Serialize, Deserialize)]
pub struct CapRights {
    pub read: bool,
    pub write: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Subuser {
    pub name: String,
    pub access: SubuserAccess,
}

#[derive(Serialize, Deserialize)]
pub enum SubuserAccess {
    None,
    Read,
    Write,
    ReadWrite,
    Full,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum KeyKind {
    S3,
    Swift,
}

#[derive(Serialize, Deserialize)]
pub enum KeyHolder {
    User,
    Account(String),
    Subuser(String),
}

/// `None` is unlimited.
#[derive(Default, Serialize, Deserialize)]
pub struct Quota {
    pub enabled: bool,
    pub max_bytes: Option<u64>,
    pub max_objects: Option<u64>,
}
