//! What a policy is asked about.

use weirgate_model::iam::{AWS, Provider, UserRef, aws_policies};
use weirgate_model::{Timestamp, UserId};

use super::{ConditionKeys, Conditions};
use crate::Caller;

#[derive(Clone, Copy)]
pub struct PolicyRequest<'a> {
    pub caller: &'a Caller,
    /// The provider whose token stands in for a caller.
    pub provider: Option<&'a Provider>,
    /// The service that asks in place of a caller.
    pub service: Option<&'a str>,
    pub action: &'a str,
    /// The resource's tenant.
    pub tenant: &'a str,
    /// The customer whose resource it is.
    pub owner: Option<&'a UserId>,
    /// The same, if their record is at hand.
    pub owner_ref: Option<&'a UserRef>,
    /// When the resource's policy was written, if that is known.
    pub written: Option<Timestamp>,
    /// The end of the ARN: `bucket`, `bucket/key` or `role/name`.
    pub path: &'a str,
    /// Asks about every path that starts with `path`, and errs towards refusing.
    pub is_prefix: bool,
    pub conditions: Conditions,
    pub condition_keys: &'a ConditionKeys<'a>,
}

impl<'a> PolicyRequest<'a> {
    /// About a resource that nobody owns, with no condition keys.
    pub fn new(caller: &'a Caller, action: &'a str, path: &'a str) -> Self {
        Self {
            caller,
            provider: None,
            service: None,
            action,
            tenant: "",
            owner: None,
            owner_ref: None,
            written: None,
            path,
            is_prefix: false,
            conditions: Conditions::AsWritten,
            condition_keys: &|_| Vec::new(),
        }
    }

    /// Whether the resource is the caller's customer's.
    pub(crate) fn is_own(&self) -> bool {
        self.owner.is_some_and(|owner| self.caller.has_account(owner))
    }

    /// Whether its owner and the caller's customer share a tenant's account.
    pub(crate) fn is_in_own_tenant(&self) -> bool {
        self.owner.zip(self.caller.account()).is_some_and(|(owner, customer)| {
            owner.shares_account() && customer.id.shares_account() && owner.tenant() == customer.id.tenant()
        })
    }

    /// Whether another customer wrote the resource's policy before the caller got a name at the time `named`.
    pub(crate) fn predates(&self, named: Option<Timestamp>) -> bool {
        named.is_some() && self.written < named && !self.is_own()
    }

    /// Whether an ARN with this account can name the resource.
    pub(super) fn is_in(&self, account: &str) -> bool {
        let is_of_aws =
            || account == AWS && aws_policies().iter().any(|policy| policy.resource() == self.path);
        account == self.tenant
            || is_of_aws()
            || self.owner_ref.is_some_and(|owner| owner.account() == account)
    }

    /// The service in the resource's ARN.
    pub(super) fn service(&self) -> &str {
        match self.action.split_once(':') {
            Some(("sts", _)) | None => "iam",
            Some((service, _)) => service,
        }
    }
}
