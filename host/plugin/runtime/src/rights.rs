//! A plugin acts with the lesser of its grant and its caller's rights.
//!
//! Rights say what may be done. To whom is the caller's [`Reach`], which the call's transaction enforces.

use weirgate_auth::Caller;
use weirgate_model::{KeyHolder, Operation, Reach, User, UserId};

use crate::capability::{Capability, Permission};
use crate::plugin::Plugin;
use crate::{Access, Failure, Manifest, Result};

/// Whose data a host call touches.
#[derive(Clone, Copy)]
pub(crate) enum Whose<'a> {
    /// Many users', or something that does not exist, which only those who may list can be told.
    Anyone,
    User(&'a UserId),
    /// Named accounts', among which the caller looks or makes one.
    Accounts,
    /// A bucket, by its owner. None for the default, or for one that does not exist.
    Bucket(Option<&'a UserId>),
}

/// The user whose admin rights the caller has. A subuser's key has none of them, nor has a temporary
/// one, which could otherwise make itself a lasting key.
pub fn principal(caller: &Caller) -> Option<&User> {
    let Caller::User(identity) = caller else { return None };
    (!matches!(identity.holder, KeyHolder::Subuser(_))).then_some(&*identity.user)
}

pub(crate) fn is_system(caller: &Caller) -> bool {
    principal(caller).is_some_and(|user| user.system)
}

pub(crate) fn is_reseller(caller: &Caller) -> bool {
    principal(caller).is_some_and(|user| user.is_reseller)
}

/// The caps that interface 1.0.0 gave a meaning. Any route may name one, and no manifest can declare one.
const STANDARD_CAPS: [&str; 7] = ["accounts", "buckets", "info", "metadata", "ratelimit", "usage", "users"];

/// These reach a whole tenant, or other customers, through policies that no transaction bounds.
const IAM_CAPS: [&str; 3] = ["roles", "user-policy", "oidc-provider"];

/// Checks a cap that a route names. A declared one must give no rights over the gateway's own data.
pub(crate) fn check_cap(name: &str, manifest: &Manifest) -> Result<(), String> {
    let is_standard = STANDARD_CAPS.contains(&name);
    if !manifest.caps.contains_key(name) && !is_standard {
        let standard = STANDARD_CAPS.join(", ");
        return Err(format!("the cap {name} is not declared. Add it to \"caps\", or use one of {standard}"));
    }
    if manifest.caps.contains_key(name) && (is_standard || IAM_CAPS.contains(&name)) {
        return Err(format!("the cap {name} is the gateway's own, and cannot be declared"));
    }
    Ok(())
}

pub(crate) fn holds_cap(caller: &Caller, name: &str, write: bool) -> bool {
    let is_of_iam = IAM_CAPS.contains(&name);
    principal(caller)
        .filter(|user| !(is_of_iam && user.is_reseller))
        .and_then(|user| user.caps.get(name))
        .is_some_and(|cap| if write { cap.write } else { cap.read })
}

impl Access {
    /// Whether it lets `caller` in as a reseller, in a plugin whose manifest has `resellers`.
    pub fn admits_reseller(&self, caller: &Caller) -> bool {
        matches!(self, Self::System | Self::Cap { .. }) && is_reseller(caller)
    }

    /// Whether `caller` may use a route that has this access. `bucket_allows` asks the request's bucket.
    pub fn admits(&self, caller: &Caller, bucket_allows: impl FnOnce(Operation) -> bool) -> bool {
        is_system(caller)
            || match self {
                Self::Operator | Self::System => false,
                Self::Cap { name, write } => holds_cap(caller, name, *write),
                Self::Bucket(operation) => bucket_allows(*operation),
                Self::User => caller.user().is_some(),
                Self::Signed => caller.account().is_some(),
                Self::Public => true,
            }
    }
}

/// Why a plugin runs. Only a handler has a caller, so the grant alone bounds the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Handler,
    /// For a schedule or an event.
    Worker,
    /// A guard or a policy, which changes nothing.
    Judge,
    /// It reaches only its own data.
    Migration,
}

pub(crate) struct Rights<'a> {
    pub role: Role,
    pub plugin: &'a Plugin,
    pub caller: &'a Caller,
}

