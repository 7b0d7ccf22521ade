//! The parcels that each change of a key leaves: its events, and its errands for replication.

use weirgate_model::notification::{Event, EventKind};
use weirgate_model::outbox::{Errand, Means, QueueId};
use weirgate_model::replication::{Replication, Rule, Ticket};
use weirgate_model::{Bucket, Content, KeySource, Object, Versioning};

use crate::{Error, Result, Txn};

/// Only its writer has the key to read such an object.
pub(super) fn is_unreadable(object: &Object) -> bool {
    object.attributes.encryption.as_ref().is_some_and(|encryption| encryption.source == KeySource::Customer)
}

fn visible(object: Option<&Object>) -> Option<&Object> {
    object.filter(|object| !object.is_delete_marker())
}

impl Txn {
    /// When two sites change one key at once, each sends its change to the other. The later one
    /// must win on both, so the earlier one is refused.
    pub(crate) fn check_replica(&self, bucket: &Bucket, current: Option<&Object>) -> Result<()> {
        let outranked = self.cause.replica_of.zip(current).is_some_and(|(made, current)| {
            let is_sent_out =
                !current.is_delete_marker() && !current.trail.replica && !current.trail.tickets.is_empty();
            bucket.replication.is_some() && is_sent_out && made <= current.modified
        });
        if outranked { Err(Error::PreconditionFailed) } else { Ok(()) }
    }

    /// `object` is about to take the place of `before` as the current version.
    pub(crate) async fn follow_push(
        &mut self,
        bucket: &Bucket,
        key: &str,
        object: &mut Object,
        before: Option<&Object>,
    ) -> Result<()> {
        let kind = match (object.content, self.cause.means) {
            (Content::DeleteMarker, Means::Lifecycle) => EventKind::ExpiredWithMarker,
            (Content::DeleteMarker, _) => EventKind::DeleteMarkerCreated,
            (Content::Parts(_), _) => EventKind::CompleteMultipartUpload,
            (_, Means::Form) => EventKind::Post,
            (_, Means::Copy) => EventKind::Copy,
            (_, Means::Direct | Means::Lifecycle) => EventKind::Put,
        };
        let subject = visible(Some(object)).or(before).unwrap_or(object);
        self.announce(bucket, key, kind, object, subject).await?;
        let Some(setup) = self.replicating(bucket) else { return Ok(()) };
        if object.is_delete_marker() {
            object.trail.tickets = self.send_removal(setup, key, before).await?;
            return Ok(());
        }
        let errand = Errand::Copy { version: object.sequence, as_of: object.modified };
        for (queue, _) in setup.deciding(key, &object.attributes.tags) {
            self.send_version(setup, queue, key, object, errand.clone()).await?;
        }
        Ok(())
    }

    /// `object` has been removed, whichever version it was.
    pub(crate) async fn follow_removal(&mut self, bucket: &Bucket, key: &str, object: &Object) -> Result<()> {
        let kind = if self.cause.means == Means::Lifecycle { EventKind::Expired } else { EventKind::Delete };
        self.announce(bucket, key, kind, object, object).await
    }

    /// The current version `removed` is gone, and `next`, if there is one, is current again.
    pub(crate) async fn follow_uncovering(
        &mut self,
        bucket: &Bucket,
        key: &str,
        removed: &Object,
        next: Option<&mut Object>,
    ) -> Result<()> {
        let Some(setup) = self.replicating(bucket) else { return Ok(()) };
        let Some(next) = next.filter(|next| !next.is_delete_marker() && !is_unreadable(next)) else {
            return self.send_removal(setup, key, Some(removed)).await.map(drop);
        };
        let errand = Errand::Copy { version: next.sequence, as_of: self.engine.now() };
        for (queue, rule) in setup.deciding(key, &next.attributes.tags) {
            // It may have been hidden when the objects older than the rule were sent.
            if rule.deletes || (rule.existing && !next.trail.replica && next.trail.ticket(queue).is_none()) {
                self.send_version(setup, queue, key, next, errand.clone()).await?;
            }
        }
        Ok(())
    }

