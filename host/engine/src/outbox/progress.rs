//! How far a version has come on its way to each destination, and what a sender asks about its key.

use weirgate_model::outbox::{OutboxTask, QueueId, SubQueue};
use weirgate_model::replication::{Replication, Status, Ticket};
use weirgate_model::{Bucket, Object, ObjectHead, Superseded, Versioning};

use super::changes::visible;
use super::{Outbox, Queued};
use crate::{Result, Txn, keys};

/// The versions of one key that a sender looks at.
const NEIGHBOURS: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    /// No rule sends it there.
    Unconcerned,
    Waiting,
    Refused,
    /// It was not sent, and will not be.
    Abandoned,
    Arrived,
}

/// What has reached a destination ahead of an older version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Overtaker {
    /// A later change that this site made.
    Own,
    /// A later change that came from another site.
    Replica,
}

impl Outbox<'_> {
    /// `None` for a version that has nothing to do with replication.
    pub async fn replication_status(
        self,
        bucket: &Bucket,
        key: &str,
        object: &Object,
    ) -> Result<Option<Status>> {
        let is_replica = object.trail.replica;
        let status = |progress| match progress {
            Progress::Waiting => Some(Status::Pending),
            Progress::Refused | Progress::Abandoned => Some(Status::Failed),
            Progress::Arrived if !is_replica => Some(Status::Completed),
            Progress::Arrived | Progress::Unconcerned => None,
        };
        let worst =
            self.engine.begin().progress(bucket, key, object).await?.into_iter().filter_map(status).max();
        Ok(worst.or(is_replica.then_some(Status::Replica)))
    }

    /// The version with this sequence, even if it has expired, and whether it is the current one.
    pub async fn version_by_sequence(
        self,
        bucket: &Bucket,
        key: &str,
        sequence: u64,
    ) -> Result<Option<(Object, bool)>> {
        loop {
            let Some(current) = self.stored_current(bucket, key).await? else { return Ok(None) };
            if current.sequence <= sequence {
                return Ok((current.sequence == sequence).then_some((current, true)));
            }
            let place = keys::superseded(bucket.id, key, sequence);
            if let Some((_, old)) = self.engine.metadata.record::<Superseded>(&place).await? {
                return Ok(Some((old.object, false)));
            }
            // It is gone, unless it has just become the current one.
            if self.stored_current(bucket, key).await?.is_none_or(|now| now.sequence != sequence)
                && self.engine.metadata.get(&place).await?.is_none()
            {
                return Ok(None);
            }
        }
    }

    /// Whether a version later than `sequence`, among the newest few, is at the destination already.
    pub async fn overtaker(
        self,
        bucket: &Bucket,
        key: &str,
        sequence: u64,
        queue: QueueId,
    ) -> Result<Option<Overtaker>> {
        let txn = self.engine.begin();
        let mut found = None;
        for later in
            self.newest_versions(bucket, key).await?.iter().take_while(|each| each.sequence > sequence)
        {
            if later.trail.replica {
                return Ok(Some(Overtaker::Replica));
            }
            if found.is_none() && txn.has_arrived(key, later, queue).await? {
                found = Some(Overtaker::Own);
            }
        }
        Ok(found)
    }

    /// The refused copies of older versions that `next` is about to overtake, oldest first.
    pub async fn refused_before(self, bucket: &Bucket, next: &Queued, queue: QueueId) -> Result<Vec<Queued>> {
        let txn = self.engine.begin();
        let mut refused = Vec::new();
        if bucket.versioning == Versioning::Never || txn.count(queue, SubQueue::Refused).await? == 0 {
            return Ok(refused);
        }
        for version in self.newest_versions(bucket, &next.key).await? {
            let is_earlier =
                |ticket: &Ticket| ticket.position.is_some_and(|position| position < next.position);
            let Some(ticket) = version.trail.ticket(queue).filter(is_earlier) else { continue };
            let Some(earlier) = txn.entry_of(&next.key, ticket).await? else { break };
            let is_copy = matches!(earlier.entry.task, OutboxTask::Copy { .. });
            if is_copy && earlier.sub_queue == SubQueue::Refused && !version.needs_customer_key() {
                refused.push(earlier);
            }
        }
        refused.reverse();
        Ok(refused)
    }

    /// Of the newest few versions, those that the destination has, newest first.
    pub async fn arrived_versions(self, bucket: &Bucket, key: &str, queue: QueueId) -> Result<Vec<Object>> {
        let txn = self.engine.begin();
        let mut arrived = Vec::new();
        for version in self.newest_versions(bucket, key).await? {
            if !version.is_delete_marker() && txn.has_arrived(key, &version, queue).await? {
                arrived.push(version);
            }
        }
        Ok(arrived)
    }

    /// Whether sending this removal would delete an object that was written after it.
    pub async fn is_removal_stale(self, bucket: &Bucket, removal: &Queued, queue: QueueId) -> Result<bool> {
        let current = self.stored_current(bucket, &removal.key).await?;
        let Some(current) = visible(current.as_ref()) else { return Ok(false) };
        let position = current.trail.ticket(queue).and_then(|ticket| ticket.position);
        let is_late = removal.sub_queue == SubQueue::Refused;
        Ok(position.is_some_and(|position| position < removal.position)
            || is_late && self.engine.begin().has_arrived(&removal.key, current, queue).await?)
    }

    /// Even if it has expired.
    pub(crate) async fn stored_current(self, bucket: &Bucket, key: &str) -> Result<Option<Object>> {
        let found = self.engine.metadata.record::<ObjectHead>(&keys::head(bucket.id, key)).await?;
        Ok(found.map(|(_, head)| head.current))
    }

    async fn newest_versions(self, bucket: &Bucket, key: &str) -> Result<Vec<Object>> {
        let Some(current) = self.stored_current(bucket, key).await? else { return Ok(Vec::new()) };
        let newest = keys::superseded(bucket.id, key, current.sequence);
        let older = keys::superseded_all(bucket.id, key).range().after(Some(newest));
        let older = self.engine.metadata.records::<Superseded>(&older, NEIGHBOURS).await?;
        Ok([current].into_iter().chain(older.into_iter().map(|(_, old)| old.object)).collect())
    }
}

