//! The entries that each change of a key leaves: its events, and its tasks for replication.

use futures_util::future::BoxFuture;
use weirgate_model::notification::{Event, EventKind};
use weirgate_model::outbox::{Means, OutboxTask, QueueId, SubQueue};
use weirgate_model::replication::{Aspect, CUSTOMER_KEY_FAULT, Replication, Ticket, Tombstone};
use weirgate_model::{Bucket, Content, Object, Timestamp, Versioning};

use super::ordering::is_ranked;
use crate::{Result, Txn};

pub(super) fn visible(object: Option<&Object>) -> Option<&Object> {
    object.filter(|object| !object.is_delete_marker())
}

impl Txn {
    /// `object` is about to take the place of `before` as the current version.
    pub(crate) async fn follow_push(
        &mut self,
        bucket: &Bucket,
        key: &str,
        object: &mut Object,
        before: Option<&Object>,
    ) -> Result<()> {
        let kind = match (object.content, self.change_context.means) {
            (Content::DeleteMarker, Means::Lifecycle) => EventKind::ExpiredWithMarker,
            (Content::DeleteMarker, _) => EventKind::DeleteMarkerCreated,
            (Content::Parts(_), _) => EventKind::CompleteMultipartUpload,
            (_, Means::Form) => EventKind::Post,
            (_, Means::Copy) => EventKind::Copy,
            (_, Means::Direct | Means::Lifecycle) => EventKind::Put,
        };
        let subject = visible(Some(object)).or(before).unwrap_or(object);
        self.announce(bucket, key, kind, object, subject).await?;
        if object.is_delete_marker() {
            object.trail.tickets = self.follow_loss(bucket, key, before).await?;
            return Ok(());
        }
        if bucket.replication.is_none() && !object.trail.replica {
            return Ok(());
        }
        let as_of = self.time_of_write(bucket, key, before).await?;
        self.stamp(object, as_of).await?;
        let Some(setup) = self.replicating(bucket) else { return Ok(()) };
        let task = OutboxTask::Copy { version: object.sequence, as_of };
        for (queue, _) in setup.deciding(key, &object.attributes.tags) {
            self.send_version(bucket, queue, key, object, task.clone()).await?;
        }
        Ok(())
    }

    /// The data of `object` is gone, by a delete or by an overwrite.
    pub(crate) async fn follow_drop(&mut self, bucket: &Bucket, key: &str, object: &Object) -> Result<()> {
        // A refused delete is still owed once its marker is gone.
        let Some(setup) = bucket.replication.as_ref().filter(|_| !object.is_delete_marker()) else {
            return Ok(());
        };
        for ticket in object.trail.tickets.iter().filter(|ticket| setup.bucket_of(ticket.queue).is_some()) {
            self.withdraw(key, *ticket).await?;
        }
        Ok(())
    }

    /// `object` has been removed, whichever version it was.
    pub(crate) async fn follow_removal(&mut self, bucket: &Bucket, key: &str, object: &Object) -> Result<()> {
        let kind = if self.change_context.means == Means::Lifecycle {
            EventKind::Expired
        } else {
            EventKind::Delete
        };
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
        let Some(next) = next.filter(|next| !next.is_delete_marker()) else {
            return self.follow_loss(bucket, key, Some(removed)).await.map(drop);
        };
        let as_of = self.time_of_write(bucket, key, Some(removed)).await?;
        let Some(setup) = self.replicating(bucket) else { return Ok(()) };
        if next.needs_customer_key() && !removed.is_delete_marker() {
            self.send_removal(bucket, setup, key, removed, as_of).await?;
        }
        let mut deciding = setup.deciding(key, &next.attributes.tags);
        // It may have been hidden when the objects older than the rule were sent.
        deciding.retain(|(queue, rule)| {
            rule.deletes || (rule.existing && !next.trail.replica && next.trail.ticket(*queue).is_none())
        });
        for (queue, _) in deciding {
            next.trail.replica = false;
            self.stamp(next, as_of).await?;
            self.send_version(bucket, queue, key, next, OutboxTask::Copy { version: next.sequence, as_of })
                .await?;
        }
        Ok(())
    }

    /// The key is left without an object, and `gone` was its current version. Answers with the tickets of the
    /// deletes that this queues.
    pub(crate) async fn follow_loss(
        &mut self,
        bucket: &Bucket,
        key: &str,
        gone: Option<&Object>,
    ) -> Result<Vec<Ticket>> {
        let Some(setup) = &bucket.replication else { return Ok(Vec::new()) };
        let (time, tickets) = match (self.change_context.replica_of, visible(gone)) {
            (Some(made), _) => (made, Vec::new()),
            (None, None) => return Ok(Vec::new()),
            (None, Some(gone)) => {
                let time = self.engine.clock().time_after(Some(gone.written()));
                match self.send_removal(bucket, setup, key, gone, time).await? {
                    tickets if !tickets.is_empty() => (time, tickets),
                    // A delete that stays here outranks no more than the object did.
                    none if is_ranked(setup, key, gone) => (gone.written(), none),
                    none => return Ok(none),
                }
            }
        };
        self.leave_tombstone(bucket, key, Tombstone { time, tickets: tickets.clone() }).await?;
        Ok(tickets)
    }

