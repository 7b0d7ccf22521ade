//! Which plugin serves which request. A table never changes: a swap replaces it whole.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::manifest::PluginName;
use crate::plugin::Plugin;
use crate::route::{Access, Base, Place};
use crate::{Failure, Result};

/// What routing needs to know of a request.
#[derive(Clone, Copy)]
pub struct Address<'a> {
    /// None when the host name carries the bucket: the path is then an object's key.
    pub path: Option<&'a str>,
    pub has_bucket: bool,
    pub has_key: bool,
    pub query: &'a str,
}

/// A place that a plugin has claimed. Holding it keeps that version alive, whatever is swapped in.
#[derive(Clone)]
pub struct Route {
    pub(crate) plugin: Arc<Plugin>,
    place: Arc<Place>,
}

impl Route {
    /// The subresource, if there is one. It joins those that SigV2 signs.
    pub fn subresource(&self) -> &[String] {
        self.place.subresource.as_slice()
    }

    pub fn manifest(&self) -> &crate::Manifest {
        &self.plugin.package.manifest
    }

    pub fn is_on_bucket(&self) -> bool {
        self.place.base == Base::Bucket
    }

    pub fn is_action(&self) -> bool {
        matches!(self.place.base, Base::Action(_))
    }

    /// Who may use `method` here.
    pub fn access(&self, method: &str) -> Result<&Access> {
        let plugin = &self.plugin;
        if plugin.removed {
            let message =
                format!("The plugin {} that served {} has been removed.", plugin.name(), self.place);
            return Err(Failure::new("not-implemented", message));
        }
        let here = || plugin.package.manifest.routes.iter().filter(|route| route.place() == *self.place);
        let found = here().find(|route| route.methods.iter().any(|served| served == method));
        found.map(|route| &route.access).ok_or_else(|| {
            let served: Vec<&str> = here().flat_map(|route| &route.methods).map(String::as_str).collect();
            Failure::new(
                "method-not-allowed",
                format!("{} takes {}, and not {method}.", self.place, served.join(", ")),
            )
        })
    }
}

#[derive(Default)]
pub(crate) struct Table {
    pub plugins: BTreeMap<PluginName, Arc<Plugin>>,
    on_service: HashMap<String, Route>,
    on_bucket: HashMap<String, Route>,
    on_path: Vec<Route>,
    pub on_action: HashMap<String, Route>,
}

impl Table {
    /// Installing refuses a place that is taken, but a new release's built-in may still claim an
    /// operator's. Then the operator's plugin keeps it.
    ///
    /// A removed plugin keeps the places that nobody else wants, to answer 501. Otherwise
    /// `DELETE /bucket?gone` could be taken for `DELETE /bucket`. It gives back those that
    /// took requests from another plugin.
    pub fn of(plugins: BTreeMap<PluginName, Arc<Plugin>>) -> Self {
        let mut by_precedence: Vec<_> = plugins.values().collect();
        by_precedence.sort_by_key(|plugin| (plugin.removed, plugin.built_in.is_some()));
        let mut claims: BTreeMap<Place, Arc<Plugin>> = BTreeMap::new();
        for plugin in by_precedence {
            let rivals = || rivals_in(&plugins, plugin);
            for place in plugin.places() {
                let must_yield = |rival: &Arc<Plugin>| {
                    rival.reads_as_parameter(&place) || (plugin.removed && rival.may_lose_requests_to(&place))
                };
                if !plugin.standard_places.contains(&place) && rivals().any(must_yield) {
                    if !plugin.removed {
                        tracing::warn!(
                            "{} does not get {place}, which is another plugin's parameter",
                            plugin.name()
                        );
                    }
                    continue;
                }
                let holder = claims.entry(place.clone()).or_insert_with(|| plugin.clone());
                if holder.name() != plugin.name() && !plugin.removed {
                    tracing::warn!(
                        "{place} stays with {}, though {} claims it too",
                        holder.name(),
                        plugin.name()
                    );
                }
            }
        }

        let mut table = Self { plugins, ..Self::default() };
        for (place, plugin) in claims {
            let name = place.subresource.clone().unwrap_or_default();
            let route = Route { plugin, place: Arc::new(place) };
            match &route.place.base {
                Base::Action(action) => drop(table.on_action.insert(action.clone(), route)),
                Base::Service => drop(table.on_service.insert(name, route)),
                Base::Bucket => drop(table.on_bucket.insert(name, route)),
                Base::Path(_) => table.on_path.push(route),
            }
        }
        table
    }

    /// The other plugins that serve.
    pub fn rivals<'a>(&'a self, plugin: &'a Plugin) -> impl Iterator<Item = &'a Arc<Plugin>> {
        rivals_in(&self.plugins, plugin)
    }

    /// Refuses a plugin that wants a place which another one serves.
    pub fn check_free(&self, newcomer: &Plugin) -> Result<()> {
        for rival in self.rivals(newcomer) {
            let clash = |reader: &Plugin, claimant: &Plugin| {
                let place = claimant.own_places().find(|place| reader.reads_as_parameter(place))?;
                let claimant = claimant.name();
                let reader = reader.name();
                Some(format!(
                    "{claimant} claims {place}, which is a parameter of {reader}. Use another name."
                ))
            };
            // A built-in can always come back: the table then passes over the other's claim.
            let reverse = || clash(newcomer, rival).filter(|_| newcomer.built_in.is_none());
            if let Some(message) = clash(rival, newcomer).or_else(reverse) {
                return Err(Failure::new("route-exists", message));
            }
            if let Some(place) = newcomer.places().find(|place| rival.places().any(|held| held == *place)) {
                let message = format!(
                    "The plugin {} already serves {place}. Remove it, or choose another route.",
                    rival.name()
                );
                return Err(Failure::new("route-exists", message));
            }
        }
        Ok(())
    }

    pub fn find(&self, address: Address<'_>) -> Option<&Route> {
        let names = || address.query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        // The longest path wins, and on it the subresource that comes first in the query.
        let ranked = self.on_path.iter().filter_map(|route| {
            let (Base::Path(prefix), Some(path)) = (&route.place.base, address.path) else { return None };
            path.strip_prefix(prefix.as_str()).filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
            let position = match route.subresource() {
                [wanted] => names().position(|(name, _)| name == wanted)?,
                _ => usize::MAX,
            };
            Some(((std::cmp::Reverse(prefix.len()), position), route))
        });
        let by_path = ranked.min_by_key(|(rank, _)| *rank).map(|(_, route)| route);
        if by_path.is_some() || address.has_key || address.query.is_empty() {
            return by_path;
        }
        let routes = if address.has_bucket { &self.on_bucket } else { &self.on_service };
        // A plugin that is named like a parameter must not take what is meant for another: `plan` in
        // `?plan=gold&users`, `genKey` in `?genKey&ostor-users`, or `Version` in `?Version=1&Action=GetRole`.
        let is_action = !address.has_bucket && names().any(|(name, _)| name == "Action");
        let named =
            names().filter(|(_, value)| value.is_empty() || !is_action).filter_map(|(name, value)| {
                let route = routes.get(name)?;
                let is_standard = route.plugin.standard_places.contains(&*route.place);
                Some(((!value.is_empty(), !is_standard, route.plugin.removed), route))
            });
        named.min_by_key(|(rank, _)| *rank).map(|(_, route)| route)
    }
}

fn rivals_in<'a>(
    plugins: &'a BTreeMap<PluginName, Arc<Plugin>>,
    plugin: &'a Plugin,
) -> impl Iterator<Item = &'a Arc<Plugin>> {
    plugins.values().filter(|rival| !rival.removed && rival.name() != plugin.name())
}
