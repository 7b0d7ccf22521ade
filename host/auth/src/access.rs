//! Decides access to buckets and objects. It checks what the access key itself permits, then the policies of
//! the bucket and the caller, then the ACLs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use weirgate_model::acl::{Acl, Grantee, Permission};
use weirgate_model::iam::UserRef;
use weirgate_model::{
    Bucket, BucketAddress, KeySource, Needs, Object, Operation, SubuserAccess, Timestamp, User, UserId, Verb,
    Versioning,
};

use crate::policy::{ConditionKeys, Conditions, Effect, Kind, Policy, PolicyRequest};
use crate::{Caller, Decision};

/// Asks whether a caller may perform an action on a bucket or an object.
#[derive(Clone, Copy)]
pub struct AuthRequest<'a> {
    pub caller: &'a Caller,
    /// The action's name in a policy, such as `s3:GetObject`.
    pub action: &'a str,
    pub needs: Needs,
    pub verb: Option<Verb>,
    pub bucket: Option<&'a Bucket>,
    /// The bucket's owner, if that is not the caller's customer and their record is at hand.
    pub owner: Option<&'a User>,
    /// The bucket that is to be created.
    pub new_bucket: Option<&'a BucketAddress>,
    pub key: Option<&'a str>,
    /// Asks about every key that starts with `key`, now and later.
    pub is_prefix: bool,
    /// The version that is asked about, if that matters and it exists.
    pub object: Option<&'a Object>,
    pub now: Timestamp,
    /// The condition keys that only the protocol knows.
    pub condition_keys: &'a ConditionKeys<'a>,
    pub conditions: Conditions,
    /// Set to true when the request is allowed only because a condition holds.
    pub let_in_by_condition: Option<&'a AtomicBool>,
}

impl<'a> AuthRequest<'a> {
    /// A request about a bucket as a whole, with no condition keys from the protocol.
    pub fn new(caller: &'a Caller, operation: Operation, bucket: Option<&'a Bucket>, now: Timestamp) -> Self {
        let action = operation.action();
        let needs = operation.needs();
        let verb = Verb::of(operation.class());
        Self {
            caller,
            action,
            needs,
            verb,
            bucket,
            owner: None,
            new_bucket: None,
            key: None,
            is_prefix: false,
            object: None,
            now,
            condition_keys: &|_| Vec::new(),
            conditions: Conditions::AsWritten,
            let_in_by_condition: None,
        }
    }

    pub fn is_allowed(&self) -> bool {
        let is_allowed = self.decide();
        if let Some(flag) = self.let_in_by_condition
            && is_allowed
            && !(Self { conditions: Conditions::Distrusted, ..*self }).decide()
        {
            flag.store(true, Ordering::Relaxed);
        }
        is_allowed
    }

    fn decide(&self) -> bool {
        self.key_suffices()
            && !self.is_anonymous_use_of_named_key()
            && match self.evaluate_policies() {
                Decision::Allowed => true,
                Decision::Open => self.acls_allow(self.caller.user()),
                Decision::IfGranted => self.acls_allow(self.caller.account()),
                Decision::Forbidden | Decision::OutOfBounds => false,
            }
    }

    /// Only a signed-in caller may read an object under a KMS key, even if the object is public.
    fn is_anonymous_use_of_named_key(&self) -> bool {
        let encryption = self.object.and_then(|object| object.attributes.encryption.as_ref());
        self.needs == Needs::OnObject(Permission::Read)
            && matches!(self.caller, Caller::Anonymous)
            && encryption.is_some_and(|encryption| matches!(encryption.source, KeySource::Named(_)))
    }

    /// Whether a policy explicitly denies the request.
    pub fn is_forbidden(&self) -> bool {
        self.evaluate_policies() == Decision::Forbidden
    }

    /// Whether the action could be allowed for some key of the bucket.
    pub fn might_be_allowed(&self) -> bool {
        let might = |kind, text| {
            Policy::cached(kind, text).is_ok_and(|policy| policy.might_allow(self.caller, self.action))
        };
        let of_bucket = self.bucket.and_then(|bucket| bucket.policy.as_ref());
        self.key_suffices()
            && (self.acls_allow(self.caller.user())
                || of_bucket.is_some_and(|policy| might(Kind::Bucket, &policy.text))
                || self.caller.policies().any(|(text, _)| might(Kind::Identity, text)))
    }

