//! How `weirgate plugin` prints what it learns.

use std::collections::{BTreeMap, BTreeSet};

use weirgate_model::trigger::{OnFailure, TriggerScope};
use weirgate_runtime::{Capability, DeclaredSettings, Package, PluginStatus, RouteSpec, Source, Swap};

use super::table::{self, say};

/// Enough of a digest to tell versions apart by eye.
const SHORT_DIGEST: usize = 12;

pub fn package(package: &Package) {
    let manifest = &package.manifest;
    table::print([
        ["Name".into(), manifest.name.to_string()],
        ["Version".into(), manifest.version.clone()],
        ["Description".into(), manifest.description.clone()],
        ["Interface".into(), format!("weirgate:plugin@{}", package.interface)],
        ["SHA-256".into(), package.digest.clone()],
    ]);
    routes(&manifest.routes);
    triggers(&manifest.triggers.describe());
    declared(&manifest.settings);
    capabilities(&manifest.capabilities);
    if !manifest.commands.is_empty() {
        say("\nCommands");
        let commands = manifest.commands.iter();
        table::print(commands.map(|each| [String::new(), each.words.to_string(), each.request.to_string()]));
    }
}

pub fn list(plugins: &[PluginStatus]) {
    let heading = ["NAME", "VERSION", "SOURCE", "DIGEST", "CALLS", "FAILED", "ROUTES"].map(String::from);
    let rows = plugins.iter().map(|plugin| {
        let places: BTreeSet<String> = plugin.routes.iter().map(|route| route.place().to_string()).collect();
        [
            plugin.name.to_string(),
            plugin.version.clone(),
            plugin.source.to_string(),
            short(&plugin.digest),
            plugin.calls.to_string(),
            plugin.failures.to_string(),
            Vec::from_iter(places).join(" "),
        ]
    });
    table::print([heading].into_iter().chain(rows));
    for plugin in plugins.iter().filter(|plugin| plugin.source != Source::BuiltIn) {
        plugin.idle.iter().for_each(|why| table::remark(format_args!("{}: {why}", plugin.name)));
    }
}

pub fn details(plugin: &PluginStatus) {
    let rights =
        if plugin.as_system { "its own, whoever calls (--as-system)" } else { "no more than its caller's" };
    table::print([
        ["Name".into(), plugin.name.to_string()],
        ["Version".into(), plugin.version.clone()],
        ["Description".into(), plugin.description.clone()],
        ["Source".into(), plugin.source.to_string()],
        ["SHA-256".into(), plugin.digest.clone()],
        ["Rights".into(), rights.into()],
    ]);
    routes(&plugin.routes);
    triggers(&plugin.triggers);
    if plugin.scope != TriggerScope::default() {
        table::print(scope(&plugin.scope).map(|(name, value)| [String::new(), name.into(), value]));
    }
    plugin.idle.iter().for_each(|why| say(format_args!("  {why}")));
    declared(&plugin.settings);
    capabilities(&plugin.capabilities);
    say("\nHistory");
    table::print(plugin.history.iter().map(|event| {
        [
            String::new(),
            event.time.clone(),
            event.action.clone(),
            event.version.clone(),
            short(&event.digest),
            event.by.clone(),
        ]
    }));
}

/// What serves now, after a change.
pub fn outcome(plugin: &PluginStatus) {
    let PluginStatus { name, version, source, .. } = plugin;
    match source {
        Source::Removed => table::say(format_args!("{name} is removed.")),
        _ => {
            let rights = if plugin.as_system { ", as system" } else { "" };
            table::say(format_args!(
                "{name} {version} is running ({source}{rights}, {}).",
                short(&plugin.digest)
            ));
        }
    }
}

/// The same, with its routes and with what it has from the version before.
pub fn swap(Swap { plugin, review }: &Swap) {
    outcome(plugin);
    if plugin.source == Source::Removed {
        return;
    }
    let routes = plugin.routes.iter().map(|route| format!("serves {route}"));
    let kept = review.carried_over.iter().map(|what| format!("keeps {what}"));
    for line in
        routes.chain(plugin.triggers.iter().cloned()).chain(kept).chain(review.widened.iter().cloned())
    {
        say(format_args!("  It {}.", table::printable(&line)));
    }
    plugin.idle.iter().for_each(|why| say(format_args!("  {why}")));
}

pub fn settings(values: BTreeMap<String, String>) {
    table::print(values.into_iter().map(Into::into));
}

/// Declared settings that are not set are listed too.
pub fn config(mut values: BTreeMap<String, String>, plugin: &PluginStatus) {
    for name in plugin.settings.keys() {
        values.entry(name.clone()).or_insert_with(|| "(not set)".into());
    }
    let description = |name: &String| plugin.settings.get(name).map(|setting| setting.description.clone());
    table::print(
        values
            .iter()
            .map(|(name, value)| [name.clone(), value.clone(), description(name).unwrap_or_default()]),
    );
    plugin.idle.iter().for_each(say);
}

pub fn scope(scope: &TriggerScope) -> [(&'static str, String); 2] {
    let buckets = scope.buckets.iter().map(|name| format!("bucket {name}"));
    let covered = Vec::from_iter(buckets.chain(scope.customers.iter().map(|id| format!("customer {id}"))));
    let fate = if scope.on_failure == OnFailure::Allow { "allow the upload" } else { "refuse the upload" };
    [
        ("Covers", if covered.is_empty() { "everything".into() } else { covered.join(", ") }),
        ("If a guard fails", fate.into()),
    ]
}

fn triggers(lines: &[String]) {
    if !lines.is_empty() {
        say("\nTriggers");
        table::print(lines.iter().map(|line| [String::new(), line.clone()]));
    }
}

fn declared(settings: &DeclaredSettings) {
    if !settings.is_empty() {
        say("\nSettings");
        let rows = settings
            .iter()
            .map(|(name, each)| [String::new(), name.clone(), each.form(), each.description.clone()]);
        table::print(rows);
    }
}

fn routes(routes: &[RouteSpec]) {
    if routes.is_empty() {
        return;
    }
    say("\nRoutes");
    table::print(routes.iter().map(|route| {
        [
            String::new(),
            route.methods.join(" "),
            route.place().to_string(),
            format!("access: {}", route.access),
        ]
    }));
}

fn capabilities(capabilities: &BTreeSet<Capability>) {
    say(if capabilities.is_empty() { "\nCapabilities\n  none" } else { "\nCapabilities" });
    table::print(
        capabilities.iter().map(|capability| [String::new(), capability.to_string(), capability.meaning()]),
    );
}

fn short(digest: &str) -> String {
    digest.chars().take(SHORT_DIGEST).collect()
}
