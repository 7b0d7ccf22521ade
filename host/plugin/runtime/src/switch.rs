//! How every change takes effect: it is checked, committed, and only then swapped in.

use std::sync::Arc;

use weirgate_engine::{Error, finish};
use weirgate_model::Record;
use weirgate_model::UserId;
use weirgate_model::audit::Actor;

use crate::manifest::PluginName;
use crate::package::Package;
use crate::plugin::Plugin;
use crate::records::{PluginRecord, State};
use crate::sandbox::Loaded;
use crate::status::{HistoryEntry, PluginStatus};
use crate::{Failure, Plugins, Result, bounds, settings};

const PURGE_BATCH: usize = 1000;

/// A change starts over this often if it loses a race, as a migration may with calls on other gateways.
const ATTEMPTS: usize = 20;

/// The action of a removal whose data is about to be erased, and so needs no migration.
pub(crate) const REMOVE_TO_PURGE: &str = "remove to purge";

/// Who makes a change.
#[derive(Clone, PartialEq)]
pub enum Operator {
    User(UserId),
    /// The watcher of `--plugin-dir`.
    Folder,
}

impl Operator {
    fn name(&self) -> String {
        if let Self::User(id) = self { id.to_string() } else { "plugin-dir".to_owned() }
    }
}

/// A component that is compiled, but not yet stored.
pub(crate) struct Upload {
    pub code: Vec<u8>,
    pub loaded: Loaded,
}

/// Changes a plugin's record, and answers whether there was anything to change.
pub(crate) trait Edit: FnOnce(&mut PluginRecord) -> Result<bool> + Send + 'static {}

impl<F: FnOnce(&mut PluginRecord) -> Result<bool> + Send + 'static> Edit for F {}

impl Plugins {
    /// Runs to its end even if the client hangs up, so that the table never lags the store.
    pub(crate) async fn change(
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
        let stored: Option<PluginRecord> = self.0.engine.begin().plugin_record(name.as_str()).await?;
        let before = stored.unwrap_or_else(|| PluginRecord::new(name.clone()));
        let mut record = before.clone();
        if !edit(&mut record)? {
            return Ok(());
        }
        let previous = self.get(name).ok();
        let Package { manifest, digest, .. } = Plugin::from_record(&self.0, record.clone(), None)?.package;
        let entry = HistoryEntry {
            time: self.0.engine.now().to_string(),
            by: by.name(),
            action: if action == REMOVE_TO_PURGE { "remove" } else { action }.to_owned(),
            version: manifest.version,
            digest,
        };
        record.note(entry.clone());
        let mut plugin = Plugin::from_record(&self.0, record, previous.as_deref())?;
        let code = upload.map(|Upload { code, loaded }| {
            plugin.code = Arc::new(loaded.into());
            code
        });
        let plugin = Arc::new(plugin);
        let takes_over = !plugin.removed && plugin.record.state() != before.state();
        // Nothing may keep a built-in from coming back.
        if action == "config" || (takes_over && plugin.built_in.is_none()) {
            settings::check_values(&manifest.settings, &plugin.config).map_err(Failure::invalid)?;
        }
        if takes_over {
            self.0.table.load().check_free(&plugin)?;
            self.try_out(&plugin).await?;
        }
        let migrates = takes_over && action != REMOVE_TO_PURGE;
        let has_new_state = previous.as_ref().is_some_and(|old| old.package.manifest.state != manifest.state);
        let _alone = if migrates && has_new_state { Some(plugin.activity.turn.write().await) } else { None };

        for attempt in 1.. {
            let mut txn = self.begin_if_unchanged(&before).await?;
            if takes_over {
                txn.note(describe_grant(&plugin));
            }
            if let Some(previous) = &previous {
                describe_settings(previous, &plugin).into_iter().for_each(|change| txn.note(change));
            }
            if migrates {
                txn = self.migrate(txn, previous.as_ref(), &plugin).await?;
            }
            plugin.record.save(&mut txn, &before.code_digests(), code.as_deref()).await?;
            txn.subscribe(name.as_str(), plugin.subscription.clone()).await?;
            txn.reserve_bucket_names(name.as_str(), &plugin.granted_roots()).await?;
            let actor = Actor { user: Some(entry.by.clone()), ..plugin.as_actor() };
            txn.audit_unasked(actor, Some(format!("plugin {name}: {}", entry.action))).await?;
            let _swapping = self.0.swapping.lock().await;
            match txn.commit().await {
                Err(Error::Conflict) if attempt < ATTEMPTS => continue,
                outcome => outcome?,
            }
            self.swap(name, Some(plugin.clone()));
            break;
        }
        tracing::info!(plugin = %name, action = entry.action, version = entry.version, digest = entry.digest, by = entry.by, "plugin changed");
        Ok(())
    }