    /// The current version is changed in place, from `before`.
    pub(crate) async fn follow_change(
        &mut self,
        bucket: &Bucket,
        key: &str,
        object: &mut Object,
        before: &Object,
    ) -> Result<()> {
        self.time_amendments(bucket, key, object, before).await?;
        let old = &before.attributes;
        let new = &object.attributes;
        // S3 changes tags and locks in place. Whatever else Swift changes takes a new copy.
        let needs_copy =
            (&old.headers, &old.metadata, &old.manifest) != (&new.headers, &new.metadata, &new.manifest);
        let is_amended = Aspect::changed(old, new).next().is_some();
        let keeps_times = self.engine.outbox().keeps_times().await?;
        // Without a stored time, only a later one tells a second copy from a repeat of the first.
        let mut as_of = before.written();
        if needs_copy || !keeps_times {
            as_of = self.engine.clock().time_after(Some(as_of));
        }
        if needs_copy && (bucket.replication.is_some() || before.trail.replica) {
            object.trail.replica = false;
            self.stamp(object, as_of).await?;
        }
        let Some(setup) = self.replicating(bucket).filter(|_| needs_copy || is_amended) else {
            return Ok(());
        };
        let deciding = setup.deciding(key, &object.attributes.tags);
        let version = object.sequence;
        object.trail.tickets.retain(|ticket| deciding.iter().any(|(queue, _)| *queue == ticket.queue));
        for (queue, _) in deciding {
            let is_there = object.trail.ticket(queue).is_none_or(|ticket| ticket.epoch == setup.epoch)
                && self.has_arrived(key, object, queue).await?;
            let task = if is_there && !needs_copy {
                OutboxTask::Retag { version }
            } else {
                OutboxTask::Copy { version, as_of }
            };
            self.send_version(bucket, queue, key, object, task).await?;
        }
        Ok(())
    }

    /// An older version is changed in place, from `before`. Its lock follows to where the version was sent.
    pub(crate) async fn follow_older_change(
        &mut self,
        bucket: &Bucket,
        key: &str,
        object: &mut Object,
        before: &Object,
    ) -> Result<()> {
        self.time_amendments(bucket, key, object, before).await?;
        let Some(setup) =
            self.replicating(bucket).filter(|_| object.attributes.lock != before.attributes.lock)
        else {
            return Ok(());
        };
        let task = OutboxTask::Retag { version: object.sequence };
        for (queue, _) in setup.deciding(key, &object.attributes.tags) {
            let ticket = object.trail.ticket(queue);
            if ticket.is_some_and(|ticket| ticket.epoch != setup.epoch) {
                continue;
            }
            if self.has_arrived(key, object, queue).await? {
                self.send_version(bucket, queue, key, object, task.clone()).await?;
            } else if let Some(ticket) = ticket
                && self.entry_of(key, ticket).await?.is_some_and(|copy| copy.sub_queue == SubQueue::Ready)
            {
                // The copy may be on its way with the old lock. It keeps the ticket.
                self.enqueue(bucket, queue, key, task.clone()).await?;
            }
        }
        Ok(())
    }

    pub(super) fn send_version<'f>(
        &'f mut self,
        bucket: &'f Bucket,
        queue: QueueId,
        key: &'f str,
        object: &'f mut Object,
        task: OutboxTask,
    ) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            let Some(setup) = &bucket.replication else { return Ok(()) };
            if object.attributes.manifest.is_some() {
                self.queue_hold(bucket, key, object).await?;
            }
            if let Some(earlier) = object.trail.ticket(queue) {
                self.withdraw(key, earlier).await?;
            }
            let position = if object.needs_customer_key() {
                self.enqueue_refused(bucket, queue, key, task, CUSTOMER_KEY_FAULT.into()).await?
            } else {
                self.enqueue(bucket, queue, key, task).await?
            };
            object.trail.enter(Ticket { queue, epoch: setup.epoch, position: Some(position) });
            Ok(())
        })
    }

    /// What lifecycle or an expiry removes is never removed elsewhere: each site has rules of its own.
    async fn send_removal(
        &mut self,
        bucket: &Bucket,
        setup: &Replication,
        key: &str,
        gone: &Object,
        time: Timestamp,
    ) -> Result<Vec<Ticket>> {
        let mut tickets = Vec::new();
        for (queue, rule) in setup.deciding(key, &gone.attributes.tags) {
            if rule.deletes && self.change_context.means != Means::Lifecycle {
                let position = Some(self.enqueue_as_of(bucket, queue, key, OutboxTask::Remove, time).await?);
                tickets.push(Ticket { queue, epoch: setup.epoch, position });
            }
        }
        Ok(tickets)
    }

    /// A change that came from another site is not sent on, so no loop can form.
    fn replicating<'a>(&self, bucket: &'a Bucket) -> Option<&'a Replication> {
        bucket.replication.as_deref().filter(|_| self.change_context.replica_of.is_none())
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
                user: self.change_context.user.clone(),
                address: self.change_context.address,
                request_id: self.change_context.request_id.as_deref().unwrap_or_default().into(),
                sequencer,
                version: (bucket.versioning != Versioning::Never).then(|| object.version().to_string()),
                size: object.size,
                etag: visible(Some(object)).map(|object| object.etag),
                metadata: subject.attributes.metadata.clone(),
                tags: subject.attributes.tags.clone(),
            };
            self.enqueue(bucket, topic.queue, key, OutboxTask::Announce(event.into())).await?;
        }
        Ok(())
    }
}
