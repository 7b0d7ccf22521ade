//! What an operator does to plugins. Each change is checked, committed, and only then swapped in.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use weirgate_engine::finish;
use weirgate_model::{Secret, UserId};

use crate::capability::{Capability, Grant};
use crate::manifest::PluginName;
use crate::package::{Package, refusal};
use crate::plugin::Plugin;
use crate::records::{self, PluginRecord, State, Version};
use crate::sandbox::Loaded;
use crate::status::{HistoryEntry, PluginStatus};
use crate::table::Table;
use crate::{Failure, Plugins, Result, bounds};

const MAX_PLUGINS: usize = 256;
const MAX_CONFIG_BYTES: usize = 256 * 1024;
const MAX_CONFIG_NAME: usize = 128;
const PURGE_BATCH: usize = 1000;

/// Values to set by name. None forgets one.
pub type Settings = BTreeMap<String, Option<String>>;

/// Who makes a change.
#[derive(Clone, PartialEq)]
pub enum Operator {
    User(UserId),
    /// The watcher of `--plugin-dir`.
    Folder,
}

#[derive(Clone, Default)]
pub struct InstallOptions {
    pub allow: Vec<Capability>,
    /// None keeps what the running version has.
    pub as_system: Option<bool>,
}

/// A component that is compiled, but not yet stored.
struct Upload {
    code: Vec<u8>,
    loaded: Loaded,
}

impl Plugins {
    pub async fn install(&self, file: Bytes, options: InstallOptions, by: Operator) -> Result<PluginStatus> {
        let read = move || {
            Ok::<_, Failure>((
                Package::read(&file)?,
                weirgate_pack::split(&file).map_err(refusal)?.code.into_owned(),
            ))
        };
        let (package, code) = tokio::task::spawn_blocking(read).await??;
        let name = package.manifest.name.clone();

        // Say what is wrong now, and not after the compiler's many seconds.
        let known = self.get(&name).ok();
        let mut draft =
            known.as_ref().map_or_else(|| PluginRecord::new(name.clone()), |known| known.record.clone());
        if !enter_version(&mut draft, &package, &options, &by)? && by == Operator::Folder {
            return self.status(&name);
        }
        if known.is_none() && self.0.table.load().plugins.len() >= MAX_PLUGINS {
            return Err(Failure::new(
                "too-many-plugins",
                format!("A gateway has {MAX_PLUGINS} plugins at most. Purge one."),
            ));
        }
        self.0.table.load().check_free(&Plugin::from_record(&self.0, draft, None)?)?;

        let upload = Upload { loaded: self.compile(&package, &code).await?, code };
        let operator = by.clone();
        self.change(name, "install", by, Some(upload), move |record| {
            enter_version(record, &package, &options, &operator)
        })
        .await
    }

    /// Undoes the last install, removal or restoration, with the grant that went with it.
    pub async fn rollback(&self, name: PluginName, by: Operator) -> Result<PluginStatus> {
        let has_built_in = self.0.built_ins.contains_key(&name);
        let pop = move |record: &mut PluginRecord| match record.states.pop() {
            Some(_) if has_built_in || !record.states.is_empty() => Ok(true),
            _ => Err(Failure::invalid(format!("{} has no earlier version to go back to.", record.name))),
        };
        self.change_known(name, "rollback", by, pop).await
    }

    /// An override gives way to its built-in. Any other plugin stops serving, and keeps its data.
    pub async fn remove(&self, name: PluginName, by: Operator) -> Result<PluginStatus> {
        let has_built_in = self.0.built_ins.contains_key(&name);
        let remove = move |record: &mut PluginRecord| {
            Ok(record.enter(match record.state() {
                State { version: Some(_), .. } if has_built_in => State::default(),
                state => State { removed: true, ..state },
            }))
        };
        self.change_known(name, "remove", by, remove).await
    }

    pub async fn restore(&self, name: PluginName, by: Operator) -> Result<PluginStatus> {
        self.get(&name)?;
        if !self.0.built_ins.contains_key(&name) {
            return Err(Failure::invalid(format!(
                "{name} is not a built-in. `weirgate plugin rollback` undoes a removal."
            )));
        }
        self.change_known(name, "restore", by, |record| Ok(record.enter(State::default()))).await
    }

