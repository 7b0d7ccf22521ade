//! Lifecycle rules: when versions expire or change their class, and when uploads are given up.

use serde::{Deserialize, Serialize};

use crate::{Object, Superseded, Tags, Timestamp};

/// The length of a day in seconds, which is a real day except in tests.
#[derive(Debug, Clone, Copy)]
pub struct Day(pub u64);

impl Day {
    pub const REAL: Self = Self(86_400);

    /// `days` later, rounded up to the start of a day.
    pub fn after(self, start: Timestamp, days: u32) -> Timestamp {
        let end = start.plus_seconds(u64::from(days).saturating_mul(self.0)).seconds();
        Timestamp::from_seconds((end / self.0 + 1) * self.0)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    pub id: String,
    pub enabled: bool,
    pub filter: Filter,
    /// The prefix was given outside a filter, in the older way, and reads back so.
    pub bare_prefix: bool,
    pub expiry: Option<When>,
    pub expires_lone_markers: Option<bool>,
    pub transitions: Vec<(When, String)>,
    pub superseded_expiry: Option<SupersededWhen>,
    pub superseded_transitions: Vec<(SupersededWhen, String)>,
    pub abort_uploads_after_days: Option<u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Filter {
    pub prefix: Option<String>,
    pub tags: Tags,
    pub larger_than: Option<u64>,
    pub smaller_than: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum When {
    Days(u32),
    Date(Timestamp),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct SupersededWhen {
    pub days: u32,
    /// This many of the newest superseded versions are spared.
    pub keep: Option<u32>,
}

impl Rule {
    pub fn prefix(&self) -> &str {
        self.filter.prefix.as_deref().unwrap_or_default()
    }

    pub fn is_about_versions(&self) -> bool {
        self.expiry.is_some()
            || self.expires_lone_markers == Some(true)
            || self.superseded_expiry.is_some()
            || !(self.transitions.is_empty() && self.superseded_transitions.is_empty())
    }

    fn covers(&self, object: &Object) -> bool {
        let Filter { tags, larger_than, smaller_than, .. } = &self.filter;
        tags.iter().all(|(name, value)| object.attributes.tags.get(name) == Some(value))
            && larger_than.is_none_or(|size| object.size > size)
            && smaller_than.is_none_or(|size| object.size < size)
    }
}

/// What is to be done with a version.
#[derive(Debug, PartialEq, Eq)]
pub enum LifecycleAction<'a> {
    Expire,
    Relabel(&'a str),
}

/// A bucket's rules as they bear on one key.
pub struct Schedule<'a> {
    pub rules: &'a [Rule],
    pub key: &'a str,
    pub day: Day,
}

impl<'a> Schedule<'a> {
    /// When the current version expires, and by which rule.
    pub fn expiry(&self, object: &Object) -> Option<(Timestamp, &'a Rule)> {
        let times = self.covering(object).filter_map(|rule| Some((self.time(rule.expiry?, object), rule)));
        times.min_by_key(|(time, _)| *time)
    }

    /// `older` is the number of superseded versions. A delete marker expires only once it is alone.
    pub fn of_current(&self, object: &Object, older: u64, now: Timestamp) -> Option<LifecycleAction<'a>> {
        let expired = self.expiry(object).is_some_and(|(time, _)| time <= now);
        if object.is_delete_marker() {
            let cleared = self.covering(object).any(|rule| rule.expires_lone_markers == Some(true));
            return (older == 0 && (expired || cleared)).then_some(LifecycleAction::Expire);
        }
        let moves = self.covering(object).flat_map(|rule| &rule.transitions);
        due_action(
            object,
            expired,
            moves.map(|(when, class)| (self.time(*when, object), class.as_str())),
            now,
        )
    }

    /// `newer` is the number of superseded versions that are newer than this one.
    pub fn of_superseded(&self, old: &Superseded, newer: u64, now: Timestamp) -> Option<LifecycleAction<'a>> {
        let time = |when: SupersededWhen| {
            (newer >= when.keep.unwrap_or(0).into()).then(|| self.day.after(old.since, when.days))
        };
        let expired = self
            .covering(&old.object)
            .any(|rule| rule.superseded_expiry.and_then(time).is_some_and(|time| time <= now));
        let moves = self.covering(&old.object).flat_map(|rule| &rule.superseded_transitions);
        due_action(
            &old.object,
            expired,
            moves.filter_map(|(when, class)| Some((time(*when)?, class.as_str()))),
            now,
        )
    }

    pub fn minds_superseded(&self) -> bool {
        self.in_force()
            .any(|rule| rule.superseded_expiry.is_some() || !rule.superseded_transitions.is_empty())
    }

    pub fn gives_up_upload(&self, initiated: Timestamp, now: Timestamp) -> bool {
        self.in_force()
            .filter_map(|rule| rule.abort_uploads_after_days)
            .any(|days| self.day.after(initiated, days) <= now)
    }

    fn in_force(&self) -> impl Iterator<Item = &'a Rule> {
        self.rules.iter().filter(|rule| rule.enabled && self.key.starts_with(rule.prefix()))
    }

    fn covering(&self, object: &Object) -> impl Iterator<Item = &'a Rule> {
        self.in_force().filter(|rule| rule.covers(object))
    }

    fn time(&self, when: When, object: &Object) -> Timestamp {
        match when {
            When::Days(days) => self.day.after(object.modified, days),
            When::Date(date) => date,
        }
    }
}

/// Expiry wins, and otherwise the latest transition that is due.
fn due_action<'a>(
    object: &Object,
    expired: bool,
    moves: impl Iterator<Item = (Timestamp, &'a str)>,
    now: Timestamp,
) -> Option<LifecycleAction<'a>> {
    if expired {
        return Some(LifecycleAction::Expire);
    }
    let (_, class) = moves.filter(|(time, _)| *time <= now).max()?;
    (!object.is_delete_marker() && object.attributes.storage_class.as_deref() != Some(class))
        .then_some(LifecycleAction::Relabel(class))
}