impl Txn {
    /// Whether a destination has yet to get this version, so that neither lifecycle nor expiry may touch it.
    pub(crate) async fn is_awaited(&self, bucket: &Bucket, key: &str, object: &Object) -> Result<bool> {
        let is_owed = |progress| matches!(progress, Progress::Waiting | Progress::Refused);
        Ok(self.progress(bucket, key, object).await?.into_iter().any(is_owed))
    }

    /// The same for a current version, which may also be wanted as a manifest's segment.
    pub(crate) async fn is_current_awaited(
        &self,
        bucket: &Bucket,
        key: &str,
        object: &Object,
    ) -> Result<bool> {
        Ok(self.is_awaited(bucket, key, object).await? || self.is_held(bucket, key).await?)
    }

    /// Whether the destination has this version's data, whatever became of later changes to its tags or lock.
    pub(super) async fn has_arrived(&self, key: &str, version: &Object, queue: QueueId) -> Result<bool> {
        match version.trail.ticket(queue).filter(|ticket| ticket.position.is_some()) {
            Some(ticket) => {
                let queued = self.entry_of(key, ticket).await?;
                Ok(queued.is_none_or(|queued| matches!(queued.entry.task, OutboxTask::Retag { .. })))
            }
            None => Ok(version.trail.replica),
        }
    }

    async fn progress(&self, bucket: &Bucket, key: &str, object: &Object) -> Result<Vec<Progress>> {
        let mut all = Vec::new();
        if let Some(setup) = &bucket.replication {
            for &queue in setup.queues.values() {
                all.push(self.progress_to(setup, queue, key, object).await?);
            }
        }
        Ok(all)
    }

    async fn progress_to(
        &self,
        setup: &Replication,
        queue: QueueId,
        key: &str,
        object: &Object,
    ) -> Result<Progress> {
        if let Some(ticket) = object.trail.ticket(queue) {
            match self.entry_of(key, ticket).await?.map(|queued| queued.sub_queue) {
                Some(SubQueue::Ready) => return Ok(Progress::Waiting),
                Some(SubQueue::Refused) => return Ok(Progress::Refused),
                None if ticket.position.is_none() => return Ok(Progress::Abandoned),
                None if ticket.epoch == setup.epoch => return Ok(Progress::Arrived),
                None => {}
            }
        }
        Ok(match setup.rule_for(queue, key, &object.attributes.tags) {
            Some(rule) if rule.existing && self.engine.outbox().is_copying_existing(queue).await? => {
                Progress::Waiting
            }
            Some(_) if object.needs_customer_key() => Progress::Abandoned,
            _ => Progress::Unconcerned,
        })
    }
}