    /// Removes a plugin, and erases its data, settings and earlier versions.
    pub async fn purge(&self, name: PluginName, by: Operator) -> Result<PluginStatus> {
        let status = self.remove(name.clone(), by).await?;
        let plugins = self.clone();
        finish(async move { plugins.erase(&name).await }).await?;
        Ok(status)
    }

    pub async fn configure(&self, name: PluginName, changes: Settings, by: Operator) -> Result<()> {
        let engine = self.0.engine.clone();
        let edit = move |record: &mut PluginRecord| {
            let stored = record.config.as_ref().map(|sealed| engine.reveal(sealed)).transpose()?;
            let json = merge_config(stored.as_ref().map_or("{}", Secret::expose), changes)?;
            record.config = Some(engine.seal(&Secret::new(json)));
            Ok(true)
        };
        self.change_known(name, "config", by, edit).await.map(drop)
    }

    pub async fn limit(&self, name: PluginName, changes: Settings, by: Operator) -> Result<PluginStatus> {
        let edit =
            move |record: &mut PluginRecord| bounds::change(&mut record.limits, &changes).map(|()| true);
        self.change_known(name, "limits", by, edit).await
    }

    async fn compile(&self, package: &Package, code: &[u8]) -> Result<Loaded> {
        let sandbox = &self.0.sandbox;
        let _one_at_a_time = self.0.compiling.lock().await;
        sandbox.link(&match sandbox.compiler.cached(&package.code_digest).await {
            Some(component) => component,
            None => sandbox.compiler.compile(&package.manifest.name, &package.code_digest, code).await?,
        })
    }

    async fn change_known(
        &self,
        name: PluginName,
        action: &'static str,
        by: Operator,
        edit: impl Edit,
    ) -> Result<PluginStatus> {
        self.get(&name)?;
        self.change(name, action, by, None, edit).await
    }

    /// Runs to its end even if the client hangs up, so that the table never lags the store.
    async fn change(
        &self,
        name: PluginName,
        action: &'static str,
        by: Operator,
        upload: Option<Upload>,
        edit: impl Edit,
    ) -> Result<PluginStatus> {
        let plugins = self.clone();
        finish(async move {
            let _changing = plugins.0.changing.lock().await;
            plugins.apply(&name, action, by, upload, edit).await?;
            plugins.status(&name)
        })
        .await
    }

    async fn apply(
        &self,
        name: &PluginName,
        action: &str,
        by: Operator,
        upload: Option<Upload>,
        edit: impl Edit,
    ) -> Result<()> {
        let mut txn = self.0.engine.begin();
        let mut record =
            txn.get(&records::plugin(name)).await?.unwrap_or_else(|| PluginRecord::new(name.clone()));
        let (state_before, code_before) = (record.state(), record.code_digests());
        if !edit(&mut record)? {
            return Ok(());
        }
        let mut plugin = Plugin::from_record(&self.0, record, self.get(name).ok().as_deref())?;
        if let Some(Upload { code, loaded }) = upload {
            plugin.code = Arc::new(loaded.into());
            if !code_before.contains(&plugin.package.code_digest) {
                records::put_code(&mut txn, name, &plugin.package.code_digest, &code);
            }
        }
        for digest in code_before.difference(&plugin.record.code_digests()) {
            records::delete_code(&mut txn, name, digest).await?;
        }

        let (version, digest) = (plugin.package.manifest.version.clone(), plugin.package.digest.clone());
        let by = if let Operator::User(id) = by { id.to_string() } else { "plugin-dir".to_owned() };
        let entry = HistoryEntry {
            time: self.0.engine.now().to_string(),
            by,
            action: action.to_owned(),
            version,
            digest,
        };
        plugin.record.note(entry.clone());
        let plugin = Arc::new(plugin);
        if !plugin.removed && plugin.record.state() != state_before {
            self.0.table.load().check_free(&plugin)?;
            self.try_out(&plugin).await?;
        }
        txn.put(records::plugin(name), &plugin.record);
        txn.commit().await?;
        self.swap(name, Some(plugin));
        tracing::info!(plugin = %name, action, version = entry.version, digest = entry.digest, by = entry.by, "plugin changed");
        Ok(())
    }

