//! Reads a record, changes it, and writes it back if it still obeys the rules.

use weirgate_model::User;
use weirgate_model::iam::{InlinePolicies, Provider, Role};

use super::{Holder, Host};
use crate::{Failure, Result};

/// Roughly what a record takes, besides its policies.
const RECORD_BYTES: usize = 4096;

impl Host {
    pub(super) fn save_role(&mut self, role: &Role) -> Result<()> {
        self.touch_record(RECORD_BYTES + role.trust_policy.len() + role.policies.bytes())?;
        Ok(self.txn.save_role(role)?)
    }

    pub(super) fn save_provider(&mut self, provider: &Provider) -> Result<()> {
        self.touch_record(RECORD_BYTES)?;
        Ok(self.txn.save_provider(provider)?)
    }

    pub(super) async fn edit_role(
        &mut self,
        action: &str,
        name: &str,
        change: impl FnOnce(&mut Role) -> Result<()>,
    ) -> Result<()> {
        let mut role = Role::clone(&*self.role_for(action, name).await?);
        change(&mut role)?;
        self.save_role(&role)
    }

    pub(super) async fn edit_provider(
        &mut self,
        action: &str,
        arn: &str,
        change: impl FnOnce(&mut Provider) -> Result<()>,
    ) -> Result<()> {
        let mut provider = Provider::clone(&*self.provider_for(action, arn).await?);
        change(&mut provider)?;
        self.save_provider(&provider)
    }

    /// The action is `verb`, the kind of holder, and `noun`.
    pub(super) async fn policies(
        &mut self,
        verb: &str,
        holder: &Holder,
        noun: &str,
    ) -> Result<InlinePolicies> {
        Ok(match holder {
            Holder::User(name) => self.user_for(&format!("{verb}User{noun}"), name).await?.policies.clone(),
            Holder::Role(name) => self.role_for(&format!("{verb}Role{noun}"), name).await?.policies.clone(),
        })
    }

    pub(super) async fn edit_policies(
        &mut self,
        verb: &str,
        holder: &Holder,
        change: impl FnOnce(&mut InlinePolicies) -> Result<()>,
    ) -> Result<()> {
        match holder {
            Holder::Role(name) => {
                self.edit_role(&format!("{verb}RolePolicy"), name, |role| change(&mut role.policies)).await
            }
            Holder::User(name) => {
                let mut user = User::clone(&*self.user_for(&format!("{verb}UserPolicy"), name).await?);
                if !self.rights().is_no_weaker_than(&user) {
                    return Err(Failure::denied(
                        "Only a system user may change the policies of an administrator who has rights that \
                         the caller lacks.",
                    ));
                }
                change(&mut user.policies)?;
                self.touch_record(user.policies.bytes())?;
                self.save_user(user).await
            }
        }
    }
}
