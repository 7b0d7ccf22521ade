//! Decides whether a caller may assume a role.

use weirgate_model::Timestamp;
use weirgate_model::iam::{PrincipalTags, Provider, Role};

use crate::policy::{ConditionKeys, Conditions, Kind, PolicyRequest};
use crate::{Caller, Decision};

#[derive(Clone, Copy)]
pub struct TrustRequest<'a> {
    /// Anonymous where a provider's token is the proof.
    pub caller: &'a Caller,
    pub provider: Option<&'a Provider>,
    pub conditions: Conditions,
    pub action: &'a str,
    pub role: &'a Role,
    /// The tags that the session is to have.
    pub tags: &'a PrincipalTags,
    pub now: Timestamp,
    /// The condition keys that only the request knows. They go before the caller's.
    pub condition_keys: &'a ConditionKeys<'a>,
}

impl TrustRequest<'_> {
    /// The role must trust the caller, whatever their own policies allow.
    pub fn is_allowed(&self) -> bool {
        let Self { caller, provider, conditions, action, role, .. } = *self;
        let path = &role.resource();
        let condition_keys = &|key: &str| self.condition_values(key);
        let request = PolicyRequest {
            conditions,
            provider,
            tenant: role.owner.id.tenant(),
            owner: Some(&role.owner.id),
            owner_ref: Some(&role.owner),
            written: role.trust_written,
            condition_keys,
            ..PolicyRequest::new(caller, action, path)
        };
        let trust = caller.evaluate_resource_policy(Kind::Trust, &role.trust_policy, &request);
        trust.is_some() && caller.combine_policies(&request, trust) == Decision::Allowed
    }

    fn condition_values(&self, key: &str) -> Vec<String> {
        match key.split_once('/').unwrap_or((key, "")) {
            ("aws:requesttag", tag) => self.tags.values(tag),
            ("aws:tagkeys", _) => self.tags.names(),
            ("iam:resourcetag" | "aws:resourcetag", tag) => self.role.tags.values(tag),
            _ => match (self.condition_keys)(key) {
                none if none.is_empty() => self.caller.condition_values(key, self.now).unwrap_or(none),
                values => values,
            },
        }
    }
}
