//! How `weirgate plugin` prints what it learns.

use std::collections::{BTreeMap, BTreeSet};

use weirgate_runtime::{Capability, Package, PluginStatus, RouteSpec, Source, Swap};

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
    capabilities(&manifest.capabilities);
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
    for line in routes.chain(kept).chain(review.widened.iter().cloned()) {
        say(format_args!("  It {}.", table::printable(&line)));
    }
}

pub fn settings(values: BTreeMap<String, String>) {
    table::print(values.into_iter().map(Into::into));
}

fn routes(routes: &[RouteSpec]) {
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
