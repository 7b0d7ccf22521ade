//! What a version takes over from the one before it, and what it widens. Widening needs consent.
//!
//! A file proves nothing about who made it. So one that has other routes or another description than its
//! namesake is treated as another plugin, which inherits nothing unasked.

use serde::{Deserialize, Serialize};

use crate::install::InstallOptions;
use crate::manifest::Metered;
use crate::plugin::Plugin;
use crate::records::PluginRecord;
use crate::route::{Access, Place};
use crate::switch::Operator;
use crate::{Failure, Plugins, Result};

/// Ends the refusal of a change that needs consent. A client may put its own words in its place.
pub const HOW_TO_CONFIRM: &str = " Send confirm=true to go ahead.";

/// Each line is for a person to read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Review {
    /// What it gets without the operator naming it, such as `the capability users:read`.
    pub carried_over: Vec<String>,
    /// What needs consent, such as `opens GET /?x to public, where it was system`.
    pub widened: Vec<String>,
}

impl Plugins {
    /// Reviews the step between two records of a plugin. `named` is what the operator has granted for it.
    pub(crate) fn review(
        &self,
        before: &PluginRecord,
        after: &PluginRecord,
        named: &InstallOptions,
    ) -> Result<Review> {
        let old = Plugin::from_record(&self.0, before.clone(), None).ok();
        let new = Plugin::from_record(&self.0, after.clone(), None)?;
        let mut review = Review::default();
        if new.removed || new.built_in.is_some() {
            return Ok(review);
        }
        if let Some(old) = &old {
            review.compare_grants(old, &new, named);
            review.compare_manifests(old, &new);
        }
        let is_served =
            |place: &Place| old.iter().any(|old| !old.removed && old.places().any(|held| held == *place));
        // Nobody is asked about what would be refused anyway.
        let table = self.0.table.load();
        table.check_free(&new)?;
        review.widened.extend(crate::views::hidden_words(&new.package.manifest));
        for place in new.own_places().filter(|place| !is_served(place)) {
            for rival in table.rivals(&new).filter(|rival| rival.may_lose_requests_to(&place)) {
                review.widened.push(format!("takes the requests for {place} from {}", rival.name()));
            }
        }
        Ok(review)
    }
}

impl Review {
    fn compare_grants(&mut self, old: &Plugin, new: &Plugin, named: &InstallOptions) {
        let is_operators = old.built_in.is_none();
        let mut inherit = |what: String, is_held: bool| {
            if is_held && is_operators {
                self.carried_over.push(what)
            } else {
                self.widened.push(format!("gets {what} back"))
            }
        };
        for capability in &new.grant.capabilities {
            if !named.allow.iter().any(|allowed| allowed.covers(capability)) {
                inherit(format!("the capability {capability}"), old.grant.allows(capability));
            }
        }
        if new.grant.as_system && named.as_system.is_none() {
            inherit("the right to act as the system".into(), old.grant.as_system && !old.removed);
        }
        if !old.config.is_empty() {
            let names: Vec<&str> = old.config.keys().map(String::as_str).collect();
            self.carried_over.push(format!("its settings ({})", names.join(", ")));
        }
        if is_operators {
            self.carried_over.push("its stored data".into());
        }
    }

    fn compare_manifests(&mut self, old: &Plugin, new: &Plugin) {
        let was = &old.package.manifest;
        let is = &new.package.manifest;
        let inherits = !self.carried_over.is_empty();
        for route in &is.routes {
            let place = route.place();
            let access = &route.access;
            let here = || was.routes.iter().filter(|known| known.place() == place);
            if here().next().is_none() {
                if inherits || *access != Access::System {
                    self.widened.push(format!("adds the route {route}"));
                }
                continue;
            }
            for method in &route.methods {
                let known = here().find(|known| known.methods.contains(method));
                let before = known.map_or(&Access::System, |known| &known.access);
                if !before.covers(access) {
                    let before = known.map_or_else(|| "not served".to_owned(), |_| before.to_string());
                    self.widened.push(format!("opens {method} {place} to {access}, where it was {before}"));
                }
            }
        }
        if is.resellers && !was.resellers {
            self.widened.push("opens its routes to resellers".into());
        }
        if is.metered == Metered::Never && was.metered != Metered::Never {
            self.widened.push("takes its calls out of bills and rate limits".into());
        }
        if inherits && is.description != was.description {
            let now = &is.description;
            let before = &was.description;
            self.widened
                .push(format!("may be another plugin: its description is {now:?}, and was {before:?}"));
        }
    }

    /// Refuses what widens, unless the operator has `confirmed` it.
    pub(crate) fn require_consent(
        &self,
        record: &PluginRecord,
        confirmed: bool,
        by: &Operator,
    ) -> Result<()> {
        if self.widened.is_empty() || confirmed {
            return Ok(());
        }
        let kept = if self.carried_over.is_empty() {
            String::new()
        } else {
            format!(" It keeps {}.", self.carried_over.join(", "))
        };
        let remedy = match (by, record.state().version) {
            (Operator::Folder, Some(version)) => {
                format!(" To go ahead, add confirm:{} to its .allow file.", version.digest)
            }
            _ => HOW_TO_CONFIRM.to_owned(),
        };
        let message = format!("This version of {} {}.{kept}{remedy}", record.name, self.widened.join("; "));
        Err(Failure::new("consent-required", message))
    }
}
