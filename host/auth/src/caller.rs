use std::sync::Arc;

use weirgate_model::{AccessKeyId, Bucket, KeyHolder, SubuserAccess, User, UserId, iam};

use crate::{Actor, AssumedRole, IamUser, Temporary};

#[derive(Debug, Clone)]
pub enum Caller {
    Anonymous,
    User(Identity),
    IamUser(Arc<IamUser>),
    Temporary(Arc<Temporary>),
}

/// A customer, and the key that proved it.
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
    /// None for an IAM user and a role's session, which have only the rights that policies give them.
    pub fn identity(&self) -> Option<&Identity> {
        match self {
            Self::Anonymous | Self::IamUser(_) => None,
            Self::User(identity) => Some(identity),
            Self::Temporary(session) => match &session.actor {
                Actor::User(identity) => Some(identity),
                Actor::IamUser(_) | Actor::Role(_) => None,
            },
        }
    }

    pub fn temporary(&self) -> Option<&Temporary> {
        match self {
            Self::Temporary(session) => Some(session),
            Self::Anonymous | Self::User(_) | Self::IamUser(_) => None,
        }
    }

    pub fn role(&self) -> Option<&AssumedRole> {
        match &self.temporary()?.actor {
            Actor::Role(role) => Some(role),
            Actor::User(_) | Actor::IamUser(_) => None,
        }
    }

    pub fn iam_user(&self) -> Option<&IamUser> {
        match (self, self.temporary().map(|session| &session.actor)) {
            (Self::IamUser(user), _) | (_, Some(Actor::IamUser(user))) => Some(user),
            _ => None,
        }
    }

    /// The customer in whose name the caller creates and pays. It confers no right.
    pub fn account(&self) -> Option<&Arc<User>> {
        self.user().or_else(|| Some(&self.iam_user()?.owner)).or_else(|| Some(&self.role()?.owner))
    }

    /// Whether the caller is something that a customer made without a cap. Such a caller can be given any of
    /// that customer's rights, and no others.
    pub fn is_confined(&self) -> bool {
        self.iam_user().is_some() || self.role().is_some_and(|role| role.role.is_confined)
    }

    /// The key that signed, unless it is a temporary one.
    pub fn lasting_key(&self) -> Option<&AccessKeyId> {
        match self {
            Self::User(identity) => Some(&identity.access_key),
            Self::IamUser(user) => Some(&user.access_key),
            Self::Anonymous | Self::Temporary(_) => None,
        }
    }

    /// The key that signed, temporary or not.
    pub fn access_key(&self) -> Option<&AccessKeyId> {
        self.lasting_key().or_else(|| Some(&self.temporary()?.access_key))
    }

    pub fn has_account(&self, id: &UserId) -> bool {
        self.account().is_some_and(|user| user.id == *id)
    }

    pub fn user(&self) -> Option<&Arc<User>> {
        self.identity().map(|identity| &identity.user)
    }

    /// How policies and logs name the caller.
    pub fn arn(&self) -> Option<String> {
        let of_customer = self.user().map(|user| iam::user_arn(&user.id));
        of_customer.or_else(|| Some(self.iam_user()?.user.arn())).or_else(|| Some(self.role()?.arn()))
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
