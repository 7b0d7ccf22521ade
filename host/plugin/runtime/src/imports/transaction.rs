//! Dry runs, and other calls about the transaction as a whole.

use super::Host;
use super::weirgate::plugin::transaction;
use crate::capability::Permission;
use crate::rights::Role;
use crate::{Failure, Result};

impl Host {
    /// A trigger shares its transaction with the gateway's record that it has run, and with other jobs.
    fn require_own_transaction(&self) -> Result<()> {
        if self.rights().role == Role::Handler {
            return Ok(());
        }
        Err(Failure::internal("Only a handler can use the interface `transaction`."))
    }
}

impl transaction::Host for Host {
    fn make_dry_run(&mut self) -> wasmtime::Result<()> {
        self.require_own_transaction()?;
        self.is_dry_run = true;
        Ok(())
    }

    fn roll_back(&mut self) -> wasmtime::Result<()> {
        self.require_own_transaction()?;
        self.txn.roll_back();
        Ok(())
    }

    async fn narrow_to_reseller(&mut self, id: String) -> Result<()> {
        self.require_own_transaction()?;
        let reseller = self.user(Permission::ReadUsers, &id).await?;
        let rights = self.rights();
        if !rights.is_unbounded() && !rights.is_caller(Some(&reseller.id)) {
            return Err(Failure::denied("Only a system user can see what another user sees."));
        }
        Ok(self.txn.narrow_to_customers_of(&reseller)?)
    }
}
