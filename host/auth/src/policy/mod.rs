//! Policies in AWS's language: who may do what to which resources, on which conditions.

mod actions;
mod condition;
mod json;
mod keys;
mod parse;
mod pattern;
mod principal;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use weirgate_model::{Invalid, bounds};

use crate::Caller;
use condition::Condition;
use pattern::Pattern;
use principal::Principal;

/// The values of a condition key, whose name is in lower case up to any `/`. None if it is absent.
pub type Facts<'a> = dyn Fn(&str) -> Vec<String> + Sync + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    Allow,
    /// Wins over any `Allow`.
    Deny,
}

pub struct Policy {
    statements: Vec<Statement>,
}

struct Statement {
    effect: Effect,
    principals: Clause<Principal>,
    actions: Clause<Pattern>,
    resources: Clause<Resource>,
    conditions: Vec<Condition>,
}

/// An element such as `Action`, or its opposite, `NotAction`.
struct Clause<T> {
    negated: bool,
    items: Vec<T>,
}

impl<T> Clause<T> {
    fn holds(&self, fits: impl Fn(&T) -> bool) -> bool {
        self.items.iter().any(fits) != self.negated
    }
}

struct Resource {
    /// `None` is the tenant of the policy's own bucket.
    tenant: Option<String>,
    path: Pattern,
}

/// What a policy is asked about.
pub struct Access<'a> {
    pub caller: &'a Caller,
    pub action: &'a str,
    pub tenant: &'a str,
    /// `bucket` or `bucket/key`.
    pub path: &'a str,
    pub facts: &'a Facts<'a>,
}

impl Policy {
    /// A stored policy, parsed once for as long as it is in use.
    pub fn cached(text: &Arc<str>) -> Result<Arc<Self>, Invalid> {
        static PARSED: LazyLock<quick_cache::sync::Cache<Arc<str>, Arc<Policy>>> =
            LazyLock::new(|| quick_cache::sync::Cache::new(512));
        PARSED.get_or_insert_with(text, || Self::parse(text).map(Arc::new))
    }

    /// `None` if no statement applies. A value that is too long to match in good time denies.
    pub fn decide(&self, access: &Access) -> Option<Effect> {
        let action = access.action.to_ascii_lowercase();
        let overlong = AtomicBool::new(false);
        let facts = &|key: &str| {
            let mut values = (access.facts)(key);
            if values.iter().any(|value| value.len() > bounds::CONDITION_VALUE_BYTES) {
                overlong.store(true, Ordering::Relaxed);
                values.clear();
            }
            values
        };
        let applies = |statement: &&Statement| {
            let names = |resource: &Resource| {
                resource.tenant.as_ref().is_none_or(|tenant| tenant == access.tenant)
                    && resource.path.fits(access.path, facts)
            };
            statement.speaks_of(access.caller, &action)
                && statement.resources.holds(names)
                && statement.conditions.iter().all(|condition| condition.holds(facts))
        };
        let effect = self.statements.iter().filter(applies).map(|statement| statement.effect).max();
        if overlong.load(Ordering::Relaxed) { Some(Effect::Deny) } else { effect }
    }

    /// Whether it could allow the caller this action on some resource.
    pub fn might_allow(&self, caller: &Caller, action: &str) -> bool {
        self.allowing().any(|statement| statement.speaks_of(caller, &action.to_ascii_lowercase()))
    }

    /// Whether it allows something to everyone, with no condition that narrows who that is.
    pub fn is_public(&self) -> bool {
        self.allowing().any(|statement| {
            statement.principals.holds(Principal::is_public)
                && !statement.conditions.iter().any(Condition::narrows_callers)
        })
    }

    fn allowing(&self) -> impl Iterator<Item = &Statement> {
        self.statements.iter().filter(|statement| statement.effect == Effect::Allow)
    }
}

impl Statement {
    fn speaks_of(&self, caller: &Caller, action: &str) -> bool {
        self.principals.holds(|principal| principal.is(caller))
            && self.actions.holds(|pattern| pattern.fits(action, &|_| Vec::new()))
    }
}
