//! Whether a plugin's caller may have or change an object. The bucket decides, as it does in S3.

use std::sync::Arc;

use weirgate_auth::AuthRequest;
use weirgate_engine::ReadTarget;
use weirgate_model::{Bucket, BucketAddress, Object, Operation, Timestamp, User, VersionId};

use super::attributes;
use crate::capability::Permission;
use crate::host::Host;
use crate::imports::weirgate::plugin::objects::Info;
use crate::{Failure, Request, Result};

/// Roughly what the transaction keeps of an object.
const OBJECT_BYTES: usize = 512;

pub(super) struct Target {
    pub bucket: Arc<Bucket>,
    owner: Option<Arc<User>>,
    pub key: String,
    pub version: Option<VersionId>,
}

pub(super) struct Access {
    /// `None` where the plugin's grant alone counts.
    request: Option<Arc<Request>>,
    now: Timestamp,
}

impl Host {
    pub(super) async fn target(
        &mut self,
        permission: Permission,
        bucket: &str,
        key: String,
        version: Option<VersionId>,
    ) -> Result<Target> {
        self.rights().check_granted(permission)?;
        self.touch_record(OBJECT_BYTES + key.len())?;
        let missing = || Failure::new("no-such-bucket", format!("There is no bucket {bucket:.255}."));
        let address = BucketAddress::parse(bucket).map_err(|_| missing())?;
        let bucket = self.txn.bucket_beyond_reach(&address).await?.ok_or_else(missing)?;
        let engine = self.shared.engine.clone();
        let owner = engine.accounts().user(&bucket.owner).await?;
        if !self.rights().is_unbounded() {
            let is_served = match &owner {
                Some(owner) => !engine.accounts().is_suspended(owner).await?,
                None => false,
            };
            let is_routes_own =
                self.request.permitted.is_some() && self.request.bucket.as_ref() == Some(&address);
            let is_paid_for =
                !bucket.requester_pays || is_routes_own || self.request.caller.has_account(&bucket.owner);
            if !is_served || !is_paid_for {
                return Err(denied());
            }
        }
        Ok(Target { bucket, owner, key, version })
    }

    pub(super) fn access(&self) -> Access {
        Access {
            request: (!self.rights().is_unbounded()).then(|| self.request.clone()),
            now: self.shared.engine.now(),
        }
    }
}

fn denied() -> Failure {
    Failure::denied("The bucket does not allow the caller this.")
}

/// What is asked of a bucket.
#[derive(Clone, Copy)]
enum Wanted<'a> {
    Listing(&'a str),
    Key(Operation, &'a str, Option<VersionId>, Option<&'a Object>),
}

impl Access {
    pub fn permit(&self, operation: Operation, target: &Target, object: Option<&Object>) -> Result<()> {
        let wanted = Wanted::Key(operation, &target.key, target.version, object);
        self.allows(target, &target.bucket, wanted).then_some(()).ok_or_else(denied)
    }

    pub fn permit_listing(&self, target: &Target, prefix: &str) -> Result<()> {
        self.allows(target, &target.bucket, Wanted::Listing(prefix)).then_some(()).ok_or_else(denied)
    }

    /// For the segments of a large object, which are in buckets of the same owner.
    pub fn may_read(&self, target: &Target, bucket: &Bucket, wanted: ReadTarget) -> bool {
        let wanted = match wanted {
            ReadTarget::Listing { prefix } => Wanted::Listing(prefix),
            ReadTarget::Segment { key, object } => Wanted::Key(Operation::GetObject, key, None, Some(object)),
        };
        self.allows(target, bucket, wanted)
    }

    /// Tags take a right of their own.
    pub fn describe(&self, target: &Target, object: &Object) -> Info {
        let shows_tags = self.permit(Operation::GetObjectTagging, target, Some(object)).is_ok();
        attributes::describe(target, object, shows_tags)
    }

    fn allows(&self, target: &Target, bucket: &Bucket, wanted: Wanted) -> bool {
        let Some(request) = &self.request else { return true };
        let (operation, key, version, object) = match wanted {
            Wanted::Listing(_) => (Operation::ListObjects, None, None, None),
            Wanted::Key(operation, key, version, object) => (operation, Some(key), version, object),
        };
        let condition_keys = &|name: &str| match (name, wanted) {
            ("s3:prefix", Wanted::Listing(prefix)) => vec![prefix.to_owned()],
            ("s3:versionid", _) => version.iter().map(VersionId::to_string).collect(),
            _ => request.condition_keys.get(name).cloned().unwrap_or_default(),
        };
        let action = if version.is_some() { operation.action_on_version() } else { operation.action() };
        let asked = AuthRequest::new(&request.caller, operation, Some(bucket), self.now);
        AuthRequest { action, key, object, condition_keys, owner: target.owner.as_deref(), ..asked }
            .is_allowed()
    }
}
