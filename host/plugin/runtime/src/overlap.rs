//! Where one plugin's route would take requests that are meant for another.

use crate::Capability;
use crate::plugin::Plugin;
use crate::route::{Base, Place, RouteSpec, depth_below};

/// Every dialect has paths below it, and the plugin that serves it only refuses the unknown ones.
const SHARED_PATH: &str = "/admin";

impl Plugin {
    /// Whether the subresource of `place` is an ordinary parameter of this plugin's requests, as `uid` is on
    /// `/admin/user`.
    pub fn reads_as_parameter(&self, place: &Place) -> bool {
        let (Base::Path(_), Some(name)) = (&place.base, &place.subresource) else { return false };
        (self.package.manifest.parameters.contains(name) || signs_a_url(name))
            && self.places().any(|held| held.base == place.base)
    }

    /// Whether `place` may take some of this plugin's requests: it lies below one of its paths, or on one
    /// whose parameters it has not declared.
    pub fn may_lose_requests_to(&self, place: &Place) -> bool {
        let Base::Path(path) = &place.base else { return false };
        self.places().any(|held| match &held.base {
            Base::Path(own) if own == SHARED_PATH => false,
            Base::Path(own) if own == path => {
                held.subresource.is_none() && self.package.manifest.parameters.is_empty()
            }
            Base::Path(own) => depth_below(own, path, true).is_some(),
            _ => false,
        })
    }

    /// The names that no bucket may have, since it serves them as paths.
    pub fn granted_roots(&self) -> Vec<&str> {
        let granted = self.grant.capabilities.iter().filter(|_| !self.removed);
        let roots = granted.filter_map(|capability| match capability {
            Capability::Path(root) => Some(root.as_str()),
            _ => None,
        });
        roots.collect()
    }

    pub fn serves_management(&self) -> bool {
        self.package.manifest.routes.iter().any(RouteSpec::is_management)
    }

    /// The places that it has chosen itself. Those of the built-ins are known to fit together.
    pub fn own_places(&self) -> impl Iterator<Item = Place> {
        self.places().filter(|place| !self.standard_places.contains(place))
    }
}

fn signs_a_url(name: &str) -> bool {
    ["AWSAccessKeyId", "Expires", "Signature"].contains(&name)
        || name.to_ascii_lowercase().starts_with("x-amz-")
}