impl Rights<'_> {
    /// A caller who is no administrator has no rights over others, which needs no reach to enforce. Their
    /// transaction must still see the other users of their IAM account.
    ///
    /// In a plugin that serves the management API, caps count for nothing, and a customer sees only their own.
    pub fn reach(&self) -> Reach {
        let administrator = principal(self.caller).filter(|_| !self.plugin.grant.as_system);
        if self.plugin.serves_management() {
            return administrator.map_or(Reach::Everything, Reach::without_caps);
        }
        match administrator.map(Reach::of) {
            None | Some(Reach::Oneself(_)) => Reach::Everything,
            Some(reach) => reach,
        }
    }

    pub fn check(&self, permission: Permission, whose: Whose<'_>) -> Result<()> {
        self.check_as(permission, &[permission], whose)
    }

    /// The plugin needs `permission`, and its caller the right to any of `rights`.
    pub fn check_as(&self, permission: Permission, rights: &[Permission], whose: Whose<'_>) -> Result<()> {
        self.check_granted(permission)?;
        let owner = match whose {
            Whose::User(id) | Whose::Bucket(Some(id)) => Some(id),
            Whose::Anyone | Whose::Accounts | Whose::Bucket(None) => None,
        };
        let of_account = matches!(whose, Whose::Accounts) || owner.is_some_and(UserId::is_account);
        let has = |right: &Permission| {
            caps_for(*right, whose).iter().any(|(name, write)| holds_cap(self.caller, name, *write))
                || (of_account && is_for_accounts_cap(*right, self.caller))
                || (is_reseller(self.caller) && is_for_resellers(*right))
                || (is_self_service(*right, self.caller) && self.is_caller(owner))
                || (is_bound_by_reach(*right) && matches!(self.reach(), Reach::Oneself(_)))
        };
        if self.is_unbounded() || rights.iter().any(has) {
            return Ok(());
        }
        Err(Failure::denied(format!("The caller has no right to use {permission} on this.")))
    }

    /// For a caller whose right is already known.
    pub fn check_granted(&self, permission: Permission) -> Result<()> {
        self.granted(&Capability::Permission(permission))
    }

    /// For what could take a user over. A cap must not lead to more rights than its holder has.
    pub fn check_control(&self, permission: Permission, user: &User) -> Result<()> {
        self.check(permission, Whose::User(&user.id))?;
        if self.is_caller(Some(&user.id)) || self.is_no_weaker_than(user) {
            Ok(())
        } else {
            Err(Failure::denied(format!(
                "Only a system user may use {permission} on another administrator who has rights that the caller lacks."
            )))
        }
    }

    /// A user who has just been given rights must have none that the caller lacks.
    pub fn check_conferred(&self, user: &User) -> Result<()> {
        if self.is_no_weaker_than(user) {
            Ok(())
        } else {
            Err(Failure::denied("The caller has no right to give out a right that they do not hold."))
        }
    }

    pub fn is_no_weaker_than(&self, user: &User) -> bool {
        let holds = |name, write| holds_cap(self.caller, name, write);
        let has_every_cap = user
            .caps
            .iter()
            .all(|(name, cap)| (!cap.read || holds(name, false)) && (!cap.write || holds(name, true)));
        // A reseller's customers may be outside the caller's tenant.
        let reaches_further = user.system || (user.is_reseller && self.reach() != Reach::Everything);
        self.is_unbounded() || (!reaches_further && has_every_cap)
    }

    pub fn check_outbound(&self, host: &Capability) -> Result<()> {
        self.granted(host)?;
        if !self.is_unbounded() && self.caller.user().is_none() {
            return Err(Failure::denied("An anonymous caller has no right to make outbound requests."));
        }
        Ok(())
    }

    /// Refuses a change from a guard or a policy.
    pub fn check_may_change(&self) -> Result<()> {
        if self.role == Role::Judge {
            return Err(Failure::internal("A guard or a policy can read, but cannot change anything."));
        }
        Ok(())
    }

    pub fn granted(&self, capability: &Capability) -> Result<()> {
        if self.role == Role::Migration {
            return Err(Failure::denied("A migration reaches only the plugin's own data."));
        }
        if matches!(capability, Capability::Permission(permission) if permission.changes_something()) {
            self.check_may_change()?;
        }
        if self.plugin.grant.allows(capability) {
            return Ok(());
        }
        Err(Failure::denied(format!("The plugin {} has not been granted {capability}.", self.plugin.name())))
    }

    pub fn is_caller(&self, user: Option<&UserId>) -> bool {
        principal(self.caller).is_some_and(|caller| Some(&caller.id) == user)
    }

    pub fn is_unbounded(&self) -> bool {
        self.role != Role::Handler || self.plugin.grant.as_system || is_system(self.caller)
    }
}

