//! Evaluates a caller's identity policies: those of a user, a role and a session.

use std::sync::Arc;

use weirgate_model::Timestamp;

use crate::Caller;
use crate::policy::{ConditionKeys, Conditions, Effect, Kind, Policy, PolicyRequest};

impl Caller {
    pub fn has_policies(&self) -> bool {
        self.role().is_some() || self.policies().next().is_some()
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &Arc<str>> {
        let policies = self.user().map(|user| &user.policies).or_else(|| Some(&self.role()?.role.policies));
        policies.into_iter().flat_map(|policies| policies.documents())
    }

    /// Combines the caller's policies with `resource`, which is the effect of the bucket's policy or of the
    /// role's trust policy.
    pub(crate) fn combine_policies(&self, request: &PolicyRequest, resource: Option<Effect>) -> Decision {
        let decide = |text| Policy::evaluate_stored(Kind::Identity, text, request);
        let own = self.policies().filter_map(decide).max();
        let session = match self.role().and_then(|role| role.grant.policy.as_ref()) {
            Some(text) => decide(text),
            None => Some(Effect::Allow),
        };
        // Beyond their own tenant, callers have only what that tenant gives them.
        let own_counts = request.tenant == self.tenant() || resource == Some(Effect::Delegate);
        match resource {
            _ if [resource, own, session].contains(&Some(Effect::Deny)) => Decision::Forbidden,
            Some(Effect::AllowSession) => Decision::Allowed,
            _ if session.is_none() => Decision::BeyondSession,
            Some(Effect::Allow) => Decision::Allowed,
            _ if own.is_some() && own_counts => Decision::Allowed,
            _ => Decision::Open,
        }
    }

    /// The decision of the caller's policies on an IAM or STS action. `resource` is the end of an ARN of
    /// `tenant`.
    pub fn decision(
        &self,
        action: &str,
        tenant: &str,
        resource: &str,
        now: Timestamp,
        condition_keys: &ConditionKeys,
    ) -> Decision {
        let condition_keys =
            &|key: &str| self.condition_values(key, now).unwrap_or_else(|| condition_keys(key));
        self.combine_policies(
            &PolicyRequest {
                caller: self,
                is_prefix: false,
                conditions: Conditions::AsWritten,
                provider: None,
                action,
                tenant,
                path: resource,
                condition_keys,
            },
            None,
        )
    }
}

/// The combined result of all the policies that apply to a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    /// A policy explicitly denies the request.
    Forbidden,
    /// The session's policy does not allow it, so nothing else can.
    BeyondSession,
    /// No policy decides. An ACL or a cap may still allow the request.
    Open,
    Allowed,
}
