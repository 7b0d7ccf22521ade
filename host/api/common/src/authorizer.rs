//! Whether a caller may act on a bucket or an object. S3, Swift and plugin routes all ask here.

use std::sync::atomic::Ordering;

use weirgate_auth::AuthRequest;
use weirgate_engine::ReadTarget;
use weirgate_model::{Bucket, BucketAddress, Needs, Object, Operation, VersionId};

use crate::{Context, Error, Result};

/// What differs between protocols in authorisation.
pub trait AuthRules: Sync {
    /// The values that a policy sees for a condition key. Each must say what the handler will really
    /// do, or a condition could be met with one value while another takes effect.
    fn condition_key(&self, key: &str) -> Vec<String>;

    fn denied(&self) -> Error {
        Error::denied()
    }

    /// Whether a caller who may read a key, but not list the bucket, is told that the key is missing.
    fn tells_readers_of_absence(&self) -> bool {
        false
    }

    /// Whether the caller's credentials extend to the segments of a large object in `bucket`.
    fn reaches_segments_in(&self, _bucket: &Bucket) -> bool {
        true
    }
}

/// A key of a bucket, and perhaps one of its versions.
#[derive(Clone, Copy)]
pub struct ObjectRef<'a> {
    pub bucket: &'a Bucket,
    pub key: &'a str,
    pub version: Option<VersionId>,
}

impl<'a> ObjectRef<'a> {
    pub fn current(bucket: &'a Bucket, key: &'a str) -> Self {
        Self { bucket, key, version: None }
    }
}

#[derive(Clone, Copy)]
pub struct Authorizer<'a> {
    context: &'a Context<'a>,
    rules: &'a dyn AuthRules,
}

pub fn allowed(is_allowed: bool) -> Result<()> {
    if is_allowed { Ok(()) } else { Err(Error::denied()) }
}

impl<'a> Authorizer<'a> {
    pub fn new(context: &'a Context<'a>, rules: &'a dyn AuthRules) -> Self {
        Self { context, rules }
    }

    pub fn require(self, is_allowed: bool) -> Result<()> {
        if is_allowed { Ok(()) } else { Err(self.rules.denied()) }
    }

    /// For an operation that is about no existing bucket, such as creating `new_bucket`.
    pub fn permit_on_account(self, new_bucket: Option<&BucketAddress>) -> Result<()> {
        let Context { caller, operation, engine, .. } = *self.context;
        let auth_request = AuthRequest::new(caller, operation, None, engine.now());
        let condition_keys = &|key: &str| self.rules.condition_key(key);
        self.require(AuthRequest { new_bucket, condition_keys, ..auth_request }.is_allowed())
    }

    pub fn permit_on_bucket(self, operation: Operation, bucket: &Bucket) -> Result<()> {
        let condition_keys = &|key: &str| self.rules.condition_key(key);
        self.require(
            self.decide(AuthRequest { condition_keys, ..self.context.auth_request(operation, bucket) }),
        )
    }

    /// `object` is the stored version, where the operation is about one that exists.
    pub fn permit(self, operation: Operation, target: ObjectRef, object: Option<&Object>) -> Result<()> {
        self.require(self.ask(operation, target, object, |auth_request| self.decide(auth_request)))
    }

    /// For a bucket's server access log, it also finds out whether the policies alone would have let a guest in.
    fn decide(self, auth_request: AuthRequest) -> bool {
        let is_allowed = auth_request.is_allowed();
        if let Some((notes, bucket)) = self.context.notes.as_ref().zip(auth_request.bucket)
            && is_allowed
            && bucket.logging.is_some()
            && !self.context.caller.has_account(&bucket.owner)
            && !(AuthRequest { needs: Needs::Ownership, ..auth_request }).is_allowed()
        {
            notes.acl_required.store(true, Ordering::Relaxed);
        }
        is_allowed
    }

    /// Builds the authorisation request for `operation` on a key, and lets `decide` evaluate it.
    pub fn ask(
        self,
        operation: Operation,
        target: ObjectRef,
        object: Option<&Object>,
        decide: impl FnOnce(AuthRequest) -> bool,
    ) -> bool {
        decide(AuthRequest {
            action: if target.version.is_some() { operation.action_on_version() } else { operation.action() },
            key: Some(target.key),
            object,
            condition_keys: &|key| match key {
                "s3:versionid" => target.version.iter().map(VersionId::to_string).collect(),
                _ => self.rules.condition_key(key),
            },
            ..self.context.auth_request(operation, target.bucket)
        })
    }

    /// The check before a request on a stored object is admitted. It saves the bucket's customer a
    /// look-up, since the handler checks again against the version that it really uses.
    pub async fn permit_on_stored(self, operation: Operation, target: ObjectRef<'_>) -> Result<()> {
        if self.context.caller.is(&target.bucket.owner) && !self.context.caller.meets_policy(target.bucket) {
            return self.permit(operation, target, None);
        }
        if self.context.caller.has_account(&target.bucket.owner)
            && self.permit(operation, target, None).is_ok()
        {
            return Ok(());
        }
        Box::pin(self.look_up(operation, target)).await.map(drop)
    }

    /// A policy may go by the tags of what is to be deleted.
    pub async fn permit_deletion(self, target: ObjectRef<'_>) -> Result<()> {
        let found =
            if self.context.caller.meets_policy(target.bucket) { self.find(target).await? } else { None };
        let object = found.as_ref().filter(|object| !object.is_delete_marker());
        self.permit(Operation::DeleteObject, target, object)
    }

    /// A version or a delete marker, if the caller may have it, or may know that there is none.
    pub async fn look_up(self, operation: Operation, target: ObjectRef<'_>) -> Result<Option<Object>> {
        let found = self.find(target).await?;
        match found.as_ref().filter(|object| !object.is_delete_marker()) {
            Some(object) => self.permit(operation, target, Some(object))?,
            None => self.require(self.may_know_absence(operation, target))?,
        }
        Ok(found)
    }

    /// Whether the caller may have what a large object takes from `bucket`.
    pub fn may_read(self, bucket: &Bucket, read_target: ReadTarget) -> bool {
        let is_paid_for = !self.context.pays_for_owner(bucket) || self.context.requester_pays();
        is_paid_for
            && self.rules.reaches_segments_in(bucket)
            && match read_target {
                ReadTarget::Listing { prefix } => self.may_list(bucket, prefix),
                ReadTarget::Segment { key, object } => {
                    self.permit(Operation::GetObject, ObjectRef::current(bucket, key), Some(object)).is_ok()
                }
            }
    }

    async fn find(self, target: ObjectRef<'_>) -> Result<Option<Object>> {
        Ok(self.context.engine.objects().object(target.bucket, target.key, target.version).await?)
    }

    fn may_know_absence(self, operation: Operation, target: ObjectRef) -> bool {
        if self.rules.tells_readers_of_absence() {
            self.may_list(target.bucket, target.key) || self.permit(operation, target, None).is_ok()
        } else if self.context.caller.is(&target.bucket.owner) {
            self.ask(operation, target, None, |auth_request| auth_request.key_suffices())
        } else {
            self.may_list(target.bucket, target.key)
        }
    }

    fn may_list(self, bucket: &Bucket, prefix: &str) -> bool {
        let condition_keys = &|key: &str| match key {
            "s3:prefix" => vec![prefix.to_owned()],
            _ => self.rules.condition_key(key),
        };
        AuthRequest { condition_keys, ..self.context.auth_request(Operation::ListObjects, bucket) }
            .is_allowed()
    }
}
