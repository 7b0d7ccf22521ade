//! Policies in AWS's language: who may do what to which resources, on which conditions.

mod actions;
mod condition;
mod evaluation;
mod json;
mod keys;
mod parse;
mod pattern;
mod principal;
mod recent;
mod request;

use std::sync::{Arc, LazyLock};

use weirgate_model::{Invalid, bounds};

use crate::Caller;
use condition::Condition;
pub(crate) use evaluation::Evaluation;
use pattern::Pattern;
pub use pattern::fold_key;
use principal::Principal;
pub use request::PolicyRequest;

/// The values of a condition key, whose name is in lower case up to any `/`. None if it is absent.
pub type ConditionKeys<'a> = dyn Fn(&str) -> Vec<String> + Sync + 'a;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// Allows the account of a role or an IAM user, and so leaves it to their own policies.
    Delegate,
    Allow,
    /// Allows one session or IAM user by name, which no session policy or boundary narrows.
    AllowByName,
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
    /// `s3`, `iam` or `sns`. `None` is any.
    service: Option<&'static str>,
    /// An account or a tenant. `None` is any.
    account: Option<String>,
    path: Pattern,
}

type Source = (Kind, Arc<str>);

#[derive(Clone)]
struct ParsedSize;

impl quick_cache::Weighter<Source, Arc<Policy>> for ParsedSize {
    fn weight(&self, (_, text): &Source, _: &Arc<Policy>) -> u64 {
        256 + 16 * text.len() as u64
    }
}

/// What a decision makes of conditions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Conditions {
    AsWritten,
    /// An `Allow` counts only if it has some.
    Required,
    /// An `Allow` counts only if it has none, and a `Deny` takes the client for an outsider.
    Distrusted,
    /// For an IAM user or a role, with their customer's names. A condition that excepts certain callers does not
    /// hold, since it may except this very one.
    Inherited,
}

impl Policy {
    /// A stored policy, parsed once for as long as it is in use.
    pub fn cached(kind: Kind, text: &Arc<str>) -> Result<Arc<Self>, Invalid> {
        type Parsed = quick_cache::sync::Cache<Source, Arc<Policy>, ParsedSize>;
        static PARSED: LazyLock<Parsed> =
            LazyLock::new(|| Parsed::with_weighter(1024, bounds::CACHED_POLICY_BYTES, ParsedSize));
        PARSED.get_or_insert_with(&(kind, text.clone()), || Self::parse(kind, text).map(Arc::new))
    }

    /// A stored policy that can no longer be parsed denies everything, since it may have held a `Deny`.
    pub(crate) fn evaluate_stored(
        kind: Kind,
        text: &Arc<str>,
        request: &PolicyRequest,
        evaluation: &Evaluation,
    ) -> Option<Effect> {
        recent::parsed(kind, text)
            .map_or(Some(Effect::Deny), |found| found.policy.evaluate(request, evaluation))
    }

    /// `None` if no statement applies. A request that exceeds the limit on work is denied.
    pub fn decide(&self, request: &PolicyRequest) -> Option<Effect> {
        self.evaluate(request, &Evaluation::new(request))
    }

    fn evaluate(&self, request: &PolicyRequest, evaluation: &Evaluation) -> Option<Effect> {
        evaluation.begin_policy();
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
                Conditions::Inherited => !condition.excepts_callers() && condition.holds(evaluation),
                Conditions::AsWritten | Conditions::Required => condition.holds(evaluation),
            };
            if request.conditions == Conditions::Required && !denies && statement.conditions.is_empty() {
                return None;
            }
            let names = |resource: &Resource| {
                resource.service.is_none_or(|service| service == request.service())
                    && resource.account.as_ref().is_none_or(|account| request.is_in(account))
                    && fits(&resource.path)
            };
            statement
                .effect_on(request, evaluation)
                .filter(|_| statement.resources.holds(names) && statement.conditions.iter().all(holds))
        };
        let effect = self.statements.iter().filter_map(evaluate).max();
        if evaluation.is_exhausted() { Some(Effect::Deny) } else { effect }
    }

    /// Whether it could allow the caller this action on some resource.
    pub fn might_allow(&self, caller: &Caller, action: &str) -> bool {
        let owner = caller.account().map(|customer| &customer.id);
        let request = &PolicyRequest { owner, ..PolicyRequest::new(caller, action, "") };
        let evaluation = &Evaluation::new(request);
        self.allowing().any(|statement| statement.effect_on(request, evaluation).is_some())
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
    fn effect_on(&self, request: &PolicyRequest, evaluation: &Evaluation) -> Option<Effect> {
        let shuts_out = self.effect == Effect::Deny && !self.principals.negated;
        // To except a customer from a Deny is not to except all their users and roles.
        let counts = |each: &&Principal| !(self.principals.negated && each.is_customer_of(request.caller));
        let named = self
            .principals
            .items
            .iter()
            .filter(counts)
            .filter_map(|each| each.allowance(request, shuts_out))
            .max();
        let applies = named.is_some() != self.principals.negated
            && self.actions.holds(|pattern| pattern.fits(&evaluation.action, evaluation));
        if self.effect == Effect::Deny { Some(Effect::Deny) } else { named }.filter(|_| applies)
    }
}
