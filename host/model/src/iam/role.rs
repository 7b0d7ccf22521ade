use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{InlinePolicies, PrincipalTags, UserRef, arn, check_name, is_legible};
use crate::audit::Described;
use crate::{Invalid, Record, Timestamp, bounds};

/// Rights that whoever it trusts may borrow for a while.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Role {
    /// Never used again, so a new role of the same name inherits no session.
    pub id: String,
    /// Unique within the owner's tenant, whatever its letter case and its path.
    pub name: String,
    pub path: String,
    /// Who made it. Its sessions create buckets in this user's name, and have none of their rights.
    pub owner: UserRef,
    pub description: String,
    pub created: Timestamp,
    pub max_session_seconds: u64,
    pub trust_policy: Arc<str>,
    pub policies: InlinePolicies,
    pub tags: PrincipalTags,
}

impl Record for Role {}

impl Role {
    pub fn tenant(&self) -> &str {
        self.owner.id.tenant()
    }

    /// As the end of an ARN.
    pub fn resource(&self) -> String {
        format!("role{}{}", self.path, self.name)
    }

    pub fn arn(&self) -> String {
        arn(self.tenant(), "role", &format!("{}{}", self.path.trim_start_matches('/'), self.name))
    }

    /// The rules that every stored role obeys.
    pub fn check(&self) -> Result<(), Invalid> {
        check_name("a role's name", &self.name, 1, bounds::ROLE_NAME_BYTES)?;
        let is_path = self.path.starts_with('/')
            && self.path.ends_with('/')
            && !self.path.contains("//")
            && self.path.len() <= bounds::ROLE_PATH_BYTES
            && self.path.bytes().all(|byte| byte.is_ascii_graphic());
        Invalid::unless(is_path, || {
            format!(
                "a path looks like / or /team/app/, in up to {} ASCII characters",
                bounds::ROLE_PATH_BYTES
            )
        })?;
        let longest = bounds::ROLE_DESCRIPTION_CHARACTERS;
        Invalid::unless(self.description.chars().count() <= longest, || {
            format!("a description has at most {longest} characters")
        })?;
        Invalid::unless(self.description.split(['\t', '\n', '\r']).all(is_legible), || {
            "a description must not hold control characters".into()
        })?;
        let least = bounds::USUAL_SESSION_SECONDS;
        let most = bounds::SESSION_SECONDS;
        Invalid::unless((least..=most).contains(&self.max_session_seconds), || {
            format!("a role's longest session is {least} to {most} seconds")
        })
    }
}

impl Described for Role {
    fn title(&self) -> String {
        format!("role {}", self.arn())
    }

    fn fields(&self) -> BTreeMap<String, String> {
        let plain = [
            ("owner", self.owner.id.to_string()),
            ("description", format!("{:?}", self.description)),
            ("longest session", self.max_session_seconds.to_string()),
            ("trust policy", format!("{:?}", self.trust_policy)),
        ];
        let tag = |name: String| (format!("tag {name}"), format!("{:?}", self.tags.values(&name)));
        let plain = plain.into_iter().map(|(name, value)| (name.to_owned(), value));
        plain.chain(self.policies.described()).chain(self.tags.names().into_iter().map(tag)).collect()
    }
}
