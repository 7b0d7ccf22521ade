//! The one evaluator of access to buckets and objects.

use weirgate_model::acl::{Acl, Grantee, Permission};
use weirgate_model::{Bucket, LimitClass, Needs, Object, Operation, SubuserAccess, UserId};

use crate::Caller;

/// May this caller do this?
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub caller: &'a Caller,
    pub operation: Operation,
    pub bucket: Option<&'a Bucket>,
    /// The version that is asked about, if it exists.
    pub object: Option<&'a Object>,
}

impl Question<'_> {
    pub fn is_allowed(&self) -> bool {
        self.key_suffices()
            && match (self.operation.needs(), self.bucket) {
                (Needs::Nothing, _) => true,
                (Needs::SignIn, _) => self.caller.user().is_some(),
                (_, None) => false,
                (Needs::Ownership, Some(bucket)) => self.caller.is(&bucket.owner),
                (Needs::OnBucket(wanted), Some(bucket)) => self.granted(&bucket.acl, &bucket.owner, wanted),
                (Needs::OnObject(wanted), Some(bucket)) => match self.object {
                    Some(object) => self.granted(&object.attributes.acl, &object.attributes.owner, wanted),
                    // Whoever may list the bucket may learn that a key is not in it.
                    None => self.granted(&bucket.acl, &bucket.owner, Permission::Read),
                },
            }
    }

    /// A subuser's key has only part of its user's rights.
    fn key_suffices(&self) -> bool {
        let reads = matches!(self.operation.class(), LimitClass::Get | LimitClass::List);
        let controls = matches!(
            self.operation.needs(),
            Needs::OnBucket(Permission::ReadAcl | Permission::WriteAcl)
                | Needs::OnObject(Permission::ReadAcl | Permission::WriteAcl)
        ) || (self.operation.needs() == Needs::Ownership && !reads);
        match self.caller.identity().map_or(SubuserAccess::Full, |identity| identity.access()) {
            SubuserAccess::None => false,
            SubuserAccess::Read => reads && !controls,
            SubuserAccess::Write => !reads && !controls,
            SubuserAccess::ReadWrite => !controls,
            SubuserAccess::Full => true,
        }
    }

    fn granted(&self, acl: &Acl, owner: &UserId, wanted: Permission) -> bool {
        let Acl::Grants(grants) = acl else { return self.caller.is(owner) };
        // An owner can always repair the list.
        let repairs = matches!(wanted, Permission::ReadAcl | Permission::WriteAcl) && self.caller.is(owner);
        repairs
            || grants
                .iter()
                .filter(|grant| [wanted, Permission::FullControl].contains(&grant.permission))
                .any(|grant| match &grant.grantee {
                    Grantee::User(id) => self.caller.is(id),
                    Grantee::Everyone => true,
                    Grantee::Authenticated => self.caller.user().is_some(),
                    Grantee::LogDelivery => false,
                })
    }
}
