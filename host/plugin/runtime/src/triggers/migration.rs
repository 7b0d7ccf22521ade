//! Brings what a plugin has stored to the state that its next version expects.

use std::sync::Arc;

use tokio::time::Instant;
use weirgate_engine::Txn;

use crate::invocation::Invocation;
use crate::plugin::Plugin;
use crate::rights::Role;
use crate::{Failure, Plugins, Request, Result};

impl Plugins {
    /// Only the version with the higher state knows both, so that one runs.
    pub(crate) async fn migrate(
        &self,
        mut txn: Txn,
        previous: Option<&Arc<Plugin>>,
        next: &Arc<Plugin>,
    ) -> Result<Txn> {
        let name = next.name().as_str();
        let (stored, wanted) = (txn.plugin_state(name).await?, next.package.manifest.state);
        if stored == wanted || txn.plugin_stored_bytes(name).await? == 0 {
            return Ok(txn);
        }
        let refusal = |why: &str| {
            let advice =
                format!("Nothing has changed. `weirgate plugin remove {name} --purge` erases the data.");
            Failure::new(
                "invalid-plugin",
                format!("The data of {name} cannot go from state {stored} to {wanted}. {why} {advice}"),
            )
        };
        let knows_both = |plugin: &&Arc<Plugin>| plugin.package.manifest.state == stored.max(wanted);
        let migrator = previous.into_iter().chain([next]).find(knows_both);
        let migrator = migrator.ok_or_else(|| refusal("The version that wrote it is gone."))?;
        let call =
            Invocation::new(&self.0, migrator, Arc::new(Request::none("migrate".into())), Role::Migration);
        let run = async move {
            let deadline = Instant::now() + call.plugin.bounds.time;
            let mut guest = call.start(txn, deadline).await?;
            let export = guest
                .export(|exports, store, instance| Some(exports.migrate.as_ref()?.load(store, instance)))?;
            call.answer(deadline, export.call_run(&mut guest.store, stored, wanted)).await?;
            Ok::<_, Failure>(guest.end().txn)
        };
        let mut txn = self.0.sandbox.executor.spawn(run).await?.map_err(|why| refusal(&why.message))?;
        txn.set_plugin_state(name, wanted);
        txn.note(format!("plugin {name}: data migrated from state {stored} to {wanted}"));
        Ok(txn)
    }
}
