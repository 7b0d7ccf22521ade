//! The plugins of one gateway: finding them, and reading about them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;
use tokio::sync::Mutex;
use weirgate_engine::Engine;
use weirgate_model::audit::Actor;
use weirgate_net::EgressPolicy;

use crate::changes::HIDDEN;
use crate::manifest::PluginName;
use crate::package::Package;
use crate::plugin::{Plugin, no_such_plugin};
use crate::plugin_log::LogLine;
use crate::records::PluginRecord;
use crate::sandbox::Sandbox;
use crate::status::PluginStatus;
use crate::table::{Address, Route, Table};
use crate::{Failure, Reserved, Result};

pub struct Options {
    /// The components that ship with this release.
    pub built_ins: &'static [&'static [u8]],
    /// Where compiled code is kept; by default, in the data directory.
    pub cache: Option<PathBuf>,
    pub egress_policy: EgressPolicy,
    /// As ARNs name it.
    pub region: String,
    pub reserved: Reserved,
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Plugins(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub engine: Arc<Engine>,
    pub egress_policy: EgressPolicy,
    pub region: String,
    pub reserved: Reserved,
    pub sandbox: Sandbox,
    pub spool_folder: PathBuf,
    pub built_ins: BTreeMap<PluginName, (Package, &'static [u8])>,
    pub table: ArcSwap<Table>,
    /// Held from reading a plugin's record until the table shows the change.
    pub changing: Mutex<()>,
    /// Held from a change's commit until the table has it, and while the table is read afresh.
    pub swapping: Mutex<()>,
    /// Installs compile one at a time. A rollback never waits for them.
    pub compiling: Mutex<()>,
}

impl Plugins {
    /// Reads what is installed. It compiles and loads nothing: each plugin's first call does.
    pub fn open(engine: Arc<Engine>, options: Options) -> BoxFuture<'static, Result<Self>> {
        Box::pin(async move {
            let mut built_ins = BTreeMap::new();
            for file in options.built_ins {
                let package = Package::read(file, options.reserved)?;
                built_ins.insert(package.manifest.name.clone(), (package, *file));
            }
            let cache = options.cache.unwrap_or_else(|| engine.data_dir().join("plugin-cache"));
            let sandbox = Sandbox::new(cache.clone()).map_err(|cause| {
                Failure::internal(format!(
                    "Plugins cannot start with their cache in {}: {cause}",
                    cache.display()
                ))
            })?;
            let shared = Shared {
                spool_folder: engine.data_dir().to_owned(),
                engine,
                egress_policy: options.egress_policy,
                region: options.region,
                reserved: options.reserved,
                sandbox,
                built_ins,
                table: ArcSwap::default(),
                changing: Mutex::new(()),
                swapping: Mutex::new(()),
                compiling: Mutex::new(()),
            };
            let changes = shared.engine.cluster().plugin_changes();
            let shared = Arc::new(shared);
            shared.table.store(Arc::new(read_table(&shared).await?));
            tokio::spawn(crate::follow::follow(Arc::downgrade(&shared), changes));
            Ok(Self(shared))
        })
    }

    pub fn reserved(&self) -> Reserved {
        self.0.reserved
    }

    pub fn route(&self, address: Address<'_>) -> Option<Route> {
        self.0.table.load().find(address).cloned()
    }

    pub fn route_action(&self, action: &str) -> Option<Route> {
        self.0.table.load().on_action.get(action).cloned()
    }

    pub fn list(&self) -> Vec<PluginStatus> {
        self.0.table.load().plugins.values().map(|plugin| plugin.status(&self.0)).collect()
    }

    pub fn status(&self, name: &PluginName) -> Result<PluginStatus> {
        Ok(self.get(name)?.status(&self.0))
    }

    /// The plugin's settings, with their values hidden.
    pub fn config(&self, name: &PluginName) -> Result<BTreeMap<String, String>> {
        Ok(self.get(name)?.config.keys().map(|key| (key.clone(), HIDDEN.to_owned())).collect())
    }

    /// The same with their values, once the audit log says that `viewer` saw them.
    pub async fn reveal_config(&self, name: &PluginName, viewer: Actor) -> Result<BTreeMap<String, String>> {
        let plugin = self.get(name)?;
        let mut txn = self.0.engine.begin();
        for key in plugin.config.keys() {
            txn.note_secret(&format!("plugin {name}"), &format!("setting {key}"));
        }
        let Actor { user, access_key, request_id, .. } = viewer;
        txn.audit_secrets_alone(Actor { user, access_key, request_id, ..plugin.as_actor() }).await?;
        Ok(plugin.config.clone())
    }

    /// The lines that this gateway still holds, from the one after number `after`.
    pub fn log(&self, name: &PluginName, after: u64) -> Result<Vec<LogLine>> {
        Ok(self.get(name)?.activity.plugin_log.lines_after(after))
    }

    pub(crate) fn get(&self, name: &PluginName) -> Result<Arc<Plugin>> {
        self.0.table.load().plugins.get(name).cloned().ok_or_else(|| no_such_plugin(name))
    }
}

/// Each plugin takes over from the one of its name in the present table.
pub(crate) async fn read_table(shared: &Shared) -> Result<Table> {
    let stored: Vec<PluginRecord> = shared.engine.begin().plugin_records().await?;
    let untouched = shared.built_ins.keys().cloned().map(PluginRecord::new);
    let records: BTreeMap<_, _> =
        untouched.chain(stored).map(|record| (record.name.clone(), record)).collect();
    let present = shared.table.load_full();
    let mut plugins = BTreeMap::new();
    for (name, record) in records {
        match Plugin::from_record(shared, record, present.plugins.get(&name).map(|plugin| &**plugin)) {
            Ok(plugin) => drop(plugins.insert(name, Arc::new(plugin))),
            Err(why) => tracing::warn!("the plugin {name} is left out: {why}"),
        }
    }
    Ok(Table::of(plugins))
}