/// The caps, each for reading or for writing, that give a permission over other users' data. A cap
/// that changes users also shows them, since such a call answers with the user.
fn caps_for(permission: Permission, whose: Whose<'_>) -> &'static [(&'static str, bool)] {
    const SEES_USERS: &[(&str, bool)] =
        &[("users", false), ("users", true), ("metadata", false), ("metadata", true)];
    const CHANGES_USERS: &[(&str, bool)] = &[("users", true), ("metadata", true)];
    const SEES_BUCKETS: &[(&str, bool)] =
        &[("buckets", false), ("buckets", true), ("metadata", false), ("metadata", true), ("users", true)];
    let of_bucket = matches!(whose, Whose::Bucket(_));
    match permission {
        Permission::ReadBuckets => SEES_BUCKETS,
        Permission::ReadQuotas if of_bucket => SEES_BUCKETS,
        Permission::WriteBuckets => &[("buckets", true)],
        Permission::WriteQuotas if of_bucket => &[("buckets", true)],
        Permission::ReadUsers | Permission::ReadSecrets | Permission::ReadQuotas => SEES_USERS,
        Permission::WriteUsers
        | Permission::WriteKeys
        | Permission::WriteQuotas
        | Permission::ConferRights => CHANGES_USERS,
        // Each of their calls has a cap and an action of its own.
        Permission::ReadIam | Permission::WriteIam => &[],
        Permission::ReadLimits => &[("ratelimit", false), ("ratelimit", true)],
        Permission::WriteLimits => &[("ratelimit", true)],
        Permission::ReadUsage => &[("usage", false)],
        Permission::WriteUsage => &[("usage", true)],
        Permission::ReadReplication
        | Permission::WriteReplication
        | Permission::ReadTopics
        | Permission::WriteTopics => &[],
        Permission::ReadSettings | Permission::WriteSettings | Permission::CloseAccounts => &[],
        // The bucket decides, as it does in S3.
        Permission::ReadObjects | Permission::WriteObjects | Permission::DeleteObjects => &[],
        Permission::OnPolicy | Permission::OnSchedule | Permission::OnEvent | Permission::OnGuard => &[],
    }
}

/// What the cap `accounts` allows on a named account.
fn is_for_accounts_cap(permission: Permission, caller: &Caller) -> bool {
    use Permission::*;
    let reads = matches!(permission, ReadUsers | ReadQuotas | ReadBuckets);
    (reads && holds_cap(caller, "accounts", false))
        || ((reads || matches!(permission, WriteUsers | WriteQuotas)) && holds_cap(caller, "accounts", true))
}

/// What a reseller may do with no cap.
fn is_for_resellers(permission: Permission) -> bool {
    use Permission::*;
    matches!(permission, ReadUsers | WriteUsers | ReadSecrets | WriteKeys | ReadBuckets | WriteBuckets)
        || matches!(permission, ReadQuotas | WriteQuotas | ReadLimits | WriteLimits | ReadUsage)
}

/// The reads for which the transaction itself hides what is out of reach.
fn is_bound_by_reach(permission: Permission) -> bool {
    use Permission::*;
    matches!(permission, ReadUsers | ReadBuckets | ReadLimits | ReadQuotas | ReadUsage)
}

/// What any user may do to their own.
fn is_self_service(permission: Permission, caller: &Caller) -> bool {
    use Permission::*;
    // A Keystone user cannot create an access key: it would still work after Keystone disabled them.
    let has_stored_key =
        || caller.identity().is_some_and(|who| who.user.keys.iter().any(|key| key.id == who.access_key));
    (matches!(permission, ReadSecrets | WriteKeys) && has_stored_key())
        || is_bound_by_reach(permission)
        || matches!(permission, ReadReplication | WriteReplication | ReadTopics | WriteTopics)
}
