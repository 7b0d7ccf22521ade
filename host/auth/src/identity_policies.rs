//! Combines a caller's identity policies, boundary and session policy with the policy of a resource.

use std::sync::Arc;

use weirgate_model::Timestamp;
use weirgate_model::iam::{self, UserRef};

use crate::Caller;
use crate::iam_user::Policies;
use crate::policy::{ConditionKeys, Conditions, Effect, Evaluation, Kind, Policy, PolicyRequest};

impl Caller {
    pub fn has_policies(&self) -> bool {
        self.held_policies().is_some() || self.user().is_some_and(|user| !user.policies.0.is_empty())
    }

    fn held_policies(&self) -> Option<&Policies> {
        self.iam_user().map(|user| &user.policies).or_else(|| Some(&self.role()?.policies))
    }

    /// Each with its author, if that is a customer of another account.
    pub(crate) fn policies(&self) -> impl Iterator<Item = (&Arc<str>, Option<&UserRef>)> {
        let of_customer = self.user().into_iter().flat_map(|user| {
            user.policies.0.iter().map(|(name, text)| (text, user.policy_authors.get(name)))
        });
        let held = self.held_policies().into_iter().flat_map(|held| &held.documents);
        of_customer.chain(held.map(|text| (text, None)))
    }

    /// Whether an identity policy's `Allow` is enough for this resource. Elsewhere the resource's owner has to
    /// grant the request too.
    fn reaches(&self, request: &PolicyRequest, author: Option<&UserRef>) -> bool {
        if author.is_some() && request.action.starts_with("s3:") {
            return request.owner_ref == author;
        }
        request.is_own() || (!self.is_confined() && request.is_in_own_tenant())
    }

    /// Combines the caller's policies with `resource`, which is the effect of the bucket's policy or of the
    /// role's trust policy.
    pub(crate) fn combine_policies(&self, request: &PolicyRequest, resource: Option<Effect>) -> Decision {
        let evaluation = &Evaluation::new(request);
        let decide = |text| Policy::evaluate_stored(Kind::Identity, text, request, evaluation);
        let mut allows = false;
        let mut reaches = false;
        for (text, author) in self.policies() {
            match decide(text) {
                Some(Effect::Deny) => return Decision::Forbidden,
                Some(_) => {
                    allows = true;
                    reaches |= self.reaches(request, author);
                }
                None => {}
            }
        }
        let session = self.role().and_then(|role| role.grant.policy.as_ref());
        let boundary = self.held_policies().and_then(|held| held.boundary.as_ref());
        let bounds = [session, boundary].map(|text| text.map_or(Some(Effect::Allow), decide));
        // What a customer is denied, they cannot do through a user or a role of their own either.
        let mut inherited =
            self.account().filter(|_| self.is_confined()).into_iter().flat_map(|of| of.policies.documents());
        let is_denied = resource == Some(Effect::Deny)
            || bounds.contains(&Some(Effect::Deny))
            || inherited.any(|text| decide(text) == Some(Effect::Deny));
        match resource {
            _ if is_denied => Decision::Forbidden,
            Some(Effect::AllowByName) => Decision::Allowed,
            _ if bounds.contains(&None) => Decision::OutOfBounds,
            Some(Effect::Allow) => Decision::Allowed,
            Some(Effect::Delegate) if allows => Decision::Allowed,
            _ if reaches => Decision::Allowed,
            _ if allows && self.is_confined() => Decision::IfGranted,
            _ if self.iam_user().is_some() => Decision::OutOfBounds,
            _ => Decision::Open,
        }
    }

