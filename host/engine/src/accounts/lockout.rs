//! The guard against lockout: no system user shuts themselves out, and one of them always remains.

use weirgate_model::{Invalid, User, bounds};

use crate::{Result, Txn};

impl Txn {
    /// Checks a change from `old` to `new`. Without `new`, the user is being deleted.
    pub(crate) async fn refuse_lockout(&mut self, old: &User, new: Option<&User>) -> Result<()> {
        // A system user whom Keystone signs in has no key, and so is never "in charge".
        let loses_access =
            |new: &User| !new.system || new.suspended || (old.is_in_charge() && !new.is_in_charge());
        if !old.system || !new.is_none_or(loses_access) {
            return Ok(());
        }
        Invalid::unless(self.administrator.as_ref() != Some(&old.id), || {
            "a system user cannot delete, suspend or demote themselves, or revoke their own last key".into()
        })?;
        self.require_successor(old).await
    }

    /// Refuses to let the last user who can administer the gateway go.
    async fn require_successor(&mut self, leaving: &User) -> Result<()> {
        if !leaving.is_in_charge() {
            return Ok(());
        }
        let mut after = None;
        loop {
            let mut page = self.users(after.as_ref(), bounds::PAGE).await?;
            for other in page.iter().filter(|other| other.is_in_charge() && other.id != leaving.id) {
                // Read again with a check, so that two who remove each other at once cannot both succeed.
                if self.user(&other.id).await?.is_some_and(|other| other.is_in_charge()) {
                    return Ok(());
                }
            }
            let Some(last) = page.pop() else {
                let rule = "the last system user cannot be deleted, suspended, demoted or left without a key";
                return Err(Invalid(rule.into()).into());
            };
            after = Some(last.id);
        }
    }
}
