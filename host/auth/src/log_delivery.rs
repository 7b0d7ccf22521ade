//! Whether a bucket takes another's server access logs.

use weirgate_model::acl::{Acl, Grantee, Permission};
use weirgate_model::{Bucket, BucketAddress, Operation, User};

use crate::Caller;
use crate::policy::{Conditions, Effect, Kind, Policy, PolicyRequest};

/// The principal that policies know the delivery by.
const SERVICE: &str = "logging.s3.amazonaws.com";

/// Logs that are to be written under `prefix`.
pub struct LogDelivery<'a> {
    pub source: &'a BucketAddress,
    pub source_owner: &'a User,
    pub target: &'a Bucket,
    pub prefix: &'a str,
}

impl LogDelivery<'_> {
    /// `key` is the prefix itself while there is no object yet. As in Ceph, a policy may name just that.
    pub fn is_allowed(&self, key: &str) -> bool {
        match self.evaluate(self.prefix).max(self.evaluate(key)) {
            Some(Effect::Deny) => false,
            Some(Effect::Allow) => true,
            _ => self.is_own() && self.acl_allows(),
        }
    }

    fn is_own(&self) -> bool {
        self.target.owner_inner_id().is(self.source_owner)
    }

    fn acl_allows(&self) -> bool {
        let Acl::Grants(grants) = &self.target.acl else { return false };
        !self.target.ignores_acls()
            && grants.iter().any(|grant| {
                grant.grantee == Grantee::LogDelivery
                    && matches!(grant.permission, Permission::Write | Permission::FullControl)
            })
    }

    fn evaluate(&self, key: &str) -> Option<Effect> {
        let address = &self.target.address;
        let stored = self.target.policy.as_ref()?;
        let path = &format!("{}/{key}", address.name());
        let request = PolicyRequest {
            service: Some(SERVICE),
            tenant: address.tenant(),
            // Otherwise a policy that names the service alone would let every customer fill the bucket.
            conditions: if self.is_own() { Conditions::AsWritten } else { Conditions::Required },
            condition_keys: &|key| self.condition_values(key),
            ..PolicyRequest::new(&Caller::Anonymous, Operation::PutObject.action(), path)
        };
        // It may have been written for a deleted user who had the source's names.
        let is_stale = self.source_owner.predecessors > 0 && stored.written < Some(self.source_owner.created);
        let effect = Policy::cached(Kind::Bucket, &stored.text)
            .map_or(Some(Effect::Deny), |policy| policy.decide(&request));
        effect.filter(|effect| *effect == Effect::Deny || self.is_own() || !is_stale)
    }

    fn condition_values(&self, key: &str) -> Vec<String> {
        let arn = |tenant: &str| format!("arn:aws:s3::{tenant}:{}", self.source.name());
        match key {
            // Within a tenant, an ARN may leave it out.
            "aws:sourcearn" if self.source.tenant() == self.target.address.tenant() => {
                vec![arn(self.source.tenant()), arn("")]
            }
            "aws:sourcearn" => vec![arn(self.source.tenant())],
            "aws:sourceaccount" => vec![self.source_owner.account(), self.source_owner.id.to_string()],
            "aws:securetransport" | "aws:principalisawsservice" => vec!["true".into()],
            "aws:principalservicename" => vec![SERVICE.into()],
            "s3:x-amz-acl" => vec!["bucket-owner-full-control".into()],
            _ => Vec::new(),
        }
    }
}