    /// Data goes first and the record last, so that a purge cut short can be run again.
    async fn erase(&self, name: &PluginName) -> Result<()> {
        let _changing = self.0.changing.lock().await;
        loop {
            let mut txn = self.0.engine.begin();
            let batch: Vec<(_, ())> = txn.scan(&records::data(name).range(), PURGE_BATCH).await?;
            if batch.is_empty() {
                break;
            }
            batch.into_iter().for_each(|(key, ())| txn.delete(key));
            txn.commit().await?;
        }

        let (mut txn, plugin) = (self.0.engine.begin(), self.get(name)?);
        for digest in plugin.record.code_digests() {
            records::delete_code(&mut txn, name, &digest).await?;
        }
        txn.delete(records::plugin(name));
        let mut successor = None;
        if self.0.built_ins.contains_key(name) {
            let mut record = PluginRecord::new(name.clone());
            record.enter(State { version: None, removed: plugin.removed });
            txn.put(records::plugin(name), &record);
            successor = Some(Arc::new(Plugin::from_record(&self.0, record, Some(&plugin))?));
        }
        txn.commit().await?;
        self.swap(name, successor);
        Ok(())
    }

    fn swap(&self, name: &PluginName, plugin: Option<Arc<Plugin>>) {
        let mut plugins = self.0.table.load().plugins.clone();
        match plugin {
            Some(plugin) => plugins.insert(name.clone(), plugin),
            None => plugins.remove(name),
        };
        self.0.table.store(Arc::new(Table::of(plugins)));
    }
}

/// Changes a plugin's record, and answers whether there was anything to change.
trait Edit: FnOnce(&mut PluginRecord) -> Result<bool> + Send + 'static {}

impl<F: FnOnce(&mut PluginRecord) -> Result<bool> + Send + 'static> Edit for F {}

fn enter_version(
    record: &mut PluginRecord,
    package: &Package,
    options: &InstallOptions,
    by: &Operator,
) -> Result<bool> {
    let version = Version::new(package, grant_for(package, options, record, by)?)?;
    if *by == Operator::Folder {
        if record.from_folder.replace(version.clone()).is_some_and(|last| last == version) {
            return Ok(false);
        }
        record.enter(State { version: Some(version), removed: false });
        return Ok(true);
    }
    Ok(record.enter(State { version: Some(version), removed: false }))
}

/// Exactly what the manifest asks for, if the operator has allowed all of it, now or for the version
/// that is running. A built-in's grant is not handed on: anyone can give a file its name.
fn grant_for(
    package: &Package,
    options: &InstallOptions,
    record: &PluginRecord,
    by: &Operator,
) -> Result<Grant> {
    let mut allowed = match record.state() {
        State { version: Some(running), removed: false } if *by != Operator::Folder => running.grant,
        _ => Grant::default(),
    };
    allowed.capabilities.extend(options.allow.iter().cloned());
    let asked = &package.manifest.capabilities;
    let missing: Vec<String> =
        asked.iter().filter(|wanted| !allowed.allows(wanted)).map(ToString::to_string).collect();
    if missing.is_empty() {
        return Ok(Grant {
            capabilities: asked.clone(),
            as_system: options.as_system.unwrap_or(allowed.as_system),
        });
    }
    let remedy = match by {
        Operator::User(_) => format!("add --allow {}", missing.join(" --allow ")),
        Operator::Folder => "list them in a file of the same name that ends in .allow".to_owned(),
    };
    let message = format!(
        "{} asks for {}, not granted so far. If you trust it, {remedy}",
        record.name,
        missing.join(", ")
    );
    Err(Failure::new("invalid-grant", message))
}

fn merge_config(json: &str, changes: Settings) -> Result<String> {
    let mut config: BTreeMap<String, String> = serde_json::from_str(json)?;
    for (name, value) in changes {
        weirgate_model::Invalid::unless_name("a setting's name", &name, MAX_CONFIG_NAME)?;
        match value {
            Some(value) => config.insert(name, value),
            None => config.remove(&name),
        };
    }
    Some(serde_json::to_string(&config)?).filter(|json| json.len() <= MAX_CONFIG_BYTES).ok_or_else(|| {
        Failure::new("too-large", format!("A plugin's configuration has {MAX_CONFIG_BYTES} bytes at most."))
    })
}
