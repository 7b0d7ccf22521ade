//! Replication reads with the present rights of whoever set its rules.

use std::sync::Arc;

use weirgate_auth::{AuthRequest, Caller};
use weirgate_engine::ReadTarget;
use weirgate_model::Operation::{self, *};
use weirgate_model::iam::{Principal, UserRef};
use weirgate_model::replication::Delegate;
use weirgate_model::{Bucket, KeyHolder, Object, User};

use super::Replicator;
use super::remote::Failure;
use crate::outcome::Fault;

/// The rights as they are at the start of one delivery.
pub(super) struct Rights<'a> {
    replicator: &'a Replicator,
    caller: Caller,
    /// The source, with its present policy.
    bucket: Arc<Bucket>,
    owner: Arc<User>,
    delegate: Option<&'a Delegate>,
}

impl Replicator {
    pub(super) async fn rights(&self) -> Result<Rights<'_>, Failure> {
        let Self { engine, source, .. } = self;
        let ended = || Failure::Other(Fault::Down("the bucket or its owner has changed".into()));
        let bucket = engine.buckets().bucket(&source.address).await?;
        let bucket =
            bucket.filter(|now| now.id == source.id && now.owner == source.owner).ok_or_else(ended)?;
        // Of the same configuration as the site that is being written to.
        let delegate = source.replication.as_ref().and_then(|setup| setup.delegate.as_ref());
        let owner = engine.accounts().user(&bucket.owner).await?.ok_or_else(ended)?;
        let principal = match delegate {
            Some(delegate) => delegate.principal.clone(),
            None => Principal::User { user: UserRef::to(&owner), holder: KeyHolder::User },
        };
        let caller = Caller::recall(engine, &principal).await?;
        let caller =
            caller.ok_or_else(|| Failure::refused("whoever set the rules is suspended or deleted"))?;
        let rights = Rights { replicator: self, caller, bucket, owner, delegate };
        if delegate.is_some() {
            rights.require(PutReplication, None, None)?;
        }
        Ok(rights)
    }
}

impl Rights<'_> {
    /// A replica shows all that these operations would.
    pub fn check_copy(&self, key: &str, object: &Object) -> Result<(), Failure> {
        if !self.may_read(&self.bucket, ReadTarget::Segment { key, object }) {
            return Err(self.refusal(GetObject));
        }
        let attributes = &object.attributes;
        let extras = [
            (GetObjectTagging, !attributes.tags.is_empty()),
            (GetObjectRetention, attributes.lock.retention.is_some()),
            (GetObjectLegalHold, attributes.lock.legal_hold.is_some()),
        ];
        let mut needed = extras.into_iter().filter(|(_, is_set)| *is_set);
        needed.try_for_each(|(operation, _)| self.require(operation, Some(key), Some(object)))
    }

    /// A repeated delete shows the key's name.
    pub fn check_removal(&self, key: &str) -> Result<(), Failure> {
        let may_know = self.delegate.is_none()
            || self.may_read(&self.bucket, ReadTarget::Listing { prefix: key })
            || self.may_get(&self.bucket, key, None);
        if may_know { Ok(()) } else { Err(self.refusal(ListObjects)) }
    }

    pub fn may_read(&self, bucket: &Bucket, read_target: ReadTarget) -> bool {
        match read_target {
            ReadTarget::Segment { key, object } => self.may_get(bucket, key, Some(object)),
            ReadTarget::Listing { prefix } => {
                let condition_keys = &|key: &str| {
                    if key == "s3:prefix" { vec![prefix.into()] } else { self.condition_key(key) }
                };
                AuthRequest { condition_keys, ..self.request(ListObjects, bucket) }.is_allowed()
            }
        }
    }

    /// Policies that come from AWS give a replication role an action of its own.
    fn may_get(&self, bucket: &Bucket, key: &str, object: Option<&Object>) -> bool {
        let condition_keys = &|key: &str| self.condition_key(key);
        let get = AuthRequest { key: Some(key), object, condition_keys, ..self.request(GetObject, bucket) };
        let either = [get, AuthRequest { action: "s3:GetObjectVersionForReplication", ..get }];
        either.iter().any(AuthRequest::is_allowed) && !either.iter().any(AuthRequest::is_forbidden)
    }

    fn require(
        &self,
        operation: Operation,
        key: Option<&str>,
        object: Option<&Object>,
    ) -> Result<(), Failure> {
        let condition_keys = &|key: &str| self.condition_key(key);
        let request = AuthRequest { key, object, condition_keys, ..self.request(operation, &self.bucket) };
        if request.is_allowed() { Ok(()) } else { Err(self.refusal(operation)) }
    }

    fn request<'q>(&'q self, operation: Operation, bucket: &'q Bucket) -> AuthRequest<'q> {
        let request = AuthRequest::new(&self.caller, operation, Some(bucket), self.replicator.engine.now());
        AuthRequest { owner: Some(&self.owner), ..request }
    }

    /// The owner's rules read as a service, which AWS's usual address fence lets through. Others' read from
    /// where they were set.
    fn condition_key(&self, key: &str) -> Vec<String> {
        let value = match (key, self.delegate) {
            ("aws:securetransport", _) | ("aws:viaawsservice" | "aws:principalisawsservice", None) => {
                Some("true".into())
            }
            ("aws:requestedregion", _) => Some(self.replicator.region.clone()),
            ("aws:sourceip", Some(delegate)) => delegate.address.map(|address| address.to_string()),
            _ => None,
        };
        value.into_iter().collect()
    }

    fn refusal(&self, operation: Operation) -> Failure {
        let who = if self.delegate.is_some() { "whoever set the rules" } else { "the bucket's owner" };
        Failure::refused(format!("{who} is not allowed {}", operation.action()))
    }
}
