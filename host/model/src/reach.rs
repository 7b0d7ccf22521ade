//! Whose users, buckets and usage an administrator sees.

use crate::{User, UserId};

/// Rights say what an administrator may do, and their reach says to whom.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Reach {
    #[default]
    Everything,
    Tenant(String),
    /// This reseller and their customers, deleted ones included.
    Customers(UserId),
    Oneself(UserId),
}

impl Reach {
    /// Caps do not widen a reseller's reach.
    pub fn of(user: &User) -> Self {
        match (Self::without_caps(user), user.id.tenant()) {
            (Self::Oneself(_), "") if !user.caps.is_empty() => Self::Everything,
            (Self::Oneself(_), tenant) if !user.caps.is_empty() => Self::Tenant(tenant.into()),
            (reach, _) => reach,
        }
    }

    /// For the management API, where caps give no rights.
    pub fn without_caps(user: &User) -> Self {
        if user.system {
            Self::Everything
        } else if user.is_reseller {
            Self::Customers(user.id.clone())
        } else {
            Self::Oneself(user.id.clone())
        }
    }

    /// `reseller` is the one whose totals the user counts in.
    pub fn covers(&self, user: &UserId, reseller: Option<&UserId>) -> bool {
        match self {
            Self::Everything => true,
            Self::Tenant(tenant) => user.tenant() == tenant,
            Self::Customers(own) => reseller == Some(own),
            Self::Oneself(own) => user == own,
        }
    }

    /// The only tenant in which they may create users. `None` if they may choose.
    pub fn tenant(&self) -> Option<&str> {
        match self {
            Self::Everything => None,
            Self::Tenant(tenant) => Some(tenant),
            Self::Customers(own) | Self::Oneself(own) => Some(own.tenant()),
        }
    }

    /// Whether `user` is the administrator, and is bound by a quota and limits that someone else sets.
    pub fn is_own(&self, user: &UserId) -> bool {
        matches!(self, Self::Customers(own) | Self::Oneself(own) if own == user)
    }
}
