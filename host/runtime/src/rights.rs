//! A plugin acts with the lesser of its grant and its caller's rights.

use weirgate_auth::Caller;
use weirgate_model::{KeyHolder, Operation, User, UserId};

use crate::capability::{Capability, Power};
use crate::plugin::Plugin;
use crate::{Access, Failure, Result};

/// Whose data a host call touches.
#[derive(Clone, Copy)]
pub(crate) enum Whose<'a> {
    /// Many users', or something that does not exist, which only those who may list can be told.
    Anyone,
    User(&'a UserId),
    /// A bucket, by its owner. None for the default, or for one that does not exist.
    Bucket(Option<&'a UserId>),
}

/// The user whose admin rights the caller has. A subuser's key has none of them.
fn principal(caller: &Caller) -> Option<&User> {
    let identity = caller.identity().filter(|identity| !matches!(identity.holder, KeyHolder::Subuser(_)))?;
    Some(&identity.user)
}

pub(crate) fn is_system(caller: &Caller) -> bool {
    principal(caller).is_some_and(|user| user.system)
}

fn holds_cap(caller: &Caller, name: &str, write: bool) -> bool {
    principal(caller)
        .and_then(|user| user.caps.get(name))
        .is_some_and(|cap| if write { cap.write } else { cap.read })
}

impl Access {
    /// Whether `caller` may use a route that has this access. `bucket_allows` asks the request's bucket.
    pub fn admits(&self, caller: &Caller, bucket_allows: impl FnOnce(Operation) -> bool) -> bool {
        is_system(caller)
            || match self {
                Self::System => false,
                Self::Cap { name, write } => holds_cap(caller, name, *write),
                Self::Bucket(operation) => bucket_allows(*operation),
                Self::User => caller.user().is_some(),
                Self::Public => true,
            }
    }
}

pub(crate) struct Rights<'a> {
    pub plugin: &'a Plugin,
    pub caller: &'a Caller,
}

impl Rights<'_> {
    pub fn check(&self, power: Power, whose: Whose<'_>) -> Result<()> {
        self.granted(&Capability::Power(power))?;
        let by_cap = cap_for(power, whose).is_some_and(|(name, write)| holds_cap(self.caller, name, write));
        let owner = match whose {
            Whose::User(id) | Whose::Bucket(Some(id)) => Some(id),
            Whose::Anyone | Whose::Bucket(None) => None,
        };
        if self.is_unbounded() || by_cap || (is_self_service(power) && self.is_caller(owner)) {
            return Ok(());
        }
        Err(Failure::denied(format!("The caller has no right to use {power} on this.")))
    }

    /// For what could take a user over. A cap must not lead to more rights than its holder has.
    pub fn check_control(&self, power: Power, user: &User) -> Result<()> {
        self.check(power, Whose::User(&user.id))?;
        if (user.system || !user.caps.is_empty()) && !self.is_unbounded() && !self.is_caller(Some(&user.id)) {
            return Err(Failure::denied(format!(
                "Only a system user may use {power} on another administrator."
            )));
        }
        Ok(())
    }

    pub fn check_outbound(&self, host: &Capability) -> Result<()> {
        self.granted(host)?;
        if !self.plugin.grant.as_system && self.caller.user().is_none() {
            return Err(Failure::denied("An anonymous caller has no right to make outbound requests."));
        }
        Ok(())
    }

    fn granted(&self, capability: &Capability) -> Result<()> {
        if self.plugin.grant.allows(capability) {
            return Ok(());
        }
        Err(Failure::denied(format!("The plugin {} has not been granted {capability}.", self.plugin.name())))
    }

    pub fn is_caller(&self, user: Option<&UserId>) -> bool {
        principal(self.caller).is_some_and(|caller| Some(&caller.id) == user)
    }

    fn is_unbounded(&self) -> bool {
        self.plugin.grant.as_system || is_system(self.caller)
    }
}

/// The cap, and whether for writing, that gives a power over other users' data.
fn cap_for(power: Power, whose: Whose<'_>) -> Option<(&'static str, bool)> {
    let quotas = if matches!(whose, Whose::Bucket(_)) { "buckets" } else { "users" };
    Some(match power {
        Power::ReadUsers | Power::ReadSecrets => ("users", false),
        Power::WriteUsers | Power::WriteKeys => ("users", true),
        Power::ConferRights => return None,
        Power::ReadBuckets => ("buckets", false),
        Power::ReadLimits => ("ratelimit", false),
        Power::WriteLimits => ("ratelimit", true),
        Power::ReadQuotas => (quotas, false),
        Power::WriteQuotas => (quotas, true),
        Power::ReadUsage => ("usage", false),
        Power::WriteUsage => ("usage", true),
    })
}

/// What any user may do to their own.
fn is_self_service(power: Power) -> bool {
    match power {
        Power::ReadUsers | Power::ReadBuckets | Power::ReadLimits | Power::ReadQuotas | Power::ReadUsage => {
            true
        }
        Power::ReadSecrets | Power::WriteKeys => true,
        Power::WriteUsers
        | Power::ConferRights
        | Power::WriteLimits
        | Power::WriteQuotas
        | Power::WriteUsage => false,
    }
}
