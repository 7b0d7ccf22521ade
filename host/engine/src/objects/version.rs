//! The one function that makes a new version of a key.
//!
//! Puts, forms, copies, completed uploads, Swift's writes and replicas come here with data. Deletes and
//! lifecycle rules come here with a delete marker. Restore and salvage do not: they put back versions
//! that were made here before.

use futures_util::future::BoxFuture;
use weirgate_model::outbox::Means;
use weirgate_model::replication::Trail;
use weirgate_model::{Attributes, Content, ETag, Invalid, Lock, Object, VersionId, Versioning};

use super::history::History;
use super::{Condition, Objects};
use crate::{Error, Result};

impl Objects<'_> {
    /// An empty version, written now, that has yet to get its place in a history.
    pub fn draft_object(self, content: Content, attributes: Attributes) -> Object {
        let modified = self.engine.now();
        let etag = ETag::default();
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

impl History<'_> {
    /// Makes `object` the current version and saves the history. On the way it applies the bucket's default
    /// retention and the write's condition, queues events and replicas, and charges the quotas.
    pub fn add_version<'f>(
        mut self,
        mut object: Object,
        condition: &'f Condition,
    ) -> BoxFuture<'f, Result<Object>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            object.modified = self.txn.engine.now();
            if object.is_delete_marker() {
                self.require_room_for_marker().await?;
            } else {
                if self.bucket.lock.is_some() {
                    Box::pin(self.txn.engine.accounts().check_new_lock(self.bucket, object.attributes.lock))
                        .await?;
                }
                self.apply_bucket_rules(&mut object)?;
                condition
                    .check_write(self.current().filter(|current| !current.has_expired(object.modified)))?;
                // A replica that has been applied before changes nothing.
                if !self.admits(Some(&object)).await?
                    && let Some(same) = self.current().cloned()
                {
                    self.txn.discard(object.content);
                    return Ok(same);
                }
            }
            let sequence = self.choose_sequence(condition).await?;
            let stored = self.push(object, sequence).await?;
            self.write().await?;
            if !stored.is_delete_marker() {
                self.txn.bind_overhead(self.bucket).await?;
            }
            Ok(stored)
        })
    }

    fn apply_bucket_rules(&self, object: &mut Object) -> Result<()> {
        let by_default = self.bucket.lock.and_then(|lock| lock.default);
        let retention = &mut object.attributes.lock.retention;
        *retention = retention.or(by_default.map(|kept| kept.starting(object.modified)));
        refuse_locking_manifest(&object.attributes, Lock::default())?;
        self.bucket.adopt(&mut object.attributes);
        Ok(())
    }

    /// A marker is checked at once and not in the commit, so that it fails no other delete of its batch.
    async fn require_room_for_marker(&self) -> Result<()> {
        // Where versioning is suspended, the marker takes the place of the null version.
        let frees = self.bucket.versioning == Versioning::Suspended
            && self.find(Some(VersionId::Null)).await?.is_some_and(|old| !old.is_delete_marker());
        if frees || self.txn.change_context.means == Means::Lifecycle {
            return Ok(());
        }
        self.txn.require_overhead_room(self.bucket).await
    }

    /// A new sequence, or the one that an early reply has named.
    pub(super) async fn choose_sequence(&self, condition: &Condition) -> Result<u64> {
        let above = self.current().map_or(0, |current| current.sequence + 1);
        let fresh = self.txn.engine.new_id().await?.max(above);
        let Some(told) = condition.announced.as_ref().and_then(|version| version.told_or_choose(fresh))
        else {
            return Ok(fresh);
        };
        // Its id sorts below a write that has overtaken it, and that one may have relied on what it replaced.
        if told < above || self.bucket.versioning != Versioning::Enabled {
            return Err(Error::Conflict);
        }
        Ok(told)
    }
}

/// A lock would cover the manifest alone, while the data that it stands for could still change.
pub(super) fn refuse_locking_manifest(attributes: &Attributes, before: Lock) -> Result<(), Invalid> {
    let Lock { retention, legal_hold } = attributes.lock;
    let is_new = (retention.is_some() && retention != before.retention)
        || (legal_hold == Some(true) && legal_hold != before.legal_hold);
    Invalid::unless(attributes.manifest.is_none() || !is_new, || {
        "a Swift manifest cannot be locked, since its segments could still change; lock a copy of the object"
            .into()
    })
}
