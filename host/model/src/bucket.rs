//! A bucket and its configuration.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::acl::{Acl, Grant, Permission};
use crate::notification::Notification;
use crate::record::Since;
use crate::replication::Replication;
use crate::website::Website;
use crate::{
    Attributes, BucketAddress, CorsRule, InnerId, KeySource, Limits, LockConfig, Quota, Record, Tags,
    Timestamp, User, UserId, lifecycle,
};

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
    /// `None` until it is first set.
    pub mfa_delete: Option<bool>,
    pub lock: Option<LockConfig>,
    pub policy: Option<BucketPolicy>,
    pub public_access: Option<PublicAccessBlock>,
    pub ownership: Option<Ownership>,
    pub requester_pays: bool,
    /// A label, if the creator gave one.
    pub location: Option<String>,
    /// Another label, which Swift's creators give.
    pub storage_policy: Option<String>,
    pub swift: crate::swift::Metadata,
    /// Swift's lists of readers and of writers, in the words that last set them. Only `acl` decides.
    pub swift_acls: [String; 2],
    pub tags: Tags,
    pub cors: Vec<CorsRule>,
    pub website: Option<Website>,
    pub lifecycle: Vec<lifecycle::Rule>,
    pub replication: Option<Box<Replication>>,
    pub notifications: Vec<Notification>,
    /// For objects whose writer chooses none.
    pub encryption: Option<KeySource>,
    /// A replicated manifest has, or once had, its segments here.
    #[serde(with = "Since::<2>")]
    pub has_segments: bool,
    /// When it last got a new owner. The owners and ACLs that its objects had before do not count.
    #[serde(with = "Since::<2>")]
    pub transferred: Option<Timestamp>,
    /// The reseller whose totals its owner counts in. The engine sets it whenever the record is written.
    #[serde(with = "Since::<2>")]
    pub reseller: Option<UserId>,
    /// [`User::predecessors`] of its owner.
    #[serde(with = "Since::<2>")]
    pub owner_predecessors: u32,
    #[serde(with = "Since::<2>")]
    pub logging: Option<Arc<crate::logging::Logging>>,
    /// Until then customers' writes wait, so that it can get a new owner, or its owner a new reseller.
    #[serde(with = "Since::<2>")]
    pub paused_until: Option<Timestamp>,
}

impl Record for Bucket {
    /// Most of a rule is fields that are not set, and take a byte each when encoded.
    fn extra_memory(&self) -> usize {
        let replication = self.replication.as_ref().map_or(0, |setup| setup.rules.len());
        1024 * (self.lifecycle.len() + self.cors.len() + self.notifications.len() + replication)
    }
}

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
            mfa_delete: None,
            lock: None,
            policy: None,
            public_access: None,
            ownership: None,
            requester_pays: false,
            location: None,
            storage_policy: None,
            swift: Default::default(),
            swift_acls: Default::default(),
            tags: Tags::new(),
            cors: Vec::new(),
            website: None,
            lifecycle: Vec::new(),
            replication: None,
            notifications: Vec::new(),
            encryption: None,
            has_segments: false,
            transferred: None,
            reseller: None,
            owner_predecessors: 0,
            logging: None,
            paused_until: None,
        }
    }

    /// Whether a change of an object may have to be delivered elsewhere.
    pub fn is_watched(&self) -> bool {
        self.replication.is_some() || !self.notifications.is_empty()
    }

    pub fn ignores_acls(&self) -> bool {
        self.ownership == Some(Ownership::BucketOwnerEnforced)
    }

    /// Whether it takes an MFA code to delete a version, or to change the versioning state.
    pub fn needs_mfa(&self) -> bool {
        self.mfa_delete == Some(true)
    }

    pub fn blocks(&self) -> PublicAccessBlock {
        self.public_access.unwrap_or_default()
    }

    pub fn owner_of(&self, object: &Attributes) -> InnerId {
        self.other_owner_of(object).cloned().unwrap_or_else(|| self.owner_inner_id())
    }

    pub fn is_owner_of(&self, user: &User, object: &Attributes) -> bool {
        self.other_owner_of(object).map_or(user.id == self.owner, |owner| owner.is(user))
    }

    fn other_owner_of<'a>(&self, object: &'a Attributes) -> Option<&'a InnerId> {
        object.owner.as_ref().filter(|_| self.honours(object))
    }

    /// The object's own ACL, as far as it counts.
    pub fn acl_of<'a>(&self, object: &'a Attributes) -> &'a Acl {
        if self.honours(object) { &object.acl } else { &Acl::Private }
    }

    /// The same with those whom the bucket lets read all its objects.
    pub fn grants_on(&self, object: &Attributes) -> Vec<Grant> {
        let mut grants = self.acl_of(object).grants(&self.owner_of(object));
        let Acl::Grants(of_bucket) = &self.acl else { return grants };
        for reader in of_bucket.iter().filter(|grant| grant.permission == Permission::ReadObjects) {
            let grant = Grant { grantee: reader.grantee.clone(), permission: Permission::Read };
            if !self.ignores_acls() && !grants.contains(&grant) {
                grants.push(grant);
            }
        }
        grants
    }

    /// Drops an owner and an ACL that date from before the bucket's transfer, so that new ones can be set.
    pub fn adopt(&self, object: &mut Attributes) {
        if object.bucket_transferred != self.transferred {
            (object.owner, object.acl) = Default::default();
            object.bucket_transferred = self.transferred;
        }
    }

    fn honours(&self, object: &Attributes) -> bool {
        !self.ignores_acls() && object.bucket_transferred == self.transferred
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Versioning {
    Never,
    Enabled,
    Suspended,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct BucketPolicy {
    /// The JSON, as it was given.
    pub text: Arc<str>,
    /// The owner has confirmed that it may deny even them the right to change it.
    pub binds_owner: bool,
    /// When it was written, if that is known. It does not mean those who took over a name after that.
    #[serde(with = "Since::<2>")]
    pub written: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PublicAccessBlock {
    pub new_acls: bool,
    pub existing_acls: bool,
    pub new_policies: bool,
    pub existing_policies: bool,
}

/// Who owns an object that someone other than the bucket's owner writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ownership {
    ObjectWriter,
    /// The bucket's owner, if the writer grants them full control.
    BucketOwnerPreferred,
    /// The bucket's owner, and no ACL counts.
    BucketOwnerEnforced,
}
