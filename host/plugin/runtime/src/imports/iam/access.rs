//! Finds a role, a user or a provider for a caller who may perform an action on it.

use std::sync::Arc;

use weirgate_auth::Decision;
use weirgate_auth::policy::ConditionKeys;
use weirgate_model::iam::{self, Provider, Role};
use weirgate_model::{User, UserId};

use super::Host;
use crate::capability::{Capability, Permission};
use crate::{Failure, Result, rights};

pub const ROLES: &str = "roles";
pub const USER_POLICY: &str = "user-policy";
pub const OIDC_PROVIDER: &str = "oidc-provider";

pub fn no_such(what: &str, name: &str) -> Failure {
    Failure::new("no-such-entity", format!("There is no {what} {name:.255}."))
}

impl Host {
    pub(super) fn tenant(&self) -> String {
        self.request.caller.tenant().into()
    }

    /// `resource` is the end of an ARN in the caller's tenant. A policy's denial wins over a cap.
    pub(super) fn permit_iam(
        &self,
        cap: &str,
        action: &str,
        resource: &str,
        condition_keys: &ConditionKeys,
    ) -> Result<()> {
        let writes = !(action.starts_with("Get") || action.starts_with("List"));
        let rights = self.rights();
        let caller = &self.request.caller;
        rights.granted(&Capability::Permission(if writes {
            Permission::WriteIam
        } else {
            Permission::ReadIam
        }))?;
        let of_connection = &self.request.condition_keys;
        let condition_keys =
            &|key: &str| of_connection.get(key).map_or_else(|| condition_keys(key), Clone::clone);
        let action = format!("iam:{action}");
        let allowed = match caller.decision(
            &action,
            caller.tenant(),
            resource,
            self.shared.engine.now(),
            condition_keys,
        ) {
            Decision::Allowed => rights::principal(caller).is_some(),
            Decision::Open => rights::holds_cap(caller, cap, writes),
            Decision::Forbidden | Decision::BeyondSession => false,
        };
        if allowed || rights.is_unbounded() {
            return Ok(());
        }
        let right = if writes { "write" } else { "read" };
        Err(Failure::denied(format!(
            "{action} needs a user's lasting key, the cap {cap}={right} or a policy that allows it, and no \
             policy that denies it."
        )))
    }

    pub(super) async fn role_for(&mut self, action: &str, name: &str) -> Result<Arc<Role>> {
        self.touch_record(name.len())?;
        let found = self.txn.role(&self.tenant(), name).await?;
        let resource = found.as_ref().map_or_else(|| format!("role/{name:.255}"), |role| role.resource());
        let condition_keys = |key: &str| match (key.split_once('/'), &found) {
            (Some(("iam:resourcetag" | "aws:resourcetag", tag)), Some(role)) => role.tags.values(tag),
            _ => Vec::new(),
        };
        self.permit_iam(ROLES, action, &resource, &condition_keys)?;
        found.ok_or_else(|| no_such("role", name))
    }

    pub(super) async fn user_for(&mut self, action: &str, name: &str) -> Result<Arc<User>> {
        self.touch_record(name.len())?;
        let tenant = self.tenant();
        let id = UserId::new(&if name.contains('$') { name.into() } else { format!("{tenant}${name}") })?;
        self.permit_iam(USER_POLICY, action, &format!("user/{}", id.name()), &|_| Vec::new())?;
        let found = if id.tenant() == tenant || self.rights().is_unbounded() {
            self.txn.user(&id).await?
        } else {
            None
        };
        found.ok_or_else(|| no_such("user", name))
    }

    pub(super) async fn provider_for(&mut self, action: &str, arn: &str) -> Result<Arc<Provider>> {
        self.touch_record(arn.len())?;
        let (tenant, name) = iam::parse_arn(arn, "oidc-provider")?;
        let name = name.trim_end_matches('/');
        self.permit_iam(OIDC_PROVIDER, action, &format!("oidc-provider/{name}"), &|_| Vec::new())?;
        let found = if tenant == self.tenant() { self.txn.provider(tenant, name).await? } else { None };
        found.ok_or_else(|| no_such("provider", arn))
    }
}
