//! Putting, changing and deleting objects.

use std::sync::Arc;

use weirgate_model::outbox::{Cause, Means};
use weirgate_model::replication::Trail;
use weirgate_model::{
    Attributes, Bucket, Content, ETag, Invalid, Lock, Object, ObjectChecksum, ObjectKey, UserId, VersionId,
    Versioning,
};

use super::{Condition, Intake, Plan, Received};
use crate::stride::Stride;
use crate::{Engine, Error, Result, Txn};

/// The most deletions in one commit.
const STEP: usize = 250;

#[derive(Debug, Clone)]
pub struct Deletion {
    pub key: ObjectKey,
    /// Without a version, a bucket that has had versioning gets a delete marker.
    pub version: Option<VersionId>,
    pub condition: Condition,
    pub bypass_governance: bool,
}

impl Deletion {
    pub fn of(key: ObjectKey, version: Option<VersionId>) -> Self {
        Self { key, version, condition: Condition::default(), bypass_governance: false }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Deleted {
    /// The delete marker that was made or removed, if either happened.
    pub marker: Option<VersionId>,
}

impl Engine {
    /// Checks the quota, and readies for an object's data.
    pub async fn begin_object(
        self: &Arc<Self>,
        bucket: &Bucket,
        key: &ObjectKey,
        plan: Plan,
    ) -> Result<Intake> {
        let replaced = async {
            if bucket.versioning == Versioning::Enabled {
                return Ok(None);
            }
            let old = self.object(bucket, key, Some(VersionId::Null)).await?;
            Ok(old.filter(|old| !old.is_delete_marker()).map(|old| old.size))
        };
        self.intake(bucket, plan, true, replaced).await
    }

    /// Once this returns, the object is durable.
    pub async fn put_object(
        self: &Arc<Self>,
        bucket: &Bucket,
        key: &ObjectKey,
        data: Received,
        attributes: Attributes,
        condition: &Condition,
        cause: Cause,
    ) -> Result<Object> {
        let (size, etag, checksum) = (data.size, data.etag, data.checksum.clone().map(ObjectChecksum::whole));
        let (blob, _reservation) = data.stage().await?;
        let content = blob.as_ref().map_or(Content::Empty, |blob| Content::Blob(blob.id()));
        let object = Object { size, etag, checksum, ..self.draft_object(content, attributes) };
        let mut txn = self.begin().caused_by(cause);
        txn.attach(blob);
        loop {
            let bucket = txn.bucket_as_authorized(bucket).await?;
            let stored = txn.add_version(&bucket, key, object.clone(), condition).await?;
            if txn.try_commit().await? {
                return Ok(stored);
            }
        }
    }

    /// Changes the attributes of a version in place. `change` may run more than once.
    pub async fn update_object<E: From<Error>>(
        self: &Arc<Self>,
        bucket: &Bucket,
        key: &ObjectKey,
        version: Option<VersionId>,
        cause: Cause,
        change: impl Fn(&mut Object) -> Result<(), E>,
    ) -> Result<Object, E> {
        let mut txn = self.begin().caused_by(cause);
        loop {
            let bucket = txn.bucket_as_authorized(bucket).await?;
            let mut history = txn.history(&bucket, key).await?;
            let missing = if version.is_some() { Error::NoSuchVersion } else { Error::NoSuchObject };
            let mut object = history.find(version).await?.ok_or(missing)?;
            bucket.adopt(&mut object.attributes);
            let lock = object.attributes.lock;
            change(&mut object)?;
            refuse_locking_manifest(&object.attributes, lock).map_err(Error::from)?;
            history.replace(object.clone()).await?;
            history.save().await?;
            txn.bind_overhead(&bucket).await?;
            if txn.try_commit().await? {
                return Ok(object);
            }
        }
    }

    /// Each deletion passes or fails alone. Deleting what is not there succeeds.
    pub async fn delete_objects(
        self: &Arc<Self>,
        bucket: &Bucket,
        by: &UserId,
        deletions: &[Deletion],
        cause: Cause,
    ) -> Result<Vec<Result<Deleted>>> {
        let (mut stride, mut outcomes) = (Stride::up_to(STEP), Vec::with_capacity(deletions.len()));
        let mut txn = self.begin().caused_by(cause.clone());
        while outcomes.len() < deletions.len() {
            let (bucket, done) = (txn.bucket_as_authorized(bucket).await?, outcomes.len());
            for deletion in deletions[done..].iter().take(stride.width()) {
                match txn.delete_object(&bucket, by, deletion).await {
                    Err(error @ Error::Storage(_)) => return Err(error),
                    outcome => outcomes.push(outcome),
                }
            }
            if stride.adjust(txn.try_commit().await?) {
                txn = self.begin().caused_by(cause.clone());
            } else {
                outcomes.truncate(done);
            }
        }
        Ok(outcomes)
    }

    /// An empty version, written now, that has yet to get its place in a history.
    pub fn draft_object(&self, content: Content, attributes: Attributes) -> Object {
        let (modified, etag) = (self.now(), ETag::default());
        Object {
            content,
            size: 0,
            modified,
            etag,
            attributes,
            sequence: 0,
            null_version: true,
            checksum: None,
            trail: Trail::default(),
        }
    }
}

impl Txn {
    pub(super) async fn add_version(
        &mut self,
        bucket: &Bucket,
        key: &str,
        mut object: Object,
        condition: &Condition,
    ) -> Result<Object> {
        object.modified = self.engine.now();
        let by_default = bucket.lock.and_then(|lock| lock.default).map(|kept| kept.starting(object.modified));
        object.attributes.lock.retention = object.attributes.lock.retention.or(by_default);
        refuse_locking_manifest(&object.attributes, Lock::default())?;
        bucket.adopt(&mut object.attributes);
        let mut history = self.history(bucket, key).await?;
        condition.check_write(history.current().filter(|current| !current.has_expired(object.modified)))?;
        if !history.admits(Some(&object)).await?
            && let Some(same) = history.current().cloned()
        {
            self.discard(object.content);
            return Ok(same);
        }
        let stored = history.add(object, condition).await?;
        history.save().await?;
        self.bind_overhead(bucket).await?;
        Ok(stored)
    }

    /// `by` owns the delete marker, should there be one.
    pub async fn delete_object(
        &mut self,
        bucket: &Bucket,
        by: &UserId,
        deletion: &Deletion,
    ) -> Result<Deleted> {
        let engine = self.engine.clone();
        let is_expiry = self.cause.means == Means::Lifecycle;
        let marker = engine.draft_object(
            Content::DeleteMarker,
            Attributes {
                owner: (*by != bucket.owner).then(|| by.clone()),
                bucket_transferred: bucket.transferred,
                ..Attributes::default()
            },
        );
        let mut history = self.history(bucket, &deletion.key).await?;
        let target = history.find(deletion.version).await?;
        match &target {
            Some(object) => deletion.condition.check(object)?,
            // A condition is about an object, so where there is none it leaves no marker.
            None if deletion.condition != Condition::default() => return Ok(Deleted::default()),
            None => {}
        }
        if deletion.version.is_none() && !history.admits(None).await? {
            return Ok(Deleted::default());
        }
        let deleted = if deletion.version.is_none() && bucket.versioning != Versioning::Never {
            // Where versioning is suspended, the marker takes the place of the null version.
            let frees = bucket.versioning == Versioning::Suspended
                && history.find(Some(VersionId::Null)).await?.is_some_and(|old| !old.is_delete_marker());
            if !frees && !is_expiry {
                history.require_overhead_room().await?;
            }
            Deleted { marker: Some(history.push(marker).await?.version()) }
        } else {
            let Some(object) = target else {
                // The write that another site's delete has outranked may still arrive.
                if deletion.version.is_none() {
                    Box::pin(self.follow_loss(bucket, &deletion.key, None)).await?;
                }
                return Ok(Deleted::default());
            };
            if !object.attributes.lock.allows_deletion(engine.trusted_now(), deletion.bypass_governance) {
                return Err(Error::Locked);
            }
            history.remove(&object).await?;
            Deleted { marker: object.is_delete_marker().then(|| object.version()) }
        };
        history.save().await?;
        Ok(deleted)
    }
}

/// A lock would cover the manifest alone, while the data that it stands for could still change.
fn refuse_locking_manifest(attributes: &Attributes, before: Lock) -> Result<(), Invalid> {
    let Lock { retention, legal_hold } = attributes.lock;
    let is_new = (retention.is_some() && retention != before.retention)
        || (legal_hold == Some(true) && legal_hold != before.legal_hold);
    Invalid::unless(attributes.manifest.is_none() || !is_new, || {
        "a Swift manifest cannot be locked, since its segments could still change; lock a copy of the object"
            .into()
    })
}
