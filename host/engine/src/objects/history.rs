//! The versions of one key, changed within a transaction.
//!
//! The newest version is in the key's head record, and the others have records of their own. Every
//! change rewrites the head, so checking the head's version guards them all.

use futures_util::future::BoxFuture;
use weirgate_model::changes::ChangeKind;
use weirgate_model::outbox::Means;
use weirgate_model::replication::Trail;
use weirgate_model::{
    Attributes, Bucket, Change, Content, Object, ObjectHead, Superseded, Timestamp, VersionId, Versioning,
};

use crate::{Result, Txn, keys};

pub(crate) struct History<'a> {
    pub(super) txn: &'a mut Txn,
    pub(super) bucket: &'a Bucket,
    key: &'a str,
    head: Option<ObjectHead>,
    change: Change,
    /// That of the version which was current at the start.
    delete_at: Option<Timestamp>,
    /// The sequence of that version.
    sequence: Option<u64>,
    /// That version, if it is a manifest in a replicating bucket.
    manifest: Option<Box<Object>>,
}

impl Txn {
    pub(crate) async fn history<'a>(&'a mut self, bucket: &'a Bucket, key: &'a str) -> Result<History<'a>> {
        self.subscriptions = self.engine.triggers().subscriptions().await?;
        let head: Option<ObjectHead> = self.get(&keys::head(bucket.id, key)).await?;
        let current = head.as_ref().map(|head| &head.current);
        let delete_at = current.and_then(|current| current.attributes.delete_at);
        let sequence = current.map(|current| current.sequence);
        let manifest = current.filter(|current| current.attributes.manifest.is_some());
        let manifest = manifest.filter(|_| bucket.replication.is_some()).cloned().map(Box::new);
        Ok(History { txn: self, bucket, key, head, change: Change::default(), delete_at, sequence, manifest })
    }

    fn note_replacement(&mut self, bucket: &Bucket, key: &str, old: &Object, new: &Object) {
        if old.attributes != new.attributes {
            self.note_change(ChangeKind::Changed, bucket, key, new);
        }
        if old.attributes.lock != new.attributes.lock {
            self.put(keys::lock_changed(bucket.id), &self.engine.now().micros());
        }
    }
}

/// Where a version is kept.
pub(crate) enum Position {
    Current,
    Superseded(u64),
    Nowhere,
}

impl Position {
    pub fn of(version: Option<VersionId>, head: Option<&ObjectHead>) -> Self {
        match (head, version) {
            (None, _) => Self::Nowhere,
            (Some(_), None) => Self::Current,
            (Some(head), Some(version)) if head.current.version() == version => Self::Current,
            (Some(head), Some(VersionId::Null)) => head.older_null.map_or(Self::Nowhere, Self::Superseded),
            (Some(head), Some(VersionId::Sequence(sequence))) if head.older_null == Some(sequence) => {
                Self::Nowhere
            }
            (Some(_), Some(VersionId::Sequence(sequence))) => Self::Superseded(sequence),
        }
    }
}

