//! What an operator does to a plugin that is there.

use std::collections::BTreeMap;

use weirgate_engine::finish;
use weirgate_model::bounds::plugin::{CONFIG_BYTES, CONFIG_NAME_BYTES, SCOPE_ENTRIES};
use weirgate_model::trigger::{OnFailure, TriggerScope};
use weirgate_model::{BucketAddress, Email, Secret, UserId};

use crate::manifest::PluginName;
use crate::records::{PluginRecord, State};
use crate::review::Review;
use crate::status::{PluginStatus, Swap};
use crate::switch::{Edit, Operator, REMOVE_TO_PURGE};
use crate::{Failure, InstallOptions, Plugins, Result, bounds};

/// Stands for a setting's value, which may be a secret.
pub(crate) const HIDDEN: &str = "(hidden)";

/// Values to set by name. None forgets one.
pub type Settings = BTreeMap<String, Option<String>>;

impl Plugins {
    /// Undoes the last install, removal or restoration, with the grant that went with it.
    pub async fn rollback(&self, name: PluginName, confirmed: bool, by: Operator) -> Result<Swap> {
        let review = self.preview_rollback(&name)?;
        let plugins = self.clone();
        let operator = by.clone();
        let edit = move |record: &mut PluginRecord| {
            plugins.step_back(record)?.require_consent(record, confirmed, &operator).map(|()| true)
        };
        Ok(Swap { plugin: self.change_known(name, "rollback", by, edit).await?, review })
    }

    /// What a rollback would carry over and widen.
    pub fn preview_rollback(&self, name: &PluginName) -> Result<Review> {
        self.step_back(&mut self.get(name)?.record.clone())
    }

    fn step_back(&self, record: &mut PluginRecord) -> Result<Review> {
        let before = record.clone();
        let has_built_in = self.0.built_ins.contains_key(&record.name);
        let Some(undone) = record.states.pop().filter(|_| has_built_in || !record.states.is_empty()) else {
            return Err(Failure::invalid(format!("{} has no earlier version to go back to.", record.name)));
        };
        // Only an install gives back the right to act as the system.
        if undone.version.is_some_and(|version| !version.grant.as_system) {
            for version in record.states.iter_mut().filter_map(|state| state.version.as_mut()) {
                version.grant.as_system = false;
            }
        }
        self.review(&before, record, &InstallOptions::default())
    }

    /// An override gives way to its built-in. Any other plugin stops serving, and keeps its data.
    pub async fn remove(&self, name: PluginName, by: Operator) -> Result<PluginStatus> {
        self.take_out(name, "remove", by).await
    }

    async fn take_out(&self, name: PluginName, action: &'static str, by: Operator) -> Result<PluginStatus> {
        let has_built_in = self.0.built_ins.contains_key(&name);
        let remove = move |record: &mut PluginRecord| {
            Ok(record.enter(match record.state() {
                State { version: Some(_), .. } if has_built_in => State::default(),
                state => State { removed: true, ..state },
            }))
        };
        self.change_known(name, action, by, remove).await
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
        let status = self.take_out(name.clone(), REMOVE_TO_PURGE, by.clone()).await?;
        let plugins = self.clone();
        finish(async move { plugins.erase(&name, &by).await }).await?;
        Ok(status)
    }

    pub async fn configure(&self, name: PluginName, changes: Settings, by: Operator) -> Result<()> {
        let declared = self.get(&name)?.package.manifest.settings.clone();
        let is_unknown = |key: &&String| !declared.is_empty() && !declared.contains_key(*key);
        if let Some(key) =
            changes.iter().filter(|(_, value)| value.is_some()).map(|(key, _)| key).find(is_unknown)
        {
            let known = Vec::from_iter(declared.into_keys()).join(", ");
            return Err(Failure::invalid(format!("{name} has no setting {key:.64?}. It has {known}.")));
        }
        let engine = self.0.engine.clone();
        let edit = move |record: &mut PluginRecord| {
            let stored = record.config.as_ref().map(|sealed| engine.secrets().reveal(sealed)).transpose()?;
            let json = merge_config(stored.as_ref().map_or("{}", Secret::expose), changes)?;
            record.config = Some(engine.secrets().seal(&Secret::new(json)));
            Ok(true)
        };
        self.change_known(name, "config", by, edit).await.map(drop)
    }

    /// A name that is mistyped would turn a guard off in silence, so each must exist when it is added.
    pub async fn narrow(&self, name: PluginName, wanted: TriggerScope, by: Operator) -> Result<PluginStatus> {
        let plugin = self.get(&name)?;
        let triggers = &plugin.package.manifest.triggers;
        if !triggers.has_scope() || (!triggers.guard && wanted.on_failure != OnFailure::default()) {
            let lacks = if triggers.has_scope() { "no guard" } else { "neither a guard nor events" };
            return Err(Failure::invalid(format!("{name} has {lacks}.")));
        }
        if wanted.buckets.len().max(wanted.customers.len()) > SCOPE_ENTRIES {
            return Err(Failure::invalid(format!(
                "A scope has at most {SCOPE_ENTRIES} buckets and as many customers."
            )));
        }
        let (before, mut txn) = (&plugin.record.scope, self.0.engine.begin());
        let mut scope = TriggerScope { on_failure: wanted.on_failure, ..TriggerScope::default() };
        for bucket in wanted.buckets {
            let address = BucketAddress::parse(bucket.trim())?;
            if !before.buckets.contains(&bucket) && txn.bucket(&address).await?.is_none() {
                return Err(Failure::new("no-such-bucket", format!("There is no bucket {bucket}.")));
            }
            scope.buckets.insert(address.to_string());
        }
        for customer in wanted.customers {
            let mut found = txn.user(&UserId::new(customer.trim())?).await?;
            if let (None, Ok(email)) = (&found, Email::new(customer.trim())) {
                found = txn.user_by_email(&email).await?;
            }
            let id =
                found.map(|user| user.id.to_string()).or_else(|| before.customers.get(&customer).cloned());
            scope.customers.insert(
                id.ok_or_else(|| Failure::new("no-such-user", format!("There is no user {customer}.")))?,
            );
        }
        let edit =
            move |record: &mut PluginRecord| Ok(std::mem::replace(&mut record.scope, scope) != record.scope);
        self.change_known(name, "scope", by, edit).await
    }

    pub async fn limit(&self, name: PluginName, changes: Settings, by: Operator) -> Result<PluginStatus> {
        let edit =
            move |record: &mut PluginRecord| bounds::change(&mut record.limits, &changes).map(|()| true);
        self.change_known(name, "limits", by, edit).await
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
}

fn merge_config(json: &str, changes: Settings) -> Result<String> {
    let mut config: BTreeMap<String, String> = serde_json::from_str(json)?;
    for (name, value) in changes {
        weirgate_model::Invalid::unless_name("a setting's name", &name, CONFIG_NAME_BYTES)?;
        match value {
            Some(value) if value == HIDDEN => {
                return Err(Failure::invalid(format!(
                    "Leave {name} out to keep its value, or give the real one."
                )));
            }
            Some(value) => config.insert(name, value),
            None => config.remove(&name),
        };
    }
    Some(serde_json::to_string(&config)?).filter(|json| json.len() <= CONFIG_BYTES).ok_or_else(|| {
        Failure::new("too-large", format!("A plugin's configuration has {CONFIG_BYTES} bytes at most."))
    })
}
