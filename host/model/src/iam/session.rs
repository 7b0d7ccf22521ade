use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::PrincipalTags;
use crate::{AccessKeyId, KeyHolder, Record, Sealed, Since, Timestamp, User, UserId};

/// What a session token holds. It is sealed and handed to its bearer, and is stored nowhere.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Session {
    pub access_key: AccessKeyId,
    pub secret: Sealed,
    pub issued: Timestamp,
    pub expires: Timestamp,
    /// None for a session that began with a provider's token.
    pub parent: Option<ParentCredential>,
    /// None for a session that acts as the user who began it.
    pub role: Option<RoleGrant>,
    /// When a one-time code was shown.
    pub mfa: Option<Timestamp>,
}

impl Record for Session {}

/// One user, and not a later one who is given the same id.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UserRef {
    pub id: UserId,
    pub(super) created: Timestamp,
}

impl UserRef {
    pub fn to(user: &User) -> Self {
        Self { id: user.id.clone(), created: user.created }
    }

    pub fn is(&self, user: &User) -> bool {
        self.id == user.id && self.created == user.created
    }
}

/// The customer and key that asked for a session. The session ends when either is deleted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ParentCredential {
    pub user: UserRef,
    pub holder: KeyHolder,
    /// The key, and when it was issued. None for one that the gateway does not keep.
    pub key: Option<(AccessKeyId, Timestamp)>,
}

/// A caller in whose name the gateway acts later, with the rights that they have then.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Principal {
    Anonymous,
    User {
        user: UserRef,
        holder: KeyHolder,
    },
    /// A role, on the terms of the session that began at `issued`.
    Role {
        grant: Box<RoleGrant>,
        issued: Timestamp,
        mfa: Option<Timestamp>,
    },
    /// By their id.
    IamUser(#[serde(serialize_with = "Since::<2>::always")] String),
}

/// The role that was assumed, and on which terms.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RoleGrant {
    /// What the role's ARN has for an account.
    pub namespace: String,
    pub role_name: String,
    pub role_id: String,
    pub session_name: String,
    /// Narrows what the role may do.
    pub policy: Option<Arc<str>>,
    pub tags: PrincipalTags,
    pub federation: Option<Federation>,
}

/// Whom a provider's token spoke for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Federation {
    /// The provider's name.
    pub provider: String,
    pub subject: String,
    pub audience: String,
    /// What the provider's ARN has for an account, if that is not its tenant.
    #[serde(with = "Since::<2>")]
    pub account: Option<String>,
}

impl RoleGrant {
    /// The ARN of the provider whose token began the session.
    pub fn provider_arn(&self, tenant: &str) -> Option<String> {
        let of = self.federation.as_ref()?;
        Some(super::arn(of.account.as_deref().unwrap_or(tenant), "oidc-provider", &of.provider))
    }
}
