//! A bucket's replication: setting it, sending what was there before it, and a version's status.

use std::collections::BTreeMap;
use std::sync::Arc;

use weirgate_model::outbox::{Errand, Queue, QueueId, Shelf};
use weirgate_model::replication::{Replication, Rule, Site, Status, Ticket, destinations};
use weirgate_model::{Bucket, Head, Invalid, Object, VersionId, bounds};
use weirgate_store::Key;

use super::Queued;
use super::changes::is_unreadable;
use crate::tasks::Task;
use crate::{Engine, Result, Txn, keys};

/// Keys that one commit looks at.
const STEP: usize = 200;

impl Engine {
    /// `None` for a version that has nothing to do with replication.
    pub async fn replication_status(
        self: &Arc<Self>,
        bucket: &Bucket,
        key: &str,
        object: &Object,
    ) -> Result<Option<Status>> {
        let Some(setup) = bucket.replication.as_deref().filter(|_| !object.trail.replica) else {
            return Ok(object.trail.replica.then_some(Status::Replica));
        };
        let (txn, deciding, mut status) = (self.begin(), setup.deciding(key, &object.attributes.tags), None);
        for &queue in setup.queues.values() {
            let rule = deciding.iter().find(|(each, _)| *each == queue).map(|(_, rule)| rule);
            status = status.max(match (object.trail.ticket(queue), rule) {
                (Some(Ticket { position: None, .. }), _) => Some(Status::Failed),
                (Some(Ticket { position: Some(position), epoch, .. }), _) => {
                    match txn.shelf_of(queue, position, key).await? {
                        Some(Shelf::Ready) => Some(Status::Pending),
                        Some(Shelf::Refused) => Some(Status::Failed),
                        None if epoch == setup.epoch => Some(Status::Completed),
                        None => self.is_copying_existing(queue).await?.then_some(Status::Pending),
                    }
                }
                (None, Some(_)) if is_unreadable(object) => Some(Status::Failed),
                (None, Some(rule)) if rule.existing => {
                    self.is_copying_existing(queue).await?.then_some(Status::Pending)
                }
                (None, _) => None,
            });
        }
        Ok(status)
    }

    /// Whether objects older than the rules are still being looked for.
    pub async fn is_copying_existing(&self, queue: QueueId) -> Result<bool> {
        Ok(self.metadata.get(&keys::task(queue.0)).await?.is_some())
    }

    /// The version with this sequence, if it is still there, and whether it is the current one.
    pub async fn version_by_sequence(
        &self,
        bucket: &Bucket,
        key: &str,
        sequence: u64,
    ) -> Result<Option<(Object, bool)>> {
        let is_wanted = |object: &Object| object.sequence == sequence;
        if let Some(current) = self.object(bucket, key, None).await?.filter(is_wanted) {
            return Ok(Some((current, true)));
        }
        for version in [VersionId::Sequence(sequence), VersionId::Null] {
            if let Some(older) = self.object(bucket, key, Some(version)).await?.filter(is_wanted) {
                return Ok(Some((older, false)));
            }
        }
        Ok(None)
    }

