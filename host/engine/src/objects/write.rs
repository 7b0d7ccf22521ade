//! Putting, changing and deleting objects.

use futures_util::future::BoxFuture;
use weirgate_model::outbox::{ChangeContext, QueueId};
use weirgate_model::replication::Ticket;
use weirgate_model::{
    Attributes, Bucket, Content, InnerId, Object, ObjectChecksum, ObjectKey, VersionId, Versioning,
};

use super::guard::Start;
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
            let mut txn = self.engine.begin().caused_by(change_context);
            let object = &txn.stage_object(bucket, key, data, attributes).await?;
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
                txn.update_object(&bucket, key, version, change).await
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
    /// As [`Objects::put_object`], as a part of this transaction.
    pub async fn put_object(
        &mut self,
        bucket: &Bucket,
        key: &ObjectKey,
        data: Received,
        attributes: Attributes,
    ) -> Result<Object> {
        let object = self.stage_object(bucket, key, data, attributes).await?;
        let bucket = self.bucket_as_authorized(bucket).await?;
        self.history(&bucket, key).await?.add_version(object, &Condition::default()).await
    }

    /// As [`Objects::object`], without delete markers. The commit fails if the key has changed by then.
    pub async fn object(
        &mut self,
        bucket: &Bucket,
        key: &str,
        version: Option<VersionId>,
    ) -> Result<Option<Object>> {
        let now = self.engine.now();
        let is_kept = version.is_some() && bucket.versioning != Versioning::Never;
        let found = self.history(bucket, key).await?.find(version).await?;
        Ok(found.filter(|object| !object.is_delete_marker() && (is_kept || !object.has_expired(now))))
    }

    /// Asks the guards, and makes the data durable.
    async fn stage_object(
        &mut self,
        bucket: &Bucket,
        key: &ObjectKey,
        mut data: Received,
        attributes: Attributes,
    ) -> Result<Object> {
        let objects = self.engine.objects();
        let checksum = data.checksum.clone().map(ObjectChecksum::whole);
        let draft = objects.draft_object(Content::Empty, attributes);
        let mut object = Object { size: data.size, etag: data.etag, checksum, ..draft };
        if let Some(guards) = objects.guards_of(bucket).await? {
            let start = Start::Received(data.head.take());
            objects.ask_guards(guards, bucket, key, &mut object, start, &self.change_context).await?;
        }
        let (blob, reservation) = data.stage().await?;
        object.content = blob.as_ref().map_or(Content::Empty, |blob| Content::Blob(blob.id()));
        self.attach(blob);
        self.reservations.extend(reservation);
        Ok(object)
    }

    /// As [`Objects::update_object`], as a part of this transaction.
    pub async fn update_object<E: From<Error>>(
        &mut self,
        bucket: &Bucket,
        key: &ObjectKey,
        version: Option<VersionId>,
        change: impl Fn(&mut Object) -> Result<(), E>,
    ) -> Result<Object, E> {
        let engine = self.engine.clone();
        let mut history = self.history(bucket, key).await?;
        let missing = if version.is_some() { Error::NoSuchVersion } else { Error::NoSuchObject };
        let mut object = history.find(version).await?.ok_or(missing)?;
        bucket.adopt(&mut object.attributes);
        let old = object.attributes.clone();
        let lock = old.lock;
        change(&mut object)?;
        let new = &object.attributes;
        if (&new.manifest, &new.headers, &new.metadata) != (&old.manifest, &old.headers, &old.metadata)
            && let Some(guards) = engine.objects().guards_of(bucket).await?
        {
            let cause = &history.txn.change_context;
            engine.objects().ask_guards(guards, bucket, key, &mut object, Start::Stored, cause).await?;
        }
        refuse_locking_manifest(&object.attributes, lock).map_err(Error::from)?;
        engine.accounts().check_retention(bucket, lock, object.attributes.lock).await?;
        history.replace(object.clone()).await?;
        history.save().await?;
        self.bind_overhead(bucket).await?;
        Ok(object)
    }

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
