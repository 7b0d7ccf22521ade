//! Accounts, at which identity policies stop. A tenant's customers share one, and any other customer has their
//! own.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::UserRef;
use crate::{Invalid, User, UserId, bounds};

/// As many as AWS has, since tools check an ARN for them.
pub const ACCOUNT_DIGITS: u32 = 12;

impl UserId {
    /// What a named account's id has before its digits.
    pub const ACCOUNT_PREFIX: &str = "RGW";

    /// Whether this is `RGW` and 17 digits. Such a customer is a named account, which users can join.
    pub fn is_account(&self) -> bool {
        let digits = self.name().strip_prefix(Self::ACCOUNT_PREFIX).unwrap_or_default();
        digits.len() == 17 && digits.bytes().all(|byte| byte.is_ascii_digit())
    }

    /// The account's id, if this id tells it: a named account's, or a tenant's.
    pub fn evident_account(&self) -> Option<&str> {
        Some(if self.is_account() { self.name() } else { self.tenant() }).filter(|id| !id.is_empty())
    }

    /// Whether other customers are in the same account.
    pub fn shares_account(&self) -> bool {
        !self.is_account() && !self.tenant().is_empty()
    }
}

impl UserRef {
    /// The id of the customer's account. A later holder of the customer's id gets another number.
    pub fn account(&self) -> String {
        self.id.evident_account().map_or_else(|| self.number(), str::to_owned)
    }

    fn number(&self) -> String {
        let digest = Sha256::new().chain_update(self.created.micros().to_be_bytes()).chain_update(&*self.id);
        let digest = digest.finalize();
        let value = digest[..8].iter().fold(0, |value, byte| value << 8 | u64::from(*byte));
        // It never starts with a zero, which a spreadsheet would drop.
        let least = 10u64.pow(ACCOUNT_DIGITS - 1);
        (least + value % (9 * least)).to_string()
    }
}

impl User {
    /// See [`UserRef::account`]. That of a member is the account that they have joined.
    pub fn account(&self) -> String {
        self.membership.as_ref().map_or_else(|| UserRef::to(self).account(), |of| of.account.account())
    }

    /// A member only signs. All else is the account's, so it would have no effect here.
    pub(crate) fn check_member(&self) -> Result<(), Invalid> {
        // Whoever may make a member could otherwise gain these rights.
        Invalid::unless(!self.id.is_account() || (!self.system && self.caps.is_empty()), || {
            "a named account cannot be a system user, or have caps".into()
        })?;
        let only_signs = !self.system
            && self.caps.is_empty()
            && self.subusers.is_empty()
            && self.policies.0.is_empty()
            && self.max_retention_days.is_none()
            && !self.quota.enabled
            && !self.bucket_quota.enabled
            && !self.limits.is_some_and(|limits| limits.enabled);
        Invalid::unless(self.membership.is_none() || only_signs, || {
            "a member of an account cannot be a system user, or have caps, subusers, a customer's policies, a \
             quota, limits or a retention cap; set quotas, limits and retention caps on the account"
                .into()
        })
    }
}

/// Makes a user's keys sign for a named account, which then owns and pays.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    pub account: UserRef,
    /// The id of the IAM user that they are. `None` for a root user, who has all the account's rights.
    pub iam_user: Option<String>,
}

/// How much IAM a customer may have, where the operator has lowered the gateway's own bounds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct IamLimits {
    pub users: Option<u64>,
    pub groups: Option<u64>,
    pub roles: Option<u64>,
    /// Of each IAM user.
    pub access_keys: Option<u64>,
}

impl IamLimits {
    pub fn most_keys(self) -> u64 {
        self.access_keys.unwrap_or(u64::MAX).min(bounds::IAM_KEYS)
    }

    pub fn most(self, kind: super::Kind) -> u64 {
        use super::Kind::*;
        let (lowered, bound) = match kind {
            User => (self.users, bounds::IAM_USERS),
            Group => (self.groups, bounds::IAM_GROUPS),
            Role => (self.roles, bounds::IAM_ROLES),
            Policy => (None, bounds::MANAGED_POLICIES),
            Provider => (None, bounds::PROVIDERS as u64),
        };
        lowered.unwrap_or(u64::MAX).min(bound)
    }
}
