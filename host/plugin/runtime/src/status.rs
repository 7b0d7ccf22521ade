//! What the management API says about a plugin.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};
use weirgate_model::trigger::TriggerScope;

use crate::capability::Capability;
use crate::manifest::PluginName;
use crate::review::Review;
use crate::route::RouteSpec;
use crate::settings::DeclaredSettings;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PluginStatus {
    pub name: PluginName,
    pub version: String,
    pub description: String,
    pub source: Source,
    pub digest: String,
    pub interface: String,
    pub routes: Vec<RouteSpec>,
    /// For people to read.
    pub triggers: Vec<String>,
    /// Why its triggers are off.
    pub idle: Option<String>,
    pub scope: TriggerScope,
    pub settings: DeclaredSettings,
    pub capabilities: BTreeSet<Capability>,
    pub as_system: bool,
    pub limits: BTreeMap<String, String>,
    /// Oldest first.
    pub history: Vec<HistoryEntry>,
    /// This and the counts below are one gateway's, since it started.
    pub calls: u64,
    /// Calls that ended in a 5xx.
    pub failures: u64,
    pub running: usize,
    pub waiting: usize,
    pub log_lines_dropped: u64,
}

/// What serves after an install or a rollback, and how it differs from what served before.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Swap {
    #[serde(flatten)]
    pub plugin: PluginStatus,
    #[serde(flatten)]
    pub review: Review,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Source {
    BuiltIn,
    Installed,
    /// Installed in place of a built-in.
    Override,
    Removed,
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::BuiltIn => "built-in",
            Self::Installed => "installed",
            Self::Override => "override",
            Self::Removed => "removed",
        })
    }
}

/// A change, and the version that it left in place or took away.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HistoryEntry {
    pub time: String,
    /// A user's id, or `plugin-dir`.
    pub by: String,
    /// `install`, `rollback`, `remove`, `restore`, `config`, `limits` or `scope`.
    pub action: String,
    pub version: String,
    pub digest: String,
}