    /// An operator may forbid a user some kinds of request, and a subuser's key has only part of the rest.
    pub fn key_suffices(&self) -> bool {
        if self.caller.account().zip(self.verb).is_some_and(|(user, verb)| user.forbidden.contains(&verb)) {
            return false;
        }
        let reads = self.verb == Some(Verb::Read);
        let controls = match self.needs {
            Needs::OnBucket(wanted) | Needs::OnObject(wanted) => is_about_acl(wanted),
            Needs::Ownership => !reads && self.action != Operation::DeleteBucket.action(),
            Needs::Nothing | Needs::SignIn | Needs::EitherOwner => false,
        };
        match self.caller.identity().map_or(SubuserAccess::Full, |identity| identity.access()) {
            SubuserAccess::None => false,
            SubuserAccess::Read => reads && !controls,
            SubuserAccess::Write => !reads && !controls,
            SubuserAccess::ReadWrite => !controls,
            SubuserAccess::Full => true,
        }
    }

    fn evaluate_policies(&self) -> Decision {
        let has_policy = self.bucket.is_some_and(|bucket| bucket.policy.is_some());
        if self.needs == Needs::Nothing || !(has_policy || self.caller.has_policies()) {
            return Decision::Open;
        }
        let address = self.bucket.map(|bucket| &bucket.address).or(self.new_bucket);
        let name = address.map_or("", BucketAddress::name);
        let path = &self.key.map_or_else(|| name.to_owned(), |key| format!("{name}/{key}"));
        let owner_ref = self.resource_owner().map(UserRef::to);
        let own = self.caller.account().map(|customer| &customer.id);
        let request = PolicyRequest {
            tenant: address.map_or(self.caller.tenant(), BucketAddress::tenant),
            owner: self.bucket.map(|bucket| &bucket.owner).or(own),
            owner_ref: owner_ref.as_ref(),
            written: self.bucket.and_then(|bucket| bucket.policy.as_ref()?.written),
            is_prefix: self.is_prefix,
            conditions: self.conditions,
            condition_keys: &|key| self.condition_values(key),
            ..PolicyRequest::new(self.caller, self.action, path)
        };
        self.caller.combine_policies(&request, self.evaluate_bucket_policy(&request))
    }

    /// The customer who has the bucket, or who would have a new one.
    fn resource_owner(&self) -> Option<&User> {
        let mut known = self.caller.account().map(|customer| &**customer).into_iter().chain(self.owner);
        known.find(|user| self.bucket.is_none_or(|bucket| bucket.owner == user.id))
    }

    fn evaluate_bucket_policy(&self, request: &PolicyRequest) -> Option<Effect> {
        let bucket = self.bucket?;
        let stored = bucket.policy.as_ref()?;
        if self.caller.is(&bucket.owner) && self.action.ends_with("BucketPolicy") && !stored.binds_owner {
            return None;
        }
        let effect = self.caller.evaluate_resource_policy(Kind::Bucket, &stored.text, request)?;
        let is_owners = self.caller.is(&bucket.owner) || (self.caller.is_confined() && request.is_own());
        let restricted = !is_owners
            && bucket.blocks().existing_policies
            && Policy::cached(Kind::Bucket, &stored.text).is_ok_and(|policy| policy.is_public());
        (effect == Effect::Deny || !restricted).then_some(effect)
    }

    fn condition_values(&self, key: &str) -> Vec<String> {
        let of_object = |tag| self.object.and_then(|object| object.attributes.tags.get(tag));
        let of_bucket = |tag| self.bucket.and_then(|bucket| bucket.tags.get(tag));
        let value = match (key.split_once('/').unwrap_or((key, "")), self.caller.role()) {
            (("aws:resourceaccount" | "s3:resourceaccount", _), _) => {
                let evident = || Some(self.bucket?.owner.evident_account()?.to_owned());
                self.resource_owner().map(User::account).or_else(evident)
            }
            // The gateway sets these keys when it acts as a service, as in replication.
            (("aws:viaawsservice" | "aws:principalisawsservice", _), _)
                if !(self.condition_keys)(key).is_empty() =>
            {
                return (self.condition_keys)(key);
            }
            (("s3:existingobjecttag", tag), _) => of_object(tag).cloned(),
            (("s3:resourcetag", tag), _) if self.goes_by_object_tags() => of_object(tag).cloned(),
            (("s3:resourcetag", tag), _) => of_bucket(tag).cloned(),
            (("aws:resourcetag", tag), _) => of_object(tag).or_else(|| of_bucket(tag)).cloned(),
            (("aws:tagkeys", _), Some(role)) => return role.grant.tags.names(),
            _ => {
                return self
                    .caller
                    .condition_values(key, self.now)
                    .unwrap_or_else(|| (self.condition_keys)(key));
            }
        };
        value.into_iter().collect()
    }

