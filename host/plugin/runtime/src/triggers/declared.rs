//! A manifest's `triggers`.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::plugin::{QUOTA_LEVELS, SCHEDULES};
use weirgate_model::schedule::Schedule;
use weirgate_model::trigger::{EventKind, Subscription, TriggerScope};

use crate::capability::Permission;
use crate::manifest::PluginName;
use crate::settings::{DeclaredSettings, Kind, Values};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Triggers {
    pub policy: bool,
    pub guard: bool,
    pub events: BTreeSet<EventKind>,
    pub quota_levels: Option<Levels>,
    /// By name. Each is a schedule, or `$SETTING`.
    pub schedules: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a list of percentages, or \"$SETTING\"")]
pub enum Levels {
    Percentages(BTreeSet<u64>),
    Setting(String),
}

impl Triggers {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The interface that each of them calls, and what the operator has to allow for it.
    pub(crate) fn exports(&self) -> impl Iterator<Item = (&'static str, Permission)> {
        let all = [
            (self.policy, "policy", Permission::OnPolicy),
            (!self.schedules.is_empty(), "schedule", Permission::OnSchedule),
            (!self.events.is_empty(), "event", Permission::OnEvent),
            (self.guard, "guard", Permission::OnGuard),
        ];
        all.into_iter().filter(|(is_named, ..)| *is_named).map(|(_, export, permission)| (export, permission))
    }

    pub(crate) fn check(&self, settings: &DeclaredSettings) -> Result<(), String> {
        let setting = |text: &str| settings.get(text.strip_prefix('$')?).filter(|setting| !setting.secret);
        if self.schedules.len() > SCHEDULES {
            return Err(format!("a plugin has at most {SCHEDULES} schedules"));
        }
        for (name, times) in &self.schedules {
            name.parse::<PluginName>()
                .map_err(|_| format!("name the schedule {name:.64?} as you would a plugin"))?;
            if !times.starts_with('$') {
                times.parse::<Schedule>().map_err(|why| why.0)?;
            } else if setting(times).is_none_or(|setting| setting.kind != Kind::Schedule) {
                return Err(format!(
                    "{times:.64} must name a setting of the type schedule that is not secret"
                ));
            }
        }
        let has_level_events =
            self.events.range(EventKind::QuotaLevelReached..=EventKind::QuotaLevelCleared).count() > 0;
        match &self.quota_levels {
            None if !has_level_events => Ok(()),
            Some(Levels::Percentages(levels)) if has_level_events => {
                let fits = (1..=QUOTA_LEVELS).contains(&levels.len())
                    && levels.iter().all(|level| (1..=100).contains(level));
                fits.then_some(())
                    .ok_or(format!("quota_levels lists 1 to {QUOTA_LEVELS} percentages from 1 to 100"))
            }
            Some(Levels::Setting(name)) if has_level_events => {
                let fits = setting(name).is_some_and(|setting| {
                    matches!(setting.kind, Kind::Integer | Kind::Integers)
                        && setting.min >= Some(1)
                        && setting.max.is_some_and(|max| max <= 100)
                });
                fits.then_some(())
                    .ok_or(format!("{name:.64} must name a setting of integers with min 1 and max 100"))
            }
            _ => {
                Err("quota_levels and the events quota-level-reached or quota-level-cleared go together"
                    .into())
            }
        }
    }

    /// What is on, with these settings.
    pub(crate) fn subscription(&self, values: &Values, scope: &TriggerScope) -> Subscription {
        let value =
            |text: &String| text.strip_prefix('$').map_or(Some(text), |name| values.get(name)).cloned();
        let quota_levels = match &self.quota_levels {
            Some(Levels::Percentages(levels)) => levels.clone(),
            Some(Levels::Setting(name)) => {
                value(name).unwrap_or_default().split(',').filter_map(|level| level.parse().ok()).collect()
            }
            None => BTreeSet::new(),
        };
        Subscription {
            is_policy: self.policy,
            is_guard: self.guard,
            events: self.events.clone(),
            quota_levels,
            schedules: self
                .schedules
                .iter()
                .filter_map(|(name, times)| Some((name.clone(), value(times)?)))
                .collect(),
            scope: if self.has_scope() { scope.clone() } else { TriggerScope::default() },
        }
    }

    pub(crate) fn has_scope(&self) -> bool {
        self.guard || !self.events.is_empty()
    }

    /// A line for each, for people.
    pub fn describe(&self) -> Vec<String> {
        let mut lines = Vec::new();
        lines.extend(self.policy.then(|| "judges every admin change".to_owned()));
        lines.extend(self.guard.then(|| "guards uploads".to_owned()));
        let events = Vec::from_iter(self.events.iter().map(|kind| kind.name()));
        lines.extend((!events.is_empty()).then(|| format!("hears of {}", events.join(", "))));
        lines.extend(self.schedules.iter().map(|(name, times)| format!("runs {name} at {times}")));
        lines
    }
}