impl History<'_> {
    pub fn current(&self) -> Option<&Object> {
        self.head.as_ref().map(|head| &head.current)
    }

    /// How many superseded versions there are.
    pub fn older(&self) -> u64 {
        self.head.as_ref().map_or(0, |head| head.older)
    }

    /// Whether a write of `incoming`, or without it a delete, is to be applied. See [`Txn::admits`].
    pub async fn admits(&mut self, incoming: Option<&Object>) -> Result<bool> {
        if self.txn.change_context.replica_of.is_none() {
            return Ok(true);
        }
        let current = self.head.as_ref().map(|head| &head.current);
        Box::pin(self.txn.admits(self.bucket, self.key, current, incoming)).await
    }

    pub async fn is_awaited(&self, object: &Object) -> Result<bool> {
        self.txn.is_current_awaited(self.bucket, self.key, object).await
    }

    /// Counts a version in, or with `-1` out.
    fn count(&mut self, object: &Object, sign: i64) {
        self.change += if sign > 0 { object.footprint() } else { -object.footprint() };
        self.txn.add_overhead(self.bucket, sign * object.overhead(self.key));
    }

    /// Counts out superseded versions whose records the transaction has checked and deleted.
    pub fn forget(&mut self, removed: &[Object]) {
        for object in removed {
            self.count(object, -1);
            if let Some(head) = &mut self.head {
                head.older = head.older.saturating_sub(1);
                head.older_null.take_if(|null| *null == object.sequence);
            }
        }
    }

    /// The given version, or with `None` the current one.
    pub async fn find(&self, version: Option<VersionId>) -> Result<Option<Object>> {
        match Position::of(version, self.head.as_ref()) {
            Position::Current => Ok(self.current().cloned()),
            Position::Superseded(sequence) => match self.superseded(sequence).await? {
                // It may have become the current one since the head was read. Without a write, no commit
                // would find that out; with one, the commit fails and the caller starts over.
                None if !self.txn.has_writes() => {
                    Box::pin(self.txn.engine.objects().object(self.bucket, self.key, version)).await
                }
                old => Ok(old.map(|old| old.object)),
            },
            Position::Nowhere => Ok(None),
        }
    }

    /// Makes `object` the current version. Only [`History::add_version`] calls this.
    pub(super) async fn push(&mut self, mut object: Object, sequence: u64) -> Result<Object> {
        object.sequence = sequence;
        object.null_version = self.bucket.versioning != Versioning::Enabled;
        object.trail = Trail { replica: self.txn.change_context.replica_of.is_some(), ..Trail::default() };
        if self.bucket.is_watched() || object.trail.replica {
            let before = self.head.as_ref().map(|head| &head.current);
            Box::pin(self.txn.follow_push(self.bucket, self.key, &mut object, before)).await?;
        }
        self.stack(object).await
    }

    /// Puts a delete marker on top of a versioned key, with no event or replica.
    pub async fn cover(&mut self) -> Result<()> {
        let sequence = self.choose_sequence(&super::Condition::default()).await?;
        let marker = self.txn.engine.objects().draft_object(Content::DeleteMarker, Attributes::default());
        self.stack(Object { sequence, null_version: false, ..marker }).await.map(drop)
    }

    async fn stack(&mut self, object: Object) -> Result<Object> {
        let kind = if object.is_delete_marker() { ChangeKind::Marked } else { ChangeKind::Written };
        self.txn.note_change(kind, self.bucket, self.key, &object);
        self.count(&object, 1);
        let mut older = 0;
        let mut older_null = None;
        if let Some(head) = self.head.take() {
            (older, older_null) = (head.older, head.older_null);
            if object.null_version
                && let Some(sequence) = older_null.take()
            {
                self.drop_superseded(sequence).await?;
                older -= 1;
            }
            if object.null_version && head.current.null_version {
                self.drop_data(&head.current).await?;
            } else {
                older += 1;
                older_null = if head.current.null_version { Some(head.current.sequence) } else { older_null };
                self.put_superseded(&Superseded { object: head.current, since: object.modified });
            }
        }
        self.head = Some(ObjectHead { current: object.clone(), older, older_null });
        Ok(object)
    }

    /// Removes a version that [`History::find`] gave. The next newest takes a current one's place.
    pub async fn remove(&mut self, object: &Object) -> Result<()> {
        let was_current = self.current().is_some_and(|current| current.sequence == object.sequence);
        self.take_out(object).await?;
        if self.bucket.is_watched() {
            Box::pin(self.txn.follow_removal(self.bucket, self.key, object)).await?;
            if was_current {
                let next = self.head.as_mut().map(|head| &mut head.current);
                Box::pin(self.txn.follow_uncovering(self.bucket, self.key, object, next)).await?;
            }
        }
        Ok(())
    }

    /// The same with no event or replica.
    pub async fn take_out(&mut self, object: &Object) -> Result<()> {
        let Some(mut head) = self.head.take() else { return Ok(()) };
        self.txn.note_change(ChangeKind::Deleted, self.bucket, self.key, object);
        let gone = if head.current.sequence == object.sequence {
            self.drop_data(object).await?;
            if head.older == 0 {
                return Ok(());
            }
            let older = keys::superseded_all(self.bucket.id, self.key).range();
            let Some((key, next)) = self.txn.scan::<Superseded>(&older, 1).await?.pop() else {
                return Ok(());
            };
            self.txn.delete(key);
            head.current = next.object;
            head.current.sequence
        } else {
            self.drop_superseded(object.sequence).await?;
            object.sequence
        };
        head.older = head.older.saturating_sub(1);
        head.older_null.take_if(|null| *null == gone);
        self.head = Some(head);
        Ok(())
    }

    /// Stores a version that [`History::find`] gave, with its attributes changed.
    pub async fn replace(&mut self, mut object: Object) -> Result<()> {
        match &mut self.head {
            Some(head) if head.current.sequence == object.sequence => {
                self.txn.note_replacement(self.bucket, self.key, &head.current, &object);
                Box::pin(self.txn.follow_change(self.bucket, self.key, &mut object, &head.current)).await?;
                self.txn
                    .add_overhead(self.bucket, object.overhead(self.key) - head.current.overhead(self.key));
                head.current = object;
            }
            _ => {
                // If it is gone, the head has changed too, and the commit will fail.
                if let Some(old) = self.superseded(object.sequence).await? {
                    self.txn.note_replacement(self.bucket, self.key, &old.object, &object);
                    Box::pin(self.txn.follow_older_change(self.bucket, self.key, &mut object, &old.object))
                        .await?;
                    self.txn
                        .add_overhead(self.bucket, object.overhead(self.key) - old.object.overhead(self.key));
                    self.put_superseded(&Superseded { object, ..old });
                }
            }
        }
        Ok(())
    }

    /// Whether a version from a backup is missing, and has a place that replaces nothing.
    pub async fn lacks(&self, object: &Object) -> Result<bool> {
        let Some(head) = &self.head else { return Ok(true) };
        let has_null = head.current.null_version || head.older_null.is_some();
        // Whoever removed the marker wanted the object back.
        let would_hide = object.is_delete_marker() && object.sequence > head.current.sequence;
        if self.bucket.versioning == Versioning::Never || (object.null_version && has_null) || would_hide {
            return Ok(false);
        }
        Ok(object.sequence != head.current.sequence && self.superseded(object.sequence).await?.is_none())
    }

    /// The marker that a salvage has left for a lost version, if `object` from a backup ends the need for it: no
    /// later version may pass for the lost one.
    pub async fn stand_in_for(&self, object: &Object) -> Result<Option<Object>> {
        let is_stand_in =
            |current: &&Object| current.is_delete_marker() && current.modified == Object::STAND_IN_TIME;
        let Some(marker) = self.current().filter(is_stand_in).filter(|_| !object.is_delete_marker()) else {
            return Ok(None);
        };
        let older = keys::superseded_all(self.bucket.id, self.key).range();
        let newest = self.txn.values::<Superseded>(&older, 1).await?.pop();
        Ok(newest.is_none_or(|newest| newest.object.sequence <= object.sequence).then(|| marker.clone()))
    }

    /// Puts back a version that it [`History::lacks`], under its old id. `since` is when it was superseded.
    pub async fn reinstate(&mut self, mut object: Object, since: Option<Timestamp>) -> Result<()> {
        self.count(&object, 1);
        self.txn.note_change(ChangeKind::Restored, self.bucket, self.key, &object);
        let is_newest = self.current().is_none_or(|current| current.sequence < object.sequence);
        if is_newest && self.bucket.is_watched() {
            let before = self.head.as_ref().map(|head| &head.current);
            Box::pin(self.txn.follow_push(self.bucket, self.key, &mut object, before)).await?;
        }
        let Some(mut head) = self.head.take() else {
            self.head = Some(ObjectHead { current: object, older: 0, older_null: None });
            return Ok(());
        };
        if is_newest {
            std::mem::swap(&mut head.current, &mut object);
        }
        head.older += 1;
        head.older_null = head.older_null.or(object.null_version.then_some(object.sequence));
        let since = since.filter(|_| !is_newest).unwrap_or_else(|| self.txn.engine.now());
        self.put_superseded(&Superseded { object, since });
        self.head = Some(head);
        Ok(())
    }

    /// Writes the head and moves the tallies. It ends the history, so that no change is counted twice.
    pub async fn save(mut self) -> Result<()> {
        self.write().await
    }

    pub(super) async fn write(&mut self) -> Result<()> {
        if self.manifest.is_some() || self.bucket.has_segments {
            Box::pin(self.follow_large_objects()).await?;
        }
        let delete_at = self.current().and_then(|current| current.attributes.delete_at);
        self.txn.move_expiry(self.bucket, self.key, self.delete_at, delete_at);
        let key = keys::head(self.bucket.id, self.key);
        match &self.head {
            Some(head) => self.txn.put(key, head),
            None => self.txn.delete(key),
        }
        self.txn.charge(self.bucket, self.change).await
    }

    /// The key may hold a manifest, or a segment of one.
    fn follow_large_objects(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let current = self.head.as_ref().map(|head| &head.current);
            if let Some(old) = &self.manifest
                && current.is_none_or(|current| current.attributes.manifest != old.attributes.manifest)
            {
                self.txn.unwatch_segments(self.bucket, self.key, old).await?;
            }
            let is_replaced = current.map(|current| current.sequence) != self.sequence;
            if self.bucket.has_segments && is_replaced && self.txn.change_context.means != Means::Lifecycle {
                let is_deleted = current.is_none_or(Object::is_delete_marker);
                self.txn.follow_segment(self.bucket, self.key, is_deleted).await?;
            }
            Ok(())
        })
    }

    async fn superseded(&self, sequence: u64) -> Result<Option<Superseded>> {
        self.txn.peek(&keys::superseded(self.bucket.id, self.key, sequence)).await
    }

    fn put_superseded(&mut self, old: &Superseded) {
        self.txn.put(keys::superseded(self.bucket.id, self.key, old.object.sequence), old);
    }

    async fn drop_superseded(&mut self, sequence: u64) -> Result<()> {
        if let Some(old) = self.superseded(sequence).await? {
            self.txn.delete(keys::superseded(self.bucket.id, self.key, sequence));
            self.drop_data(&old.object).await?;
        }
        Ok(())
    }

    async fn drop_data(&mut self, object: &Object) -> Result<()> {
        self.count(object, -1);
        self.txn.discard(object.content);
        if !object.trail.tickets.is_empty() {
            Box::pin(self.txn.follow_drop(self.bucket, self.key, object)).await?;
        }
        Ok(())
    }
}
