//! The plugins of one gateway: finding them, and reading about them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;
use tokio::sync::{Mutex, watch};
use weirgate_engine::Engine;
use weirgate_model::audit::Actor;
use weirgate_net::EgressPolicy;

use crate::changes::HIDDEN;
use crate::manifest::PluginName;
use crate::package::Package;
use crate::plugin::{Plugin, no_such_plugin};
use crate::plugin_log::LogLine;
use crate::records::{PluginRecord, State};
use crate::sandbox::Sandbox;
use crate::status::PluginStatus;
use crate::table::{Address, Route, Table};
use crate::triggers::PluginJudges;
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
    /// Only built-ins run.
    pub safe_mode: bool,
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
    safe_mode: bool,
    /// Has seen the changes that the table shows.
    pub read_as_of: parking_lot::Mutex<watch::Receiver<()>>,
}

impl Shared {
    pub fn current(&self, name: &PluginName) -> Option<Arc<Plugin>> {
        self.table.load().plugins.get(name).cloned()
    }

    pub fn is_current(&self, plugin: &Plugin) -> bool {
        self.current(plugin.name()).is_some_and(|current| current.revision == plugin.revision)
    }

    pub fn disables(&self, plugin: &Plugin) -> bool {
        self.safe_mode && plugin.built_in.is_none()
    }

    /// In safe mode the routes are those of the built-ins as they ship, whatever is installed in their place.
    pub fn table_of(&self, plugins: BTreeMap<PluginName, Arc<Plugin>>) -> Table {
        if !self.safe_mode {
            return Table::of(plugins);
        }
        let safe = plugins.iter().filter_map(|(name, plugin)| {
            let mut record = plugin.record.clone();
            record.limits.clear();
            if plugin.built_in.is_none() {
                let is_override = self.built_ins.contains_key(name);
                record.enter(if is_override {
                    State::default()
                } else {
                    State { removed: true, ..record.state() }
                });
            }
            let mut safe = Plugin::from_record(self, record, Some(plugin)).ok()?;
            safe.is_held_back = safe.removed && !plugin.removed;
            Some((name.clone(), Arc::new(safe)))
        });
        let mut table = Table::of(safe.collect());
        table.plugins = plugins;
        table
    }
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
            let changes = engine.cluster().plugin_changes();
            let shared = Shared {
                safe_mode: options.safe_mode,
                read_as_of: changes.clone().into(),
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
            let shared = Arc::new(shared);
            shared.table.store(Arc::new(read_table(&shared).await?));
            tokio::spawn(crate::follow::follow(Arc::downgrade(&shared), changes));
            shared.engine.triggers().set_judges(Box::new(PluginJudges(Arc::downgrade(&shared))));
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

    /// The plugin's settings and their defaults. A value is hidden unless it is declared, and not as a secret.
    pub fn config(&self, name: &PluginName) -> Result<BTreeMap<String, String>> {
        let plugin = self.get(name)?;
        let shown = plugin.config_with_defaults().into_iter();
        Ok(shown
            .map(|(key, value)| if plugin.is_secret(&key) { (key, HIDDEN.into()) } else { (key, value) })
            .collect())
    }

    /// The same with their values, once the audit log says that `viewer` saw them.
    pub async fn reveal_config(&self, name: &PluginName, viewer: Actor) -> Result<BTreeMap<String, String>> {
        let plugin = self.get(name)?;
        let mut txn = self.0.engine.begin();
        for key in plugin.config.keys().filter(|key| plugin.is_secret(key)) {
            txn.note_secret(&format!("plugin {name}"), &format!("setting {key}"));
        }
        let Actor { user, access_key, request_id, .. } = viewer;
        txn.audit_secrets_alone(Actor { user, access_key, request_id, ..plugin.as_actor() }).await?;
        Ok(plugin.config_with_defaults())
    }

    /// The lines that this gateway still holds, from the one after number `after`.
    pub fn log(&self, name: &PluginName, after: u64) -> Result<Vec<LogLine>> {
        Ok(self.get(name)?.activity.plugin_log.lines_after(after))
    }

    pub(crate) fn get(&self, name: &PluginName) -> Result<Arc<Plugin>> {
        self.0.current(name).ok_or_else(|| no_such_plugin(name))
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
    Ok(shared.table_of(plugins))
}
