//! Which plugin serves which request. A table never changes: a swap replaces it whole.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::manifest::PluginName;
use crate::plugin::Plugin;
use crate::route::{Access, Base, Place, depth_below};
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

impl<'a> Address<'a> {
    /// For a path that is no bucket's.
    pub fn of_path(path: &'a str, query: &'a str) -> Self {
        Self { path: Some(path), has_bucket: true, has_key: false, query }
    }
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

    pub fn is_on_object(&self) -> bool {
        self.place.base == Base::Object
    }

    pub fn is_management(&self) -> bool {
        self.place.is_management()
    }

    pub fn is_action(&self) -> bool {
        matches!(self.place.base, Base::Action(_))
    }

    /// Who may use `method` here.
    pub fn access(&self, method: &str) -> Result<&Access> {
        let plugin = &self.plugin;
        let here = || plugin.package.manifest.routes.iter().filter(|route| route.place() == *self.place);
        if plugin.removed || here().next().is_none() {
            return Err(self.missing());
        }
        let found = here().find(|route| route.methods.iter().any(|served| served == method));
        found.map(|route| &route.access).ok_or_else(|| {
            let served: Vec<&str> = here().flat_map(|route| &route.methods).map(String::as_str).collect();
            Failure::new(
                "method-not-allowed",
                format!("{} takes {}, and not {method}.", self.place, served.join(", ")),
            )
        })
    }

    fn missing(&self) -> Failure {
        let place = &self.place;
        let name = self.plugin.name();
        let message = if self.plugin.is_held_back {
            format!("The plugin {name} that serves {place} does not run in safe mode.")
        } else if self.is_management() && self.plugin.standard_places.contains(place) {
            let fate =
                if self.plugin.removed { "has been removed" } else { "was replaced by one without it" };
            format!(
                "The handler for {place} is missing: the plugin {name} {fate}. \
                 `weirgate plugin restore {name}` brings it back."
            )
        } else {
            format!("The plugin {name} that served {place} has been removed.")
        };
        Failure::new("not-implemented", message)
    }
}

#[derive(Default)]
pub(crate) struct Table {
    pub plugins: BTreeMap<PluginName, Arc<Plugin>>,
    on_service: HashMap<String, Route>,
    on_bucket: HashMap<String, Route>,
    on_object: HashMap<String, Route>,
    on_path: Vec<Route>,
    pub on_action: HashMap<String, Route>,
}

impl Table {
    /// Installing refuses a place that is taken, but a new release's built-in may still claim an
    /// operator's. Then the operator's plugin keeps it.
    ///
    /// A removed plugin keeps the places that nobody else wants, to answer 501. Otherwise
    /// `DELETE /bucket?gone` could be taken for `DELETE /bucket`. It gives back those that
    /// took requests from another plugin, and those that a bucket could have.
    pub fn of(plugins: BTreeMap<PluginName, Arc<Plugin>>) -> Self {
        let mut by_precedence: Vec<_> = plugins.values().collect();
        by_precedence.sort_by_key(|plugin| (plugin.removed, plugin.built_in.is_some()));
        let mut claims: BTreeMap<Place, Arc<Plugin>> = BTreeMap::new();
        for plugin in by_precedence {
            let rivals = || rivals_in(&plugins, plugin);
            for place in plugin.places().filter(|place| !plugin.removed || place.granted_root().is_none()) {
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
        // Where an override leaves out a part of the management API, the answer says how to get it back.
        for plugin in plugins.values() {
            for place in plugin.standard_places.iter().filter(|place| place.is_management()) {
                claims.entry(place.clone()).or_insert_with(|| plugin.clone());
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
                Base::Object => drop(table.on_object.insert(name, route)),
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
            crate::views::check_words_free(&newcomer.package.manifest, &rival.package.manifest)?;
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
        // The deepest path wins, then the one with fewer `*`, and on it the subresource that comes first.
        let ranked = self.on_path.iter().filter_map(|route| {
            let (Base::Path(prefix), Some(path)) = (&route.place.base, address.path) else { return None };
            // Every S3 request passes here, and nearly all differ from a route in their first bytes.
            if prefix.as_bytes().iter().zip(path.as_bytes()).take(2).any(|(ours, theirs)| ours != theirs) {
                return None;
            }
            let depth = depth_below(prefix, path, false)?;
            let position = match route.subresource() {
                [wanted] => names().position(|(name, _)| name == wanted)?,
                _ => usize::MAX,
            };
            Some(((depth, prefix.matches('*').count(), position), route))
        });
        let by_path = ranked.min_by_key(|(rank, _)| *rank).map(|(_, route)| route);
        if by_path.is_some() || address.query.is_empty() {
            return by_path;
        }
        let routes = match (address.has_bucket, address.has_key) {
            (_, true) => &self.on_object,
            (true, false) => &self.on_bucket,
            (false, false) => &self.on_service,
        };
        if routes.is_empty() {
            return None;
        }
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
