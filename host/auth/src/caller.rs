use std::sync::Arc;

use weirgate_model::{AccessKeyId, KeyHolder, SubuserAccess, User, UserId};

#[derive(Debug, Clone)]
pub enum Caller {
    Anonymous,
    User(Identity),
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
    pub fn identity(&self) -> Option<&Identity> {
        match self {
            Self::Anonymous => None,
            Self::User(identity) => Some(identity),
        }
    }

    pub fn user(&self) -> Option<&Arc<User>> {
        self.identity().map(|identity| &identity.user)
    }

    pub fn is(&self, id: &UserId) -> bool {
        self.user().is_some_and(|user| user.id == *id)
    }

    /// The tenant whose buckets a plain name means.
    pub fn tenant(&self) -> &str {
        self.user().map_or("", |user| user.id.tenant())
    }
}
