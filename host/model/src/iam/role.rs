use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Attached, InlinePolicies, PrincipalTags, UserRef, arn, check_description, check_name, check_path,
};
use crate::audit::Described;
use crate::{Invalid, Record, Since, Timestamp, bounds};

/// Rights that whoever it trusts may borrow for a while.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Role {
    /// Never used again, so a new role of the same name inherits no session.
    pub id: String,
    /// Unique within its account, whatever its letter case and its path.
    pub name: String,
    pub path: String,
    /// Who made it. Its sessions create buckets in this customer's name.
    pub owner: UserRef,
    pub description: String,
    pub created: Timestamp,
    pub max_session_seconds: u64,
    pub trust_policy: Arc<str>,
    pub policies: InlinePolicies,
    pub tags: PrincipalTags,
    /// The account in its ARN, unless that is the owner's tenant, which may be empty.
    #[serde(with = "Since::<2>")]
    pub account: Option<String>,
    /// It was made without a cap. So it reaches only what its owner does, and not their whole tenant.
    #[serde(with = "Since::<2>")]
    pub is_confined: bool,
    #[serde(with = "Since::<2>")]
    pub attached: Attached,
    /// Set where another customer could have had its name. Their older policies do not mean this role.
    #[serde(with = "Since::<2>")]
    pub named: Option<Timestamp>,
    /// When the trust policy was written. See [`crate::BucketPolicy::written`].
    #[serde(with = "Since::<2>")]
    pub trust_written: Option<Timestamp>,
}

impl Record for Role {}

impl Role {
    /// What its ARN has for an account.
    pub fn namespace(&self) -> &str {
        self.account.as_deref().unwrap_or(self.owner.id.tenant())
    }

    /// As the end of an ARN.
    pub fn resource(&self) -> String {
        format!("role{}{}", self.path, self.name)
    }

    pub fn arn(&self) -> String {
        arn(self.namespace(), "role", &format!("{}{}", self.path.trim_start_matches('/'), self.name))
    }

    /// The rules that every stored role obeys.
    pub fn check(&self) -> Result<(), Invalid> {
        check_name("a role's name", &self.name, 1, bounds::ROLE_NAME_BYTES)?;
        check_path(&self.path)?;
        check_description(&self.description)?;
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
        let plain = plain.into_iter().map(|(name, value)| (name.to_owned(), value));
        plain
            .chain(self.policies.described())
            .chain(self.attached.described())
            .chain(self.tags.described())
            .collect()
    }
}
