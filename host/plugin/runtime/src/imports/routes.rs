//! What the gateway's plugins serve.

use std::collections::BTreeSet;

use super::Host;
use super::weirgate::plugin::routes;
use crate::Address;

impl routes::Host for Host {
    fn is_built_in(&mut self, path: String) -> bool {
        let table = self.shared.table.load();
        let route = table.find(Address::of_path(&path, ""));
        route.is_some_and(|route| route.plugin.built_in.is_some() && !route.plugin.removed)
    }

    fn declared_caps(&mut self) -> Vec<String> {
        let table = self.shared.table.load();
        let serving = table.plugins.values().filter(|plugin| !plugin.removed);
        let names = serving.flat_map(|plugin| plugin.package.manifest.caps.keys());
        BTreeSet::from_iter(names).into_iter().cloned().collect()
    }
}
