//! IAM users, groups and managed policies. Each belongs to one customer, and reaches no further than they do.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{InlinePolicies, PrincipalTags, UserRef, check_description, check_name, check_path};
use crate::audit::Described;
use crate::{Invalid, Key, Record, Since, Timestamp, UserId, bounds};

/// What IAM manages. Roles and providers have records of their own, and the rest are an [`Entity`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Kind {
    User,
    Group,
    Role,
    Policy,
    Provider,
}

impl Kind {
    /// As in an ARN.
    pub fn word(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Group => "group",
            Self::Role => "role",
            Self::Policy => "policy",
            Self::Provider => "oidc-provider",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entity {
    /// Never used again. Other records refer to this, so a rename changes none of them.
    #[serde(serialize_with = "Since::<2>::always")]
    pub id: String,
    pub account: String,
    /// Unique within the account and the kind, whatever its letter case and its path.
    pub name: String,
    pub path: String,
    pub owner: UserRef,
    pub created: Timestamp,
    /// When it got its present name and path.
    pub named: Timestamp,
    pub tags: PrincipalTags,
    pub policies: InlinePolicies,
    pub attached: Attached,
    pub detail: Detail,
}

impl Record for Entity {}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Detail {
    User(UserDetail),
    Group,
    Policy(Versions),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct UserDetail {
    pub keys: Vec<Key>,
    /// Their ids.
    pub groups: BTreeSet<String>,
    /// Set for a member of a named account. That user's record has the keys.
    pub member: Option<UserId>,
    /// Set if this user was made for one restricted key, and goes with it. It says what the key may do.
    pub restriction: Option<String>,
}

/// The managed policies of a user, a group or a role, by their ids.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attached {
    pub policies: BTreeSet<String>,
    /// The permissions boundary, beyond which no other policy allows anything.
    pub boundary: Option<String>,
}

/// The text of a managed policy.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Versions {
    pub description: String,
    pub kept: BTreeMap<u32, Version>,
    /// The one in force.
    pub default: u32,
    /// The last number that was given out.
    pub last: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub document: Arc<str>,
    pub created: Timestamp,
}

impl Versions {
    pub fn in_force(&self) -> Option<&Arc<str>> {
        self.kept.get(&self.default).map(|version| &version.document)
    }

    /// Returns the new version's number. The first is always in force.
    pub fn add(&mut self, document: Arc<str>, created: Timestamp, in_force: bool) -> u32 {
        self.last += 1;
        if in_force || self.kept.is_empty() {
            self.default = self.last;
        }
        self.kept.insert(self.last, Version { document, created });
        self.last
    }
}

impl Entity {
    pub fn kind(&self) -> Kind {
        match self.detail {
            Detail::User(_) => Kind::User,
            Detail::Group => Kind::Group,
            Detail::Policy(_) => Kind::Policy,
        }
    }

    pub fn user(&self) -> Option<&UserDetail> {
        if let Detail::User(user) = &self.detail { Some(user) } else { None }
    }

    pub fn user_mut(&mut self) -> Option<&mut UserDetail> {
        if let Detail::User(user) = &mut self.detail { Some(user) } else { None }
    }

    pub fn versions(&self) -> Option<&Versions> {
        if let Detail::Policy(versions) = &self.detail { Some(versions) } else { None }
    }

    pub fn keys(&self) -> &[Key] {
        self.user().map_or(&[], |user| &user.keys)
    }

    pub fn groups(&self) -> impl Iterator<Item = &String> {
        self.user().into_iter().flat_map(|user| &user.groups)
    }

    pub fn member(&self) -> Option<&UserId> {
        self.user()?.member.as_ref()
    }

    /// As the end of an ARN.
    pub fn resource(&self) -> String {
        format!("{}{}{}", self.kind().word(), self.path, self.name)
    }

    pub fn arn(&self) -> String {
        format!("arn:aws:iam::{}:{}", self.account, self.resource())
    }

    /// The rules of form that every stored entity obeys.
    pub fn check(&self) -> Result<(), Invalid> {
        let longest = if self.user().is_some() { bounds::ROLE_NAME_BYTES } else { bounds::POLICY_NAME_BYTES };
        check_name(&format!("a {}'s name", self.kind().word()), &self.name, 1, longest)?;
        check_path(&self.path)?;
        self.versions().map_or(Ok(()), |versions| check_description(&versions.description))
    }

    /// The bounds on what one entity holds.
    pub fn check_size(&self) -> Result<(), Invalid> {
        self.policies.check_size()?;
        self.attached.check_size()?;
        Invalid::unless(self.groups().count() <= bounds::GROUPS_OF_USER, || {
            format!("a user is in at most {} groups", bounds::GROUPS_OF_USER)
        })?;
        let Some(versions) = self.versions() else { return Ok(()) };
        Invalid::unless(versions.kept.len() <= bounds::POLICY_VERSIONS, || {
            format!("a policy has at most {} versions; delete one first", bounds::POLICY_VERSIONS)
        })?;
        let most = bounds::MANAGED_POLICY_CHARACTERS;
        let fits =
            |version: &Version| version.document.chars().filter(|c| !c.is_whitespace()).count() <= most;
        Invalid::unless(versions.kept.values().all(fits), || {
            format!("a managed policy has at most {most} characters besides white space")
        })
    }
}

impl Attached {
    pub fn check_size(&self) -> Result<(), Invalid> {
        Invalid::unless(self.policies.len() <= bounds::ATTACHED_POLICIES, || {
            format!("a user, group or role has at most {} managed policies", bounds::ATTACHED_POLICIES)
        })
    }

    pub(super) fn described(&self) -> impl Iterator<Item = (String, String)> {
        let attached = self.policies.iter().map(|id| (format!("managed policy {id}"), "attached".into()));
        attached.chain(self.boundary.iter().map(|id| ("permissions boundary".into(), id.clone())))
    }
}

impl Described for Entity {
    fn title(&self) -> String {
        format!("IAM {} {} ({}) of user {}", self.kind().word(), self.arn(), self.id, self.owner.id)
    }

    fn fields(&self) -> BTreeMap<String, String> {
        let mut fields = BTreeMap::from([("name".into(), self.resource())]);
        fields
            .extend(self.policies.described().chain(self.attached.described()).chain(self.tags.described()));
        fields.extend(self.keys().iter().map(Key::described));
        fields.extend(self.groups().map(|id| (format!("group {id}"), "member".into())));
        if let Some(versions) = self.versions() {
            fields.insert("default version".into(), versions.default.to_string());
            for (number, version) in &versions.kept {
                fields.insert(format!("version {number}"), format!("{:?}", version.document));
            }
        }
        fields
    }
}
