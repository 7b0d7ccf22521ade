//! Dry runs, and other calls about the transaction as a whole.

use super::Host;
use super::weirgate::plugin::transaction;
use crate::capability::Permission;
use crate::{Failure, Result};

impl transaction::Host for Host {
    fn make_dry_run(&mut self) {
        self.is_dry_run = true;
    }

    fn roll_back(&mut self) {
        self.txn.roll_back();
    }

    async fn narrow_to_reseller(&mut self, id: String) -> Result<()> {
        let reseller = self.user(Permission::ReadUsers, &id).await?;
        let rights = self.rights();
        if !rights.is_unbounded() && !rights.is_caller(Some(&reseller.id)) {
            return Err(Failure::denied("Only a system user can see what another user sees."));
        }
        Ok(self.txn.narrow_to_customers_of(&reseller)?)
    }
}