    /// The effect of a bucket's or a role's policy. A caller gains nothing on another customer's policy from a name
    /// or a tag that its author could not have meant, and does not escape a `Deny` of their customer.
    pub(crate) fn evaluate_resource_policy(
        &self,
        kind: Kind,
        text: &Arc<str>,
        request: &PolicyRequest,
    ) -> Option<Effect> {
        let decide =
            |request: &PolicyRequest| Policy::evaluate_stored(kind, text, request, &Evaluation::new(request));
        let effect = decide(request);
        let is_newcomer = request.predates(self.customer_named()) || request.predates(self.named());
        if effect == Some(Effect::Deny) || request.is_own() || !(is_newcomer || self.is_confined()) {
            return effect;
        }
        if let Some(customer) = self.account().filter(|_| self.is_confined()) {
            let condition_keys = &|key: &str| match key {
                "aws:username" => vec![customer.id.name().into()],
                "aws:userid" => vec![customer.id.to_string()],
                "aws:principalarn" => vec![iam::user_arn(&customer.id)],
                _ => (request.condition_keys)(key),
            };
            let as_customer = PolicyRequest { condition_keys, conditions: Conditions::Inherited, ..*request };
            if decide(&as_customer) == Some(Effect::Deny) {
                return Some(Effect::Deny);
            }
        }
        let is_hidden = |key: &str| match key {
            // Any customer can give an IAM user any name.
            "aws:username" => true,
            "aws:userid" | "aws:principalarn" | "aws:principalaccount" => {
                is_newcomer && !self.is_known_by(key)
            }
            // Such a policy is from when tags needed a cap.
            _ => key.starts_with("aws:principaltag/") && request.written.is_none(),
        };
        let condition_keys =
            &|key: &str| if is_hidden(key) { Vec::new() } else { (request.condition_keys)(key) };
        match decide(&PolicyRequest { condition_keys, ..*request }) {
            Some(Effect::Deny) => Some(Effect::Deny),
            unnamed => unnamed.min(effect),
        }
    }

    /// Whether the value of this condition key is one that no earlier caller has had, or is rightly shared.
    fn is_known_by(&self, key: &str) -> bool {
        match key {
            "aws:userid" => self.user().is_none(),
            "aws:principalaccount" => self.account().is_some_and(|customer| !customer.id.is_account()),
            _ => false,
        }
    }

    /// When the caller's customer took over a deleted one's id.
    pub(crate) fn customer_named(&self) -> Option<Timestamp> {
        self.account().filter(|customer| customer.predecessors > 0).map(|customer| customer.created)
    }

    /// When an IAM user or a role got an ARN that another customer's could have had.
    pub(crate) fn named(&self) -> Option<Timestamp> {
        let in_tenant = self.iam_user().filter(|user| user.owner.id.shares_account());
        let named = in_tenant.map(|user| user.user.named).or_else(|| self.role()?.role.named);
        named
            .or_else(|| self.customer_named().filter(|_| self.account().is_some_and(|of| of.id.is_account())))
    }

    /// The decision of the caller's policies on an action of IAM, STS or SNS in their own account. `resource` is
    /// the end of an ARN.
    pub fn decision(
        &self,
        action: &str,
        resource: &str,
        now: Timestamp,
        condition_keys: &ConditionKeys,
    ) -> Decision {
        let condition_keys =
            &|key: &str| self.condition_values(key, now).unwrap_or_else(|| condition_keys(key));
        let own = self.account().map(|customer| UserRef::to(customer));
        let request = PolicyRequest {
            tenant: self.tenant(),
            owner: own.as_ref().map(|own| &own.id),
            owner_ref: own.as_ref(),
            condition_keys,
            ..PolicyRequest::new(self, action, resource)
        };
        self.combine_policies(&request, None)
    }
}

/// The combined result of all the policies that apply to a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    /// A policy explicitly denies the request.
    Forbidden,
    /// A policy that has to allow it does not, so nothing else can: a boundary, a session's, or an IAM user's.
    OutOfBounds,
    /// No policy decides. An ACL or a cap may still allow the request.
    Open,
    /// The caller's customer allows it, on another's resource. An ACL's grant to that customer is then enough.
    IfGranted,
    Allowed,
}
