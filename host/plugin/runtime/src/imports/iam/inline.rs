//! The inline policies of IAM users, groups, roles and customers.

use weirgate_auth::policy::{self, Policy};
use weirgate_model::iam::{InlinePolicies, Kind, UserRef, check_name};
use weirgate_model::{User, UserId, bounds};

use super::access::{Action, Authority, USER_POLICY};
use super::{Host, checked, no_such};
use crate::{Failure, Result};

impl Host {
    pub(super) async fn inline_policies(
        &mut self,
        kind: Kind,
        holder: &str,
        action: &str,
    ) -> Result<InlinePolicies> {
        if let Some(mut user) = self.customer_holder(kind, holder, action).await? {
            let hidden = self.policies_of_others(&user)?;
            user.policies.0.retain(|name, _| !hidden.contains(name));
            return Ok(user.policies);
        }
        Ok(self.record(kind, holder, Action::on(kind, action)).await?.policies()?.0.clone())
    }

    pub(super) async fn inline_policy(&mut self, kind: Kind, holder: &str, name: &str) -> Result<String> {
        let policies = self.inline_policies(kind, holder, "Get*Policy").await?;
        policies.0.get(name).map(|text| text.to_string()).ok_or_else(|| no_such("policy", name))
    }

    /// Without a document, the policy is deleted.
    pub(super) async fn set_inline_policy(
        &mut self,
        kind: Kind,
        holder: &str,
        name: &str,
        document: Option<&str>,
    ) -> Result<()> {
        let action = if document.is_some() { "Put*Policy" } else { "Delete*Policy" };
        let change = |policies: &mut InlinePolicies| {
            let Some(document) = document else {
                return policies.0.remove(name).map(drop).ok_or_else(|| no_such("policy", name));
            };
            check_name("a policy's name", name, 1, bounds::POLICY_NAME_BYTES)?;
            policies.0.insert(name.into(), checked(policy::Kind::Identity, document)?);
            policies.check_size().map_err(|why| Failure { name: "too-many".into(), ..why.into() })
        };
        let Some(mut user) = self.customer_holder(kind, holder, action).await? else {
            let mut record = self.record(kind, holder, Action::on(kind, action)).await?;
            change(record.policies()?.0)?;
            return self.save(record).await;
        };
        if !self.rights().is_no_weaker_than(&user) {
            return Err(Failure::denied(
                "Only a system user may change the policies of an administrator who has rights that the caller \
                 lacks.",
            ));
        }
        if self.policies_of_others(&user)?.iter().any(|other| other == name)
            || self.is_imposed(&user, name, action)
        {
            return Err(Failure::denied("Somebody else has attached a policy of this name."));
        }
        change(&mut user.policies)?;
        let author = self.customer_record()?;
        // A system user who steps into a tenant acts as one of its administrators.
        let is_foreign = author.id != user.id && !user.id.shares_account();
        user.policy_authors.remove(name);
        user.policy_authors
            .extend((is_foreign && document.is_some()).then(|| (name.into(), UserRef::to(&author))));
        self.touch_record(user.policies.bytes())?;
        self.save_user(user).await
    }

    /// Whether the caller holds this policy, and has neither the cap nor its author's leave to change it.
    fn is_imposed(&self, holder: &User, name: &str, action: &str) -> bool {
        let caller = &self.request.caller;
        let action = format!("iam:{}", Action::on(Kind::User, action).name);
        let gives_leave = |(other, text): (&String, _)| {
            holder.policy_authors.get(other) == holder.policy_authors.get(name)
                && Policy::cached(policy::Kind::Identity, text)
                    .is_ok_and(|policy| policy.might_allow(caller, &action))
        };
        holder.policies.0.contains_key(name)
            && !holder.id.shares_account()
            && !self.rights().is_unbounded()
            && !crate::rights::holds_cap(caller, USER_POLICY, true)
            && !holder.policies.0.iter().any(gives_leave)
    }

    /// The names of those that a third customer attached, which are not the caller's to see or change.
    fn policies_of_others(&self, holder: &User) -> Result<Vec<String>> {
        let caller = self.customer_record()?;
        if caller.id == holder.id || self.rights().is_unbounded() {
            return Ok(Vec::new());
        }
        let by_others = holder.policy_authors.iter().filter(|(_, author)| !author.is(&caller));
        Ok(by_others.map(|(name, _)| name.clone()).collect())
    }

    /// The customer whom a user's name means if no IAM user has it, and the caller administers customers' policies.
    async fn customer_holder(&mut self, kind: Kind, name: &str, action: &str) -> Result<Option<User>> {
        if kind != Kind::User || self.look_up(kind, name).await?.is_some() {
            return Ok(None);
        }
        let caller = self.customer_record()?;
        let tenant = caller.id.tenant();
        let id = UserId::new(&if name.contains('$') { name.into() } else { format!("{tenant}${name}") })?;
        let action = Action { cap: Some(USER_POLICY), ..Action::on(kind, action) };
        if self.permit_iam(&action, &format!("user/{}", id.name()), None).await? == Authority::Own {
            if id.tenant() == tenant && self.txn.user(&id).await?.is_some() {
                return Err(Failure::denied(format!(
                    "iam:{} on a customer needs the cap user-policy.",
                    action.name
                )));
            }
            return Ok(None);
        }
        // A policy's Allow stops at the caller's account. Only the cap goes on to the others without a tenant.
        let has_cap = crate::rights::holds_cap(&self.request.caller, USER_POLICY, action.writes());
        let is_in_reach =
            id == caller.id || (id.tenant() == tenant && (has_cap || caller.id.shares_account()));
        let found =
            if is_in_reach || self.rights().is_unbounded() { self.txn.user(&id).await? } else { None };
        found.map(|user| Some(User::clone(&user))).ok_or_else(|| no_such("user", name))
    }
}
