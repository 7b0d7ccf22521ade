//! Access control lists.

use serde::{Deserialize, Serialize};

use crate::{InnerId, Since, User};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Permission {
    Read,
    Write,
    ReadAcl,
    WriteAcl,
    FullControl,
    /// In a bucket's list: reading all its objects. Only Swift grants it, and full control does not.
    ReadObjects,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Grantee {
    User(InnerId),
    Everyone,
    Authenticated,
    LogDelivery,
    /// By their id, which is never used again.
    IamUser(#[serde(serialize_with = "Since::<2>::always")] String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub grantee: Grantee,
    pub permission: Permission,
}

/// `Private` stands for the usual list, full control for the owner, and takes one byte to store.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Acl {
    #[default]
    Private,
    Grants(Vec<Grant>),
}

impl Grantee {
    /// Whether it is this very user, and not an earlier one with their id.
    pub fn names(&self, user: &User) -> bool {
        matches!(self, Self::User(id) if id.is(user))
    }

    pub fn is_public(&self) -> bool {
        matches!(self, Self::Everyone | Self::Authenticated)
    }
}

impl Acl {
    pub fn new(grants: Vec<Grant>, owner: &InnerId) -> Self {
        if grants == Self::Private.grants(owner) { Self::Private } else { Self::Grants(grants) }
    }

    pub fn is_public(&self) -> bool {
        matches!(self, Self::Grants(grants) if grants.iter().any(|grant| grant.grantee.is_public()))
    }

    pub fn grants(&self, owner: &InnerId) -> Vec<Grant> {
        match self {
            Self::Private => {
                vec![Grant { grantee: Grantee::User(owner.clone()), permission: Permission::FullControl }]
            }
            Self::Grants(grants) => grants.clone(),
        }
    }
}
