//! What the policies that a caller carries say: a user's own, a role's, and a session's.

use std::sync::Arc;

use weirgate_model::Timestamp;

use crate::Caller;
use crate::policy::{Access, Conditions, Effect, Facts, Kind, Policy};

impl Caller {
    pub fn has_policies(&self) -> bool {
        self.role().is_some() || self.policies().next().is_some()
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &Arc<str>> {
        let policies = self.user().map(|user| &user.policies).or_else(|| Some(&self.role()?.role.policies));
        policies.into_iter().flat_map(|policies| policies.documents())
    }

    /// Weighs the caller's policies together with `resource`, which is what the policy of the bucket or
    /// role in question says.
    pub(crate) fn weigh(&self, access: &Access, resource: Option<Effect>) -> Verdict {
        let decide = |text| Policy::stored_says(Kind::Identity, text, access);
        let own = self.policies().filter_map(decide).max();
        let session = match self.role().and_then(|role| role.grant.policy.as_ref()) {
            Some(text) => decide(text),
            None => Some(Effect::Allow),
        };
        // Beyond their own tenant, callers have only what that tenant gives them.
        let own_counts = access.tenant == self.tenant() || resource == Some(Effect::Delegate);
        match resource {
            _ if [resource, own, session].contains(&Some(Effect::Deny)) => Verdict::Forbidden,
            Some(Effect::AllowSession) => Verdict::Allowed,
            _ if session.is_none() => Verdict::BeyondSession,
            Some(Effect::Allow) => Verdict::Allowed,
            _ if own.is_some() && own_counts => Verdict::Allowed,
            _ => Verdict::Open,
        }
    }

    /// What the caller's policies say of an IAM or STS action on `resource`, the end of an ARN of `tenant`.
    pub fn verdict(
        &self,
        action: &str,
        tenant: &str,
        resource: &str,
        now: Timestamp,
        facts: &Facts,
    ) -> Verdict {
        let facts = &|key: &str| self.fact(key, now).unwrap_or_else(|| facts(key));
        self.weigh(
            &Access {
                caller: self,
                is_prefix: false,
                conditions: Conditions::AsWritten,
                provider: None,
                action,
                tenant,
                path: resource,
                facts,
            },
            None,
        )
    }
}

/// What all the policies that bear on a request say together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// One of them denies it.
    Forbidden,
    /// The session's policy does not allow it, so nothing else can.
    BeyondSession,
    /// None decides. ACLs and caps still may.
    Open,
    Allowed,
}
