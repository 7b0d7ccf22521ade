//! Policies in AWS's language: who may do what to which resources, on which conditions.

mod actions;
mod condition;
mod evaluation;
mod json;
mod keys;
mod parse;
mod pattern;
mod principal;

use std::sync::{Arc, LazyLock};

use weirgate_model::Invalid;

use crate::Caller;
use condition::Condition;
use evaluation::Evaluation;
use pattern::Pattern;
pub use pattern::fold_key;
use principal::Principal;

/// The values of a condition key, whose name is in lower case up to any `/`. None if it is absent.
pub type ConditionKeys<'a> = dyn Fn(&str) -> Vec<String> + Sync + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// Allows a role's whole tenant, and so leaves it to the role's own policies.
    Delegate,
    Allow,
    /// Allows one session by its name, which the session's policy does not narrow.
    AllowSession,
    /// Wins over all the others.
    Deny,
}

/// What a policy is attached to, which decides the elements and actions that it may have.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Bucket,
    /// Of a user, a role or a session. It names no principal.
    Identity,
    /// Says who may assume a role. It names no resource.
    Trust,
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
    /// Whether it is S3's and not IAM's. `None` is either.
    in_s3: Option<bool>,
    /// `None` is any tenant.
    tenant: Option<String>,
    path: Pattern,
}

/// What a policy is asked about.
pub struct PolicyRequest<'a> {
    pub caller: &'a Caller,
    /// The ARN of the provider whose token stands in for a caller.
    pub provider: Option<&'a str>,
    pub action: &'a str,
    pub tenant: &'a str,
    /// The end of the ARN: `bucket`, `bucket/key` or `role/name`.
    pub path: &'a str,
    /// Asks about every path that starts with `path`, and errs towards refusing.
    pub is_prefix: bool,
    pub conditions: Conditions,
    pub condition_keys: &'a ConditionKeys<'a>,
}

/// What a decision makes of conditions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Conditions {
    AsWritten,
    /// An `Allow` counts only if it has some.
    Required,
    /// An `Allow` counts only if it has none, and a `Deny` takes the client for an outsider.
    Distrusted,
}

impl Policy {
    /// A stored policy, parsed once for as long as it is in use.
    pub fn cached(kind: Kind, text: &Arc<str>) -> Result<Arc<Self>, Invalid> {
        type Parsed = quick_cache::sync::Cache<(Kind, Arc<str>), Arc<Policy>>;
        static PARSED: LazyLock<Parsed> = LazyLock::new(|| Parsed::new(512));
        PARSED.get_or_insert_with(&(kind, text.clone()), || Self::parse(kind, text).map(Arc::new))
    }

    /// A stored policy that can no longer be parsed denies everything, since it may have held a `Deny`.
    pub(crate) fn evaluate_stored(kind: Kind, text: &Arc<str>, request: &PolicyRequest) -> Option<Effect> {
        Self::cached(kind, text).map_or(Some(Effect::Deny), |policy| policy.decide(request))
    }

    /// `None` if no statement applies. A request that exceeds the limit on work is denied.
    pub fn decide(&self, request: &PolicyRequest) -> Option<Effect> {
        let action = request.action.to_ascii_lowercase();
        let evaluation = &Evaluation::new(request.condition_keys);
        let evaluate = |statement: &Statement| {
            let denies = statement.effect == Effect::Deny;
            let fits = |path: &Pattern| {
                if !request.is_prefix {
                    path.fits(request.path, evaluation)
                } else if denies != statement.resources.negated {
                    // To deny or to except one path is enough, but to allow or to except from a denial takes
                    // all.
                    path.might_fit_under(request.path)
                } else {
                    path.fits_all_under(request.path, evaluation)
                }
            };
            let holds = |condition: &Condition| match request.conditions {
                _ if request.is_prefix => denies,
                Conditions::Distrusted => {
                    denies && (condition.is_about_client() || condition.holds(evaluation))
                }
                Conditions::AsWritten | Conditions::Required => condition.holds(evaluation),
            };
            if request.conditions == Conditions::Required && !denies && statement.conditions.is_empty() {
                return None;
            }
            let names = |resource: &Resource| {
                resource.in_s3.is_none_or(|in_s3| in_s3 == action.starts_with("s3:"))
                    && resource.tenant.as_ref().is_none_or(|tenant| tenant == request.tenant)
                    && fits(&resource.path)
            };
            statement
                .effect_on(request.caller, request.provider, &action, evaluation)
                .filter(|_| statement.resources.holds(names) && statement.conditions.iter().all(holds))
        };
        let effect = self.statements.iter().filter_map(evaluate).max();
        if evaluation.is_exhausted() { Some(Effect::Deny) } else { effect }
    }

    /// Whether it could allow the caller this action on some resource.
    pub fn might_allow(&self, caller: &Caller, action: &str) -> bool {
        let action = action.to_ascii_lowercase();
        let evaluation = &Evaluation::new(&|_| Vec::new());
        self.allowing().any(|statement| statement.effect_on(caller, None, &action, evaluation).is_some())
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
    /// Its effect if its resources and conditions hold too.
    fn effect_on(
        &self,
        caller: &Caller,
        provider: Option<&str>,
        action: &str,
        evaluation: &Evaluation,
    ) -> Option<Effect> {
        let named = self.principals.items.iter().filter_map(|each| each.allowance(caller, provider)).max();
        let applies = named.is_some() != self.principals.negated
            && self.actions.holds(|pattern| pattern.fits(action, evaluation));
        if self.effect == Effect::Deny { Some(Effect::Deny) } else { named }.filter(|_| applies)
    }
}