    /// Data goes first and the record last, so that a purge cut short can be run again.
    pub(crate) async fn erase(&self, name: &PluginName, by: &Operator) -> Result<()> {
        let _changing = self.0.changing.lock().await;
        let plugin = self.get(name)?;
        loop {
            let mut txn = self.begin_if_unchanged(&plugin.record).await?;
            if !txn.erase_plugin_data(name.as_str(), PURGE_BATCH).await? {
                break;
            }
            txn.commit().await?;
        }
        self.erase_private_labels(&plugin).await?;

        let mut txn = self.begin_if_unchanged(&plugin.record).await?;
        for digest in plugin.record.code_digests() {
            txn.delete_plugin_code(name.as_str(), &digest).await?;
        }
        txn.delete_plugin_record(name.as_str());
        let mut successor = None;
        if self.0.built_ins.contains_key(name) {
            let mut record = PluginRecord::new(name.clone());
            record.enter(State { version: None, removed: plugin.removed });
            txn.save_plugin_record(name.as_str(), &record);
            successor = Some(Arc::new(Plugin::from_record(&self.0, record, Some(&plugin))?));
        }
        let subscription = successor.as_ref().map(|plugin| plugin.subscription.clone());
        txn.subscribe(name.as_str(), subscription.unwrap_or_default()).await?;
        txn.audit_unasked(
            Actor { user: Some(by.name()), ..plugin.as_actor() },
            Some(format!("plugin {name}: purge")),
        )
        .await?;
        let _swapping = self.0.swapping.lock().await;
        txn.commit().await?;
        self.swap(name, successor);
        Ok(())
    }

    async fn erase_private_labels(&self, plugin: &Plugin) -> Result<()> {
        let name = plugin.name().as_str();
        let mut after = None;
        loop {
            let mut txn = self.begin_if_unchanged(&plugin.record).await?;
            let mut page = txn.users(after.as_ref(), PURGE_BATCH).await?;
            for listed in page.iter().filter(|user| user.private_labels.contains_key(name)) {
                if let Some(mut user) = txn.user(&listed.id).await?.map(Arc::unwrap_or_clone) {
                    user.private_labels.remove(name);
                    txn.save_user(user).await?;
                }
            }
            txn.commit().await?;
            let Some(last) = page.pop() else { return Ok(()) };
            after = Some(last.id);
        }
    }

    /// A transaction that fails if another gateway has changed the plugin, or does before the commit.
    async fn begin_if_unchanged(&self, record: &PluginRecord) -> Result<weirgate_engine::Txn> {
        let mut txn = self.0.engine.begin();
        let stored: Option<PluginRecord> = txn.plugin_record(record.name.as_str()).await?;
        if stored.is_some_and(|stored| stored.encode() != record.encode()) {
            return Err(Error::Conflict.into());
        }
        Ok(txn)
    }

    fn swap(&self, name: &PluginName, plugin: Option<Arc<Plugin>>) {
        let mut plugins = self.0.table.load().plugins.clone();
        match plugin {
            Some(plugin) => plugins.insert(name.clone(), plugin),
            None => plugins.remove(name),
        };
        self.0.table.store(Arc::new(self.0.table_of(plugins)));
    }
}

/// All that the plugin may do, and for whom, in the audit log's words.
fn describe_grant(plugin: &Plugin) -> String {
    let list = |items: Vec<String>| if items.is_empty() { "none".to_owned() } else { items.join(", ") };
    format!(
        "plugin {} granted: capabilities = {}; as system = {}; routes = {}",
        plugin.name(),
        list(plugin.grant.capabilities.iter().map(ToString::to_string).collect()),
        plugin.grant.as_system,
        list(plugin.package.manifest.routes.iter().map(ToString::to_string).collect()),
    )
}

/// The settings that differ, without their values, and the limits that do.
fn describe_settings(old: &Plugin, new: &Plugin) -> Vec<String> {
    let set = new.config.iter().filter(|(key, value)| old.config.get(*key) != Some(value));
    let removed = old.config.keys().filter(|key| !new.config.contains_key(*key));
    let before = bounds::describe(&old.record.limits);
    let limits =
        bounds::describe(&new.record.limits).into_iter().filter(|(key, value)| before[key] != *value);
    let scope = &new.record.scope;
    let scope = (*scope != old.record.scope).then(|| format!("scope = {}", serde_json::json!(scope)));
    set.map(|(key, _)| format!("setting {key} set"))
        .chain(scope)
        .chain(removed.map(|key| format!("setting {key} removed")))
        .chain(limits.map(|(key, value)| format!("limit {key} = {value}")))
        .map(|change| format!("plugin {}: {change}", new.name()))
        .collect()
}
