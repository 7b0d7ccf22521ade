//! Putting, changing and deleting objects.

use futures_util::future::BoxFuture;
use weirgate_model::outbox::{ChangeContext, QueueId};
use weirgate_model::replication::Ticket;
use weirgate_model::{
    Attributes, Bucket, Content, InnerId, Object, ObjectChecksum, ObjectKey, VersionId, Versioning,
};

use super::version::refuse_locking_manifest;
use super::{Condition, Objects, Plan, Received, UploadWriter};
use crate::stride::Stride;
use crate::{Error, Result, Txn};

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

impl Objects<'_> {
    /// Checks the quota, and readies for an object's data.
    pub async fn begin_object(self, bucket: &Bucket, key: &ObjectKey, plan: Plan) -> Result<UploadWriter> {
        let replaced = async {
            if bucket.versioning == Versioning::Enabled {
                return Ok(None);
            }
            let old = self.object(bucket, key, Some(VersionId::Null)).await?;
            Ok(old.filter(|old| !old.is_delete_marker()).map(|old| old.size))
        };
        self.upload_writer(bucket, plan, true, replaced).await
    }

    /// Once this returns, the object is durable.
    pub fn put_object<'f>(
        self,
        bucket: &'f Bucket,
        key: &'f ObjectKey,
        data: Received,
        attributes: Attributes,
        condition: &'f Condition,
        change_context: ChangeContext,
    ) -> BoxFuture<'f, Result<Object>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let size = data.size;
            let etag = data.etag;
            let checksum = data.checksum.clone().map(ObjectChecksum::whole);
            let (blob, _reservation) = data.stage().await?;
            let content = blob.as_ref().map_or(Content::Empty, |blob| Content::Blob(blob.id()));
            let object = &Object { size, etag, checksum, ..self.draft_object(content, attributes) };
            let mut txn = self.engine.begin().caused_by(change_context);
            txn.attach(blob);
            txn.transact(|txn| {
                Box::pin(async move {
                    let bucket = txn.bucket_as_authorized(bucket).await?;
                    txn.history(&bucket, key).await?.add_version(object.clone(), condition).await
                })
            })
            .await
        })
    }

    /// Changes the attributes of a version in place. `change` may run more than once.
    pub async fn update_object<E: From<Error>>(
        self,
        bucket: &Bucket,
        key: &ObjectKey,
        version: Option<VersionId>,
        change_context: ChangeContext,
        change: impl Fn(&mut Object) -> Result<(), E> + Send + Sync,
    ) -> Result<Object, E> {
        let change = &change;
        let txn = self.engine.begin().caused_by(change_context);
        txn.transact(|txn| {
            Box::pin(async move {
                let bucket = txn.bucket_as_authorized(bucket).await?;
                let mut history = txn.history(&bucket, key).await?;
                let missing = if version.is_some() { Error::NoSuchVersion } else { Error::NoSuchObject };
                let mut object = history.find(version).await?.ok_or(missing)?;
                bucket.adopt(&mut object.attributes);
                let lock = object.attributes.lock;
                change(&mut object)?;
                refuse_locking_manifest(&object.attributes, lock).map_err(Error::from)?;
                self.engine.accounts().check_retention(&bucket, lock, object.attributes.lock).await?;
                history.replace(object.clone()).await?;
                history.save().await?;
                txn.bind_overhead(&bucket).await?;
                Ok(object)
            })
        })
        .await
    }

    /// Records that a version will never reach a destination.
    pub async fn abandon_replication(
        self,
        bucket: &Bucket,
        key: &str,
        version: &Object,
        queue: QueueId,
    ) -> Result<()> {
        let Some(ticket) = version.trail.ticket(queue) else { return Ok(()) };
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                let bucket = txn.same_bucket(bucket).await?;
                let mut history = txn.history(&bucket, key).await?;
                let found = history.find(Some(version.version())).await?;
                let Some(mut object) = found.filter(|object| object.trail.ticket(queue) == Some(ticket))
                else {
                    return Ok(());
                };
                object.trail.enter(Ticket { position: None, ..ticket });
                history.replace(object).await?;
                history.save().await?;
                Ok(())
            })
        })
        .await
    }

    /// Each deletion passes or fails alone. Deleting what is not there succeeds.
    pub fn delete_objects<'f>(
        self,
        bucket: &'f Bucket,
        by: &'f InnerId,
        deletions: &'f [Deletion],
        change_context: ChangeContext,
    ) -> BoxFuture<'f, Result<Vec<Result<Deleted>>>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            let mut stride = Stride::up_to(STEP);
            let mut outcomes = Vec::with_capacity(deletions.len());
            let mut txn = self.engine.begin().caused_by(change_context.clone());
            while outcomes.len() < deletions.len() {
                let bucket = txn.bucket_as_authorized(bucket).await?;
                let done = outcomes.len();
                for deletion in deletions[done..].iter().take(stride.width()) {
                    match txn.delete_object(&bucket, by, deletion).await {
                        Err(error @ Error::Storage(_)) => return Err(error),
                        outcome => outcomes.push(outcome),
                    }
                }
                if stride.adjust(txn.try_commit().await?) {
                    txn = self.engine.begin().caused_by(change_context.clone());
                } else {
                    outcomes.truncate(done);
                }
            }
            Ok(outcomes)
        })
    }
}

impl Txn {
    /// `by` owns the delete marker, should there be one.
    pub async fn delete_object(
        &mut self,
        bucket: &Bucket,
        by: &InnerId,
        deletion: &Deletion,
    ) -> Result<Deleted> {
        let engine = self.engine.clone();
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
        if deletion.version.is_none() && bucket.versioning != Versioning::Never {
            let attributes = Attributes {
                owner: (*by != bucket.owner_inner_id()).then(|| by.clone()),
                bucket_transferred: bucket.transferred,
                ..Attributes::default()
            };
            let marker = engine.objects().draft_object(Content::DeleteMarker, attributes);
            let marker = history.add_version(marker, &Condition::default()).await?;
            return Ok(Deleted { marker: Some(marker.version()) });
        }
        let Some(object) = target else {
            // The write that another site's delete has outranked may still arrive.
            if deletion.version.is_none() {
                Box::pin(self.follow_loss(bucket, &deletion.key, None)).await?;
            }
            return Ok(Deleted::default());
        };
        if !object.attributes.lock.allows_deletion(engine.clock().trusted_now(), deletion.bypass_governance) {
            return Err(Error::Locked);
        }
        history.remove(&object).await?;
        history.save().await?;
        Ok(Deleted { marker: object.is_delete_marker().then(|| object.version()) })
    }
}
