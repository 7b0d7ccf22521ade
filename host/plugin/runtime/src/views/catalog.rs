//! Which commands and pages a caller is offered, and which plugin has which word.

use std::collections::BTreeSet;

use serde::Serialize;
use weirgate_auth::Caller;

use super::{Audience, Command, Page};
use crate::rights::{is_reseller, is_system};
use crate::{Access, Failure, Manifest, PluginName, Plugins, Result};

/// The commands of `weirgate` itself, with their aliases. Each hides a plugin's commands that start with it.
pub const BUILT_IN_WORDS: &[&str] = &[
    "apply",
    "audit",
    "backup",
    "bucket",
    "buckets",
    "check",
    "clock",
    crate::COMPILE_COMMAND,
    "completions",
    "import",
    "key",
    "keys",
    "limit",
    "limits",
    "master-key",
    "migrate",
    "plugin",
    "quota",
    "quotas",
    "replication",
    "request",
    "restore",
    "salvage",
    "serve",
    "setting",
    "settings",
    "status",
    "usage",
    "user",
    "users",
];

/// What one plugin offers one caller.
#[derive(Serialize)]
pub struct Views {
    pub plugin: PluginName,
    pub description: String,
    pub commands: Vec<Command>,
    pub pages: Vec<Page>,
}

impl Plugins {
    /// A new release's built-in may start a command with a word that an operator's plugin has. The built-ins come
    /// last, and a word belongs to the first plugin that has it.
    pub fn views(&self, caller: &Caller) -> Vec<Views> {
        let table = self.0.table.load();
        let mut serving = Vec::from_iter(
            table.plugins.values().filter(|plugin| !plugin.removed && !self.0.disables(plugin)),
        );
        serving.sort_by_key(|plugin| plugin.built_in.is_some());
        serving.into_iter().filter_map(|plugin| views_of(&plugin.package.manifest, caller)).collect()
    }
}

fn views_of(manifest: &Manifest, caller: &Caller) -> Option<Views> {
    let administers = is_system(caller) || (manifest.resellers && is_reseller(caller));
    let is_offered = |command: &&Command| {
        let Some(route) = command.request.route_among(&manifest.routes) else { return false };
        // A bucket decides when the command runs.
        let is_admitted = route.access.admits(caller, |_| true)
            || (manifest.resellers && route.access.admits_reseller(caller));
        let needs_cap = matches!(route.access, Access::Cap { .. });
        is_admitted && (administers || needs_cap || command.audience == Audience::Customers)
    };
    let commands = Vec::from_iter(manifest.commands.iter().filter(is_offered).cloned());
    let is_operator = administers || commands.iter().any(|command| command.audience == Audience::Operators);
    let pages = manifest.pages.iter().filter_map(|page| page.limited_to(&commands, is_operator)).collect();
    (!commands.is_empty()).then(|| Views {
        plugin: manifest.name.clone(),
        description: manifest.description.clone(),
        commands,
        pages,
    })
}

fn first_words(manifest: &Manifest) -> BTreeSet<&str> {
    manifest.commands.iter().map(|command| command.words.first()).collect()
}

pub(crate) fn check_words_free(newcomer: &Manifest, rival: &Manifest) -> Result<()> {
    match first_words(newcomer).intersection(&first_words(rival)).next() {
        Some(word) => Err(Failure::new(
            "command-exists",
            format!(
                "The plugin {} already has `weirgate {word}`. Remove it, or start these commands with another word.",
                rival.name
            ),
        )),
        None => Ok(()),
    }
}

/// Clauses for the review of an install.
pub(crate) fn hidden_words(manifest: &Manifest) -> impl Iterator<Item = String> {
    let hidden = first_words(manifest).into_iter().filter(|word| BUILT_IN_WORDS.contains(word));
    hidden.map(|word| {
        format!("has commands that cannot be typed, because the built-in `weirgate {word}` hides them")
    })
}
