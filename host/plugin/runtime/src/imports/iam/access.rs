//! Whether the caller may perform an IAM action, and how far that reaches.

use std::sync::Arc;

use weirgate_auth::Decision;
use weirgate_model::User;
use weirgate_model::iam::{Kind, PrincipalTags};

use super::Host;
use crate::capability::Permission;
use crate::{Failure, Result, rights};

pub(super) const USER_POLICY: &str = "user-policy";

/// An action, with what a policy's conditions may ask about it.
#[derive(Clone, Default)]
pub(super) struct Action<'a> {
    /// Without `iam:`.
    pub name: String,
    /// The cap that allows it beyond the caller's own.
    pub cap: Option<&'static str>,
    pub policy_arn: Option<&'a str>,
    pub boundary: Option<&'a str>,
    pub new_tags: Option<&'a PrincipalTags>,
    pub removed_tags: &'a [String],
}

impl Action<'_> {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// `name` has `*` where AWS has the kind, as in `Attach*Policy`.
    pub fn on(kind: Kind, name: &str) -> Self {
        let (noun, cap) = match kind {
            Kind::User => ("User", None),
            Kind::Group => ("Group", None),
            Kind::Policy => ("Policy", None),
            Kind::Role => ("Role", Some("roles")),
            Kind::Provider => ("OpenIDConnectProvider", Some("oidc-provider")),
        };
        Self { cap, ..Self::new(&name.replace('*', noun)) }
    }

    pub fn writes(&self) -> bool {
        !(self.name.starts_with("Get") || self.name.starts_with("List"))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Authority {
    /// Over what the caller's customer has made without a cap.
    Own,
    /// Over their whole account, as a cap gives it.
    Account,
}

impl Host {
    pub(super) fn customer_record(&self) -> Result<Arc<User>> {
        let customer = self.request.caller.account().cloned();
        customer.ok_or_else(|| Failure::denied("An anonymous caller has no account."))
    }

    /// `resource` is the end of an ARN in the caller's account, and has `tags`. A denial wins over a cap.
    pub(super) async fn permit_iam(
        &mut self,
        action: &Action<'_>,
        resource: &str,
        tags: Option<&PrincipalTags>,
    ) -> Result<Authority> {
        self.touch_record(resource.len())?;
        let writes = action.writes();
        self.rights().check_granted(if writes { Permission::WriteIam } else { Permission::ReadIam })?;
        if self.rights().is_unbounded() {
            return Ok(Authority::Account);
        }
        let condition_keys = &|key: &str| match key.split_once('/').unwrap_or((key, "")) {
            ("iam:resourcetag" | "aws:resourcetag", tag) => tags.map(|of| of.values(tag)).unwrap_or_default(),
            ("aws:requesttag", tag) => action.new_tags.map(|of| of.values(tag)).unwrap_or_default(),
            ("aws:tagkeys", _) => {
                action.new_tags.map_or_else(|| action.removed_tags.into(), PrincipalTags::names)
            }
            ("iam:policyarn", _) => Vec::from_iter(action.policy_arn.map(Into::into)),
            ("iam:permissionsboundary", _) => Vec::from_iter(action.boundary.map(Into::into)),
            _ => Vec::new(),
        };
        let name = format!("iam:{}", action.name);
        let caller = &self.request.caller;
        let has_cap = action.cap.is_some_and(|cap| rights::holds_cap(caller, cap, writes));
        let is_root = rights::principal(caller).is_some();
        // Without a tenant, a policy may come from another customer. It then lets its holder handle only such policies.
        let is_in_tenant = caller.account().is_some_and(|customer| customer.id.shares_account());
        let is_like_cap =
            !rights::is_reseller(caller) && action.cap.is_some_and(|cap| is_in_tenant || cap == USER_POLICY);
        match self.decide(&name, resource, condition_keys) {
            Decision::Allowed if is_root && is_like_cap => Ok(Authority::Account),
            Decision::Open | Decision::Allowed if has_cap => Ok(Authority::Account),
            Decision::Allowed if self.is_allowed_by_policy_alone() && self.may_delegate(writes).await? => {
                Ok(Authority::Own)
            }
            Decision::Allowed | Decision::Open if is_root && self.may_delegate(writes).await? => {
                Ok(Authority::Own)
            }
            _ => Err(Failure::denied(format!(
                "{name} needs a customer's lasting key or a policy that allows it, and no policy that denies it."
            ))),
        }
    }

    /// What the caller's policies say about an action in their own account.
    pub(in crate::imports) fn decide(
        &self,
        action: &str,
        resource: &str,
        condition_keys: &weirgate_auth::policy::ConditionKeys,
    ) -> Decision {
        let of_connection = &self.request.condition_keys;
        let condition_keys =
            &|key: &str| of_connection.get(key).map_or_else(|| condition_keys(key), Clone::clone);
        self.request.caller.decision(action, resource, self.shared.engine.now(), condition_keys)
    }

    /// An IAM user's lasting key, or a session of a role that was made without a cap.
    pub(in crate::imports) fn is_allowed_by_policy_alone(&self) -> bool {
        let caller = &self.request.caller;
        caller.is_confined() && (caller.role().is_some() || caller.lasting_key().is_some())
    }

    async fn may_delegate(&mut self, writes: bool) -> Result<bool> {
        match self.request.caller.lasting_key().filter(|_| writes) {
            Some(access_key) => Ok(self.shared.engine.accounts().may_delegate(access_key).await?),
            None => Ok(true),
        }
    }
}
