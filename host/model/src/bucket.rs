//! A bucket and its configuration.

use serde::{Deserialize, Serialize};

use crate::acl::Acl;
use crate::{BucketAddress, Limits, LockConfig, Quota, Record, Timestamp, UserId};

/// Never reused, so it tells apart buckets that had the same name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BucketId(pub u64);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    pub id: BucketId,
    pub address: BucketAddress,
    /// The user may have been deleted since.
    pub owner: UserId,
    pub created: Timestamp,
    pub quota: Quota,
    /// `None` until limits are first set.
    pub limits: Option<Limits>,
    /// Raised by the engine when `limits` change, which resets the limiter on every gateway.
    pub limits_revision: u64,
    pub acl: Acl,
    pub versioning: Versioning,
    pub lock: Option<LockConfig>,
}

impl Record for Bucket {}

impl Bucket {
    pub fn new(id: BucketId, address: BucketAddress, owner: UserId, created: Timestamp) -> Self {
        Self {
            id,
            address,
            owner,
            created,
            quota: Quota::default(),
            limits: None,
            limits_revision: 0,
            acl: Acl::default(),
            versioning: Versioning::Never,
            lock: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Versioning {
    Never,
    Enabled,
    Suspended,
}
