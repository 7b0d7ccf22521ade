//! The one evaluator of access to buckets and objects: the key's own reach, then the policy, then
//! the ACLs.

use weirgate_model::acl::{Acl, Grantee, Permission};
use weirgate_model::{Bucket, Needs, Object, Operation, SubuserAccess, Timestamp, UserId, Verb};

use crate::Caller;
use crate::policy::{Access, Effect, Facts, Policy};

/// May this caller do this?
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub caller: &'a Caller,
    /// What a policy calls it.
    pub action: &'a str,
    pub needs: Needs,
    pub verb: Option<Verb>,
    pub bucket: Option<&'a Bucket>,
    pub key: Option<&'a str>,
    /// The version that is asked about, if that matters and it exists.
    pub object: Option<&'a Object>,
    pub now: Timestamp,
    /// The condition keys that only the protocol knows.
    pub facts: &'a Facts<'a>,
}

impl<'a> Question<'a> {
    /// About a bucket as a whole, with no facts of the request.
    pub fn new(caller: &'a Caller, operation: Operation, bucket: Option<&'a Bucket>, now: Timestamp) -> Self {
        let (action, needs) = (operation.action(), operation.needs());
        let verb = Verb::of(operation.class());
        Self { caller, action, needs, verb, bucket, key: None, object: None, now, facts: &|_| Vec::new() }
    }

    pub fn is_allowed(&self) -> bool {
        self.key_suffices()
            && self.policy_says().map_or_else(|| self.acls_allow(), |effect| effect == Effect::Allow)
    }

    /// Whether a policy forbids it outright.
    pub fn is_forbidden(&self) -> bool {
        self.policy_says() == Some(Effect::Deny)
    }

    /// Whether it could be allowed for some key of the bucket.
    pub fn might_be_allowed(&self) -> bool {
        let policy = self.bucket.and_then(|bucket| Policy::cached(&bucket.policy.as_ref()?.text).ok());
        self.key_suffices()
            && (self.acls_allow()
                || policy.is_some_and(|policy| policy.might_allow(self.caller, self.action)))
    }

    /// An operator may forbid a user some kinds of request, and a subuser's key has only part of the rest.
    pub fn key_suffices(&self) -> bool {
        if self.caller.user().zip(self.verb).is_some_and(|(user, verb)| user.forbidden.contains(&verb)) {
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

    fn policy_says(&self) -> Option<Effect> {
        let bucket = self.bucket.filter(|_| self.needs != Needs::Nothing)?;
        let stored = bucket.policy.as_ref()?;
        let is_owner = self.caller.is(&bucket.owner);
        if is_owner && self.action.ends_with("BucketPolicy") && !stored.binds_owner {
            return None;
        }
        // A policy that no longer reads must not stop denying.
        let Ok(policy) = Policy::cached(&stored.text) else { return Some(Effect::Deny) };
        let name = bucket.address.name();
        let path = self.key.map_or_else(|| name.to_owned(), |key| format!("{name}/{key}"));
        let (caller, action, tenant) = (self.caller, self.action, bucket.address.tenant());
        let effect =
            policy.decide(&Access { caller, action, tenant, path: &path, facts: &|key| self.fact(key) })?;
        let restricted = !is_owner && bucket.blocks().existing_policies && policy.is_public();
        (effect == Effect::Deny || !restricted).then_some(effect)
    }

    fn fact(&self, key: &str) -> Vec<String> {
        let user = self.caller.user().map(|user| &user.id);
        let of_object = |tag| self.object.and_then(|object| object.attributes.tags.get(tag));
        let value = match key.split_once('/').unwrap_or((key, "")) {
            ("aws:currenttime", _) => Some(self.now.to_string()),
            ("aws:epochtime", _) => Some(self.now.seconds().to_string()),
            ("aws:principaltype", _) => Some(if user.is_some() { "User" } else { "Anonymous" }.into()),
            ("aws:username", _) => user.map(|id| id.name().into()),
            ("aws:userid", _) => Some(user.map_or("anonymous", |id| id.as_str()).into()),
            ("aws:principalaccount", _) => Some(user.map_or("anonymous", |id| id.tenant()).into()),
            ("aws:principalarn", _) => {
                user.map(|id| format!("arn:aws:iam::{}:user/{}", id.tenant(), id.name()))
            }
            ("aws:resourceaccount" | "s3:resourceaccount", _) => {
                self.bucket.map(|bucket| bucket.address.tenant().into())
            }
            ("s3:existingobjecttag", tag) => of_object(tag).cloned(),
            ("s3:resourcetag" | "aws:resourcetag", tag) => {
                of_object(tag).or_else(|| self.bucket?.tags.get(tag)).cloned()
            }
            _ => return (self.facts)(key),
        };
        value.into_iter().collect()
    }

    fn acls_allow(&self) -> bool {
        let object = self.bucket.zip(self.object).map(|(bucket, object)| {
            (&object.attributes.acl, bucket.owner_of(object.attributes.owner.as_ref()))
        });
        match (self.needs, self.bucket) {
            (Needs::Nothing, _) => true,
            (Needs::SignIn, _) => self.caller.user().is_some(),
            (_, None) => false,
            (Needs::Ownership, Some(bucket)) => self.caller.is(&bucket.owner),
            (Needs::EitherOwner, Some(bucket)) => {
                self.caller.is(&bucket.owner) || object.is_some_and(|(_, owner)| self.caller.is(owner))
            }
            (Needs::OnBucket(wanted), Some(bucket)) => {
                self.granted(bucket, &bucket.acl, &bucket.owner, wanted)
            }
            (Needs::OnObject(Permission::Read), Some(bucket)) if self.may_read_all_objects(bucket) => true,
            (Needs::OnObject(wanted), Some(bucket)) => match object {
                Some((acl, owner)) => self.granted(bucket, acl, owner, wanted),
                None => self.caller.is(&bucket.owner),
            },
        }
    }

    fn may_read_all_objects(&self, bucket: &Bucket) -> bool {
        let Acl::Grants(grants) = &bucket.acl else { return false };
        let readers: Vec<_> =
            grants.iter().filter(|grant| grant.permission == Permission::ReadObjects).cloned().collect();
        !bucket.ignores_acls()
            && self.granted(bucket, &Acl::Grants(readers), &bucket.owner, Permission::ReadObjects)
    }

    fn granted(&self, bucket: &Bucket, acl: &Acl, owner: &UserId, wanted: Permission) -> bool {
        let grants = match acl {
            Acl::Grants(grants) if !bucket.ignores_acls() => grants,
            _ => return self.caller.is(owner),
        };
        let names_caller = |grantee: &Grantee| match grantee {
            _ if grantee.is_public() && bucket.blocks().existing_acls => false,
            Grantee::User(id) => self.caller.is(id),
            Grantee::Everyone => true,
            Grantee::Authenticated => self.caller.user().is_some(),
            Grantee::LogDelivery => false,
        };
        // An owner can always repair the list.
        (is_about_acl(wanted) && self.caller.is(owner))
            || grants.iter().any(|grant| {
                [wanted, Permission::FullControl].contains(&grant.permission) && names_caller(&grant.grantee)
            })
    }
}

fn is_about_acl(permission: Permission) -> bool {
    matches!(permission, Permission::ReadAcl | Permission::WriteAcl)
}
