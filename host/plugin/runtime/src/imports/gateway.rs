use weirgate_model::Settings;

use super::Host;
use super::weirgate::plugin::gateway;
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

impl gateway::Host for Host {
    async fn id(&mut self) -> wasmtime::Result<u64> {
        Ok(self.shared.engine.cluster().installation_id())
    }

    /// Health checks rest on this, so it fails while the gateway cannot serve.
    async fn in_maintenance(&mut self) -> Result<bool> {
        if !self.shared.engine.health().recent().await.can_serve() {
            return Err(weirgate_engine::Error::Unavailable("the gateway's storage is failing".into()).into());
        }
        Ok(self.txn.in_maintenance().await?)
    }

    async fn set_maintenance(&mut self, on: bool) -> Result<()> {
        self.rights().check(Permission::WriteSettings, Whose::Anyone)?;
        self.touch_record(0)?;
        self.txn.set_maintenance(on);
        Ok(())
    }

    async fn get_setting(&mut self, name: String) -> Result<u64> {
        self.rights().check(Permission::ReadSettings, Whose::Anyone)?;
        self.txn
            .settings()
            .await?
            .get(&name)
            .ok_or_else(|| Failure::invalid(format!("There is no setting {name:.64}.")))
    }

    async fn list_settings(&mut self) -> Result<Vec<(String, u64)>> {
        self.rights().check(Permission::ReadSettings, Whose::Anyone)?;
        let settings = self.txn.settings().await?;
        let maintenance = ("maintenance".to_owned(), self.txn.in_maintenance().await?.into());
        let named =
            Settings::NAMES.into_iter().filter_map(|name| Some((name.to_owned(), settings.get(name)?)));
        Ok(named.chain([maintenance]).collect())
    }

    async fn set_setting(&mut self, name: String, value: u64) -> Result<()> {
        self.rights().check(Permission::WriteSettings, Whose::Anyone)?;
        let mut settings = self.txn.settings().await?;
        settings.set(&name, value)?;
        self.txn.save_settings(&settings);
        Ok(())
    }
}
