use std::sync::Arc;

use weirgate_model::{AccessKeyId, Bucket, KeyHolder, SubuserAccess, User, UserId, iam};

use crate::{Actor, AssumedRole, Temporary};

#[derive(Debug, Clone)]
pub enum Caller {
    Anonymous,
    User(Identity),
    Temporary(Arc<Temporary>),
}

/// A user, and the key that proved it.
#[derive(Debug, Clone)]
pub struct Identity {
    pub user: Arc<User>,
    pub access_key: AccessKeyId,
    pub holder: KeyHolder,
}

impl Identity {
    /// How much of the user's rights the key has: all, unless it is a subuser's.
    pub fn access(&self) -> SubuserAccess {
        match &self.holder {
            KeyHolder::Subuser(name) => self.user.subuser(name).map_or(SubuserAccess::None, |of| of.access),
            KeyHolder::User | KeyHolder::Account(_) => SubuserAccess::Full,
        }
    }
}

impl Caller {
    /// None for a role's session, which is no user and has no user's rights.
    pub fn identity(&self) -> Option<&Identity> {
        match self {
            Self::Anonymous => None,
            Self::User(identity) => Some(identity),
            Self::Temporary(session) => match &session.actor {
                Actor::User(identity) => Some(identity),
                Actor::Role(_) => None,
            },
        }
    }

    pub fn temporary(&self) -> Option<&Temporary> {
        match self {
            Self::Temporary(session) => Some(session),
            Self::Anonymous | Self::User(_) => None,
        }
    }

    pub fn role(&self) -> Option<&AssumedRole> {
        match &self.temporary()?.actor {
            Actor::Role(role) => Some(role),
            Actor::User(_) => None,
        }
    }

    /// In whose name the caller creates and pays: their own, or their role's owner's. It confers no right.
    pub fn account(&self) -> Option<&Arc<User>> {
        self.user().or_else(|| Some(&self.role()?.owner))
    }

    pub fn has_account(&self, id: &UserId) -> bool {
        self.account().is_some_and(|user| user.id == *id)
    }

    pub fn user(&self) -> Option<&Arc<User>> {
        self.identity().map(|identity| &identity.user)
    }

    /// How policies and logs name the caller.
    pub fn arn(&self) -> Option<String> {
        self.user().map(|user| iam::user_arn(&user.id)).or_else(|| Some(self.role()?.arn()))
    }

    pub fn is(&self, id: &UserId) -> bool {
        self.user().is_some_and(|user| user.id == *id)
    }

    /// Whether any policy applies to this caller in `bucket`, and so might ask about what is stored.
    pub fn meets_policy(&self, bucket: &Bucket) -> bool {
        bucket.policy.is_some() || self.has_policies()
    }

    /// The tenant whose buckets a plain name means.
    pub fn tenant(&self) -> &str {
        self.account().map_or("", |user| user.id.tenant())
    }
}