    /// An object's tags do not decide who may replace them.
    fn goes_by_object_tags(&self) -> bool {
        let retag = Operation::PutObjectTagging;
        self.object.is_some() && ![retag.action(), retag.action_on_version()].contains(&self.action)
    }

    /// `customer` is whose grants and ownership count.
    fn acls_allow(&self, customer: Option<&Arc<User>>) -> bool {
        let is = |id: &UserId| customer.is_some_and(|customer| customer.id == *id);
        let object = self.bucket.zip(self.object).map(|(bucket, Object { attributes, .. })| {
            (bucket.acl_of(attributes), customer.is_some_and(|user| bucket.is_owner_of(user, attributes)))
        });
        match (self.needs, self.bucket) {
            (Needs::Nothing, _) => true,
            (Needs::SignIn, _) => customer.is_some(),
            (_, None) => false,
            (Needs::Ownership, Some(bucket)) => is(&bucket.owner),
            (Needs::EitherOwner, Some(bucket)) => {
                is(&bucket.owner) || object.is_some_and(|(_, is_owner)| is_owner)
            }
            // Only the owner may delete a version, since versions protect the owner from others who may
            // write.
            (Needs::OnBucket(_), Some(bucket))
                if self.action == Operation::DeleteObject.action_on_version()
                    && bucket.versioning != Versioning::Never
                    && !is(&bucket.owner) =>
            {
                false
            }
            (Needs::OnBucket(wanted), Some(bucket)) => {
                self.granted(customer, bucket, &bucket.acl, is(&bucket.owner), wanted)
            }
            (Needs::OnObject(Permission::Read), Some(bucket))
                if self.may_read_all_objects(customer, bucket) =>
            {
                true
            }
            (Needs::OnObject(wanted), Some(bucket)) => match object {
                Some((acl, is_owner)) => self.granted(customer, bucket, acl, is_owner, wanted),
                None => is(&bucket.owner),
            },
        }
    }

    fn may_read_all_objects(&self, customer: Option<&Arc<User>>, bucket: &Bucket) -> bool {
        let Acl::Grants(grants) = &bucket.acl else { return false };
        let readers: Vec<_> =
            grants.iter().filter(|grant| grant.permission == Permission::ReadObjects).cloned().collect();
        !bucket.ignores_acls()
            && self.granted(customer, bucket, &Acl::Grants(readers), false, Permission::ReadObjects)
    }

    fn granted(
        &self,
        customer: Option<&Arc<User>>,
        bucket: &Bucket,
        acl: &Acl,
        is_owner: bool,
        wanted: Permission,
    ) -> bool {
        let grants = match acl {
            Acl::Grants(grants) if !bucket.ignores_acls() => grants,
            _ => return is_owner,
        };
        let names_caller = |grantee: &Grantee| match grantee {
            _ if grantee.is_public() && bucket.blocks().existing_acls => false,
            Grantee::User(_) => customer.is_some_and(|user| grantee.names(user)),
            Grantee::IamUser(id) => {
                customer.is_some() && self.caller.iam_user().is_some_and(|caller| caller.user.id == *id)
            }
            Grantee::Everyone => true,
            Grantee::Authenticated => self.caller.account().is_some(),
            Grantee::LogDelivery => false,
        };
        // An owner can always read and repair the ACL.
        (is_about_acl(wanted) && is_owner)
            || grants.iter().any(|grant| {
                [wanted, Permission::FullControl].contains(&grant.permission) && names_caller(&grant.grantee)
            })
    }
}

fn is_about_acl(permission: Permission) -> bool {
    matches!(permission, Permission::ReadAcl | Permission::WriteAcl)
}