    /// The current version is changed in place, from `before`.
    pub(crate) async fn follow_change(
        &mut self,
        bucket: &Bucket,
        key: &str,
        object: &mut Object,
        before: &Object,
    ) -> Result<()> {
        let (old, new) = (&before.attributes, &object.attributes);
        // S3 changes tags in place. Whatever else Swift changes takes a new copy.
        let needs_copy =
            (&old.headers, &old.metadata, &old.manifest) != (&new.headers, &new.metadata, &new.manifest);
        let Some(setup) = self.replicating(bucket).filter(|_| needs_copy || old.tags != new.tags) else {
            return Ok(());
        };
        let (deciding, version) = (setup.deciding(key, &object.attributes.tags), object.sequence);
        object.trail.tickets.retain(|ticket| deciding.iter().any(|(queue, _)| *queue == ticket.queue));
        for (queue, _) in deciding {
            let is_there = match object.trail.ticket(queue) {
                Some(Ticket { epoch, position: Some(position), .. }) if epoch == setup.epoch => {
                    self.shelf_of(queue, position, key).await?.is_none()
                }
                _ => object.trail.replica,
            };
            let errand = if is_there && !needs_copy {
                Errand::Retag { version }
            } else {
                Errand::Copy { version, as_of: self.engine.now() }
            };
            self.send_version(setup, queue, key, object, errand).await?;
        }
        Ok(())
    }

    pub(super) async fn send_version(
        &mut self,
        setup: &Replication,
        queue: QueueId,
        key: &str,
        object: &mut Object,
        errand: Errand,
    ) -> Result<()> {
        if !is_unreadable(object) {
            let position = Some(self.enqueue(queue, key, errand).await?);
            object.trail.enter(Ticket { queue, epoch: setup.epoch, position });
        }
        Ok(())
    }

    async fn send_removal(
        &mut self,
        setup: &Replication,
        key: &str,
        gone: Option<&Object>,
    ) -> Result<Vec<Ticket>> {
        let mut tickets = Vec::new();
        let deciding: Vec<(_, &Rule)> =
            visible(gone).map(|gone| setup.deciding(key, &gone.attributes.tags)).unwrap_or_default();
        for (queue, rule) in deciding {
            if rule.deletes {
                let position = Some(self.enqueue(queue, key, Errand::Remove).await?);
                tickets.push(Ticket { queue, epoch: setup.epoch, position });
            }
        }
        Ok(tickets)
    }

    /// A change that came from another site is not sent on, so no loop can form.
    fn replicating<'a>(&self, bucket: &'a Bucket) -> Option<&'a Replication> {
        bucket.replication.as_deref().filter(|_| self.cause.replica_of.is_none())
    }

    /// Filters look at `subject`, which for a delete marker is the object that it hides.
    async fn announce(
        &mut self,
        bucket: &Bucket,
        key: &str,
        kind: EventKind,
        object: &Object,
        subject: &Object,
    ) -> Result<()> {
        // A thousand keys against regular expressions take a while.
        if bucket.notifications.iter().any(|each| each.pattern.is_some()) {
            tokio::task::yield_now().await;
        }
        let mut sequencer = None;
        for notification in
            bucket.notifications.iter().filter(|each| each.wants(kind, key, &subject.attributes))
        {
            let Some(topic) = self.topic(&bucket.owner, &notification.topic).await? else { continue };
            let sequencer = match sequencer {
                Some(drawn) => drawn,
                None => *sequencer.insert(self.engine.new_id().await?),
            };
            let event = Event {
                kind,
                notification: notification.id.clone(),
                bucket: bucket.address.clone(),
                bucket_id: bucket.id,
                user: self.cause.user.clone(),
                address: self.cause.address,
                request_id: self.cause.request_id.as_deref().unwrap_or_default().into(),
                sequencer,
                version: (bucket.versioning != Versioning::Never).then(|| object.version().to_string()),
                size: object.size,
                etag: visible(Some(object)).map(|object| object.etag),
                metadata: subject.attributes.metadata.clone(),
                tags: subject.attributes.tags.clone(),
            };
            self.enqueue(topic.queue, key, Errand::Announce(event.into())).await?;
        }
        Ok(())
    }
}