    /// Whether a version later than `sequence`, among the newest few, has reached the destination.
    pub async fn is_overtaken(
        self: &Arc<Self>,
        bucket: &Bucket,
        key: &str,
        sequence: u64,
        queue: QueueId,
    ) -> Result<bool> {
        let mut txn = self.begin();
        let history = txn.history(bucket, key).await?;
        let older = history.superseded_page(u64::MAX, STEP).await?.into_iter().map(|old| old.object);
        let versions: Vec<_> = history.current().cloned().into_iter().chain(older).collect();
        for later in versions.iter().take_while(|version| version.sequence > sequence) {
            if txn.has_arrived(key, later, queue).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether sending this removal would delete an object that was written after it.
    pub async fn is_removal_stale(
        self: &Arc<Self>,
        bucket: &Bucket,
        removal: &Queued,
        queue: QueueId,
    ) -> Result<bool> {
        let current = self.object(bucket, &removal.key, None).await?;
        let Some(current) = current.filter(|object| !object.is_delete_marker()) else { return Ok(false) };
        let position = current.trail.ticket(queue).and_then(|ticket| ticket.position);
        let is_late = removal.shelf == Shelf::Refused;
        Ok(position.is_some_and(|position| position < removal.position)
            || is_late && self.begin().has_arrived(&removal.key, &current, queue).await?)
    }

    /// Records that a version will never reach a destination.
    pub async fn give_up(
        self: &Arc<Self>,
        bucket: &Bucket,
        key: &str,
        version: &Object,
        queue: QueueId,
    ) -> Result<()> {
        let mut txn = self.begin();
        loop {
            let bucket = txn.same_bucket(bucket).await?;
            let mut history = txn.history(&bucket, key).await?;
            let found = history.find(Some(version.version())).await?;
            let Some(mut object) = found.filter(|object| object.trail == version.trail) else {
                return Ok(());
            };
            object
                .trail
                .ticket(queue)
                .into_iter()
                .for_each(|old| object.trail.enter(Ticket { position: None, ..old }));
            history.replace(object).await?;
            history.save().await?;
            if txn.try_commit().await? {
                return Ok(());
            }
        }
    }
}

impl Txn {
    async fn has_arrived(&self, key: &str, version: &Object, queue: QueueId) -> Result<bool> {
        match version.trail.ticket(queue).and_then(|ticket| ticket.position) {
            Some(position) => Ok(self.shelf_of(queue, position, key).await?.is_none()),
            None => Ok(version.trail.replica),
        }
    }

    /// A destination bucket that stays keeps its backlog, also if its site or keys change.
    pub async fn set_replication(
        &mut self,
        bucket: &Bucket,
        role: String,
        site: Site,
        rules: Vec<Rule>,
    ) -> Result<()> {
        let names = destinations(&rules)?;
        Invalid::unless(role.len() <= bounds::KEY_BYTES, || {
            format!("a role has at most {} bytes", bounds::KEY_BYTES)
        })?;
        Invalid::unless(site.url().is_some() || !names.contains(bucket.address.name()), || {
            "a bucket cannot replicate to itself; give the endpoint and keys of the other site".into()
        })?;
        let mut bucket = Bucket::clone(&*self.same_bucket(bucket).await?);
        let old = bucket.replication.take();
        let epoch = match &old {
            Some(old) if old.site.url() == site.url() => old.epoch,
            _ => self.engine.new_id().await?,
        };
        let (mut before, mut queues) = (old.map(|old| old.queues).unwrap_or_default(), BTreeMap::new());
        for name in &names {
            let queue = match before.remove(*name) {
                Some(queue) => queue,
                None => self.open_queue(&Queue::Replication { source: bucket.address.clone() }).await?,
            };
            if rules.iter().any(|rule| rule.enabled && rule.existing && rule.bucket == *name) {
                self.put(keys::task(queue.0), &Task::CopyExisting { queue, after: Vec::new() });
            }
            queues.insert((*name).to_owned(), queue);
        }
        before.into_values().for_each(|queue| self.close_queue(queue));
        let (to, at) = (Vec::from_iter(names).join(", "), site.url().unwrap_or("this gateway"));
        self.note(format!("bucket {} replicates to {to} at {at}", bucket.address));
        bucket.replication = Some(Replication { role, site, rules, queues, epoch }.into());
        self.save_bucket(bucket).await
    }

    /// What is queued is dropped.
    pub async fn delete_replication(&mut self, bucket: &Bucket) -> Result<()> {
        let bucket = self.same_bucket(bucket).await?;
        if bucket.replication.is_none() {
            return Ok(());
        }
        self.close_replication(&bucket);
        self.note(format!("bucket {} no longer replicates", bucket.address));
        self.save_bucket(Bucket { replication: None, ..Bucket::clone(&bucket) }).await
    }

    pub(crate) fn close_replication(&mut self, bucket: &Bucket) {
        queues_of(bucket).for_each(|queue| self.close_queue(queue));
    }

    /// Points a renamed bucket's queues at its new name.
    pub(crate) fn readdress_replication(&mut self, bucket: &Bucket) {
        let record = Queue::Replication { source: bucket.address.clone() };
        queues_of(bucket).for_each(|queue| self.put(keys::queue(queue), &record));
    }

    /// Queues the next few current objects that `queue` lacks. Answers how far it came, or `None` at the end.
    pub(crate) async fn copy_existing(&mut self, queue: QueueId, after: &[u8]) -> Result<Option<Key>> {
        let record = self.get_shared::<Queue>(&keys::queue(queue)).await?;
        let Some(Queue::Replication { source }) = record.as_deref() else { return Ok(None) };
        let Some(bucket) = self.bucket(source).await? else { return Ok(None) };
        let Some(setup) = &bucket.replication else { return Ok(None) };
        let lacks = |key: &str, object: &Object| {
            let takes = |(each, rule): &(QueueId, &Rule)| *each == queue && rule.existing;
            !(object.is_delete_marker() || object.trail.replica || is_unreadable(object))
                && object.trail.ticket(queue).is_none_or(|ticket| ticket.epoch != setup.epoch)
                && setup.deciding(key, &object.attributes.tags).iter().any(takes)
        };
        let (rest, mut reached) = (keys::heads(bucket.id).range().after(Some(Key::from_bytes(after))), None);
        for (place, seen) in self.scan::<Head>(&rest, STEP).await? {
            let (_, key) = keys::object_of(place.as_bytes())?;
            if lacks(&key, &seen.current)
                && let Some(mut head) =
                    self.get::<Head>(&place).await?.filter(|head| lacks(&key, &head.current))
            {
                let errand = Errand::Copy { version: head.current.sequence, as_of: head.current.modified };
                self.send_version(setup, queue, &key, &mut head.current, errand).await?;
                self.put(place.clone(), &head);
            }
            reached = Some(place);
        }
        Ok(reached)
    }
}

fn queues_of(bucket: &Bucket) -> impl Iterator<Item = QueueId> {
    bucket.replication.iter().flat_map(|setup| setup.queues.values().copied())
}
