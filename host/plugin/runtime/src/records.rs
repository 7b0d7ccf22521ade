//! What the store keeps of a plugin: its versions, its settings and its code.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use weirgate_engine::Txn;
use weirgate_model::trigger::TriggerScope;
use weirgate_model::{Record, Sealed, Since};

use crate::bounds::Overrides;
use crate::capability::Grant;
use crate::manifest::PluginName;
use crate::package::{Package, sha256};
use crate::status::HistoryEntry;
use crate::{Failure, Result};

/// How many steps `rollback` can go back, and how many changes are remembered.
const KEPT_STATES: usize = 10;
const KEPT_HISTORY: usize = 100;

/// A built-in has none until the operator touches it. Its code is never stored, so each release brings its own.
#[derive(Clone, Serialize, Deserialize)]
pub struct PluginRecord {
    pub name: PluginName,
    /// The last is in force, and a rollback pops it. With none, the built-in serves.
    pub states: Vec<State>,
    pub history: Vec<HistoryEntry>,
    /// A JSON object, sealed because it may hold tokens.
    pub config: Option<Sealed>,
    pub limits: Overrides,
    /// What `--plugin-dir` last gave, so that a restart does not undo a later rollback.
    pub from_folder: Option<Version>,
    #[serde(with = "Since::<2>")]
    pub scope: TriggerScope,
}

impl Record for PluginRecord {}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    /// None is the built-in.
    pub version: Option<Version>,
    pub removed: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub digest: String,
    pub code_digest: String,
    interface: String,
    /// JSON, which has a format number of its own.
    manifest: String,
    pub grant: Grant,
}

impl Version {
    pub fn new(package: &Package, grant: Grant) -> Result<Self> {
        let Package { manifest, interface, digest, code_digest } = package.clone();
        Ok(Self { digest, code_digest, interface, manifest: serde_json::to_string(&manifest)?, grant })
    }

    pub fn package(&self) -> Result<Package> {
        let Self { digest, code_digest, interface, manifest, .. } = self.clone();
        Ok(Package { manifest: serde_json::from_str(&manifest)?, interface, digest, code_digest })
    }
}

impl PluginRecord {
    pub fn new(name: PluginName) -> Self {
        Self {
            name,
            states: Vec::new(),
            history: Vec::new(),
            config: None,
            limits: Overrides::new(),
            from_folder: None,
            scope: TriggerScope::default(),
        }
    }

    pub fn state(&self) -> State {
        self.states.last().cloned().unwrap_or_default()
    }

    /// Makes `state` the one in force. Answers false if it already is.
    pub fn enter(&mut self, state: State) -> bool {
        let is_new = state != self.state();
        if is_new {
            self.states.drain(..self.states.len().saturating_sub(KEPT_STATES));
            self.states.push(state);
        }
        is_new
    }

    pub fn note(&mut self, entry: HistoryEntry) {
        self.history.drain(..self.history.len().saturating_sub(KEPT_HISTORY - 1));
        self.history.push(entry);
    }

    pub fn code_digests(&self) -> BTreeSet<String> {
        self.states.iter().filter_map(|state| Some(state.version.as_ref()?.code_digest.clone())).collect()
    }

    /// Writes the record, and brings the stored code from the digests that it named `before` to those that
    /// it names now. `upload` is the code of the version in force.
    pub async fn save(&self, txn: &mut Txn, before: &BTreeSet<String>, upload: Option<&[u8]>) -> Result<()> {
        if let Some((version, code)) = self.state().version.zip(upload)
            && !before.contains(&version.code_digest)
        {
            txn.save_plugin_code(self.name.as_str(), &version.code_digest, code);
        }
        for digest in before.difference(&self.code_digests()) {
            txn.delete_plugin_code(self.name.as_str(), digest).await?;
        }
        txn.save_plugin_record(self.name.as_str(), self);
        Ok(())
    }
}

pub async fn read_code(txn: &Txn, name: &PluginName, digest: &str) -> Result<Vec<u8>> {
    let component = txn.plugin_code(name.as_str(), digest).await?;
    if sha256(&component) != digest {
        return Err(Failure::internal(format!("The stored code of {name} is missing. Install it again.")));
    }
    Ok(component)
}
