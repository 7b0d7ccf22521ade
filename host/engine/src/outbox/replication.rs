//! A bucket's replication: setting it, and sending what was there before it.

use std::collections::{BTreeMap, BTreeSet};

use weirgate_model::outbox::{OutboxTask, Queue, QueueId, QueueStatus};
use weirgate_model::replication::{Coverage, Delegate, Replication, Rule, Site, Ticket, destinations};
use weirgate_model::{Bucket, Invalid, Object, ObjectHead, bounds};
use weirgate_store::Key;

use super::Outbox;
use crate::tasks::Task;
use crate::{Result, Txn, keys};

impl Outbox<'_> {
    /// Whether objects older than the rules are still being looked for.
    pub async fn is_copying_existing(self, queue: QueueId) -> Result<bool> {
        Ok(self.engine.metadata.get(&keys::task(queue.0)).await?.is_some())
    }

    /// The state of a replication's queue, and whether older objects are still being added to it.
    pub async fn replication_progress(self, queue: QueueId) -> Result<(QueueStatus, bool)> {
        // In this order, so that "done" is never read between the last step and its entries.
        let is_copying_existing = self.is_copying_existing(queue).await?;
        Ok((self.queue_status(queue).await?, is_copying_existing))
    }
}

impl Txn {
    /// A destination bucket that stays keeps its backlog, also if its site or keys change.
    pub async fn set_replication(
        &mut self,
        bucket: &Bucket,
        role: String,
        site: Site,
        rules: Vec<Rule>,
        delegate: Option<Delegate>,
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
        let mut searched = match old.as_deref().filter(|old| old.epoch == epoch) {
            Some(old) if self.engine.outbox().keeps_times().await? => self.searched_by(old).await?,
            _ => BTreeSet::new(),
        };
        let mut before = old.map(|old| old.queues).unwrap_or_default();
        let mut queues = BTreeMap::new();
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
        searched.retain(|coverage| queues.values().any(|queue| *queue == coverage.queue));
        before.into_values().for_each(|queue| self.close_queue(queue));
        let to = Vec::from_iter(names).join(", ");
        let at = site.url().unwrap_or("this gateway");
        self.note(format!("bucket {} replicates to {to} at {at}", bucket.address));
        bucket.replication =
            Some(Replication { role, site, rules, queues, epoch, searched, delegate }.into());
        self.save_bucket(bucket.clone()).await?;
        self.bind_overhead(&bucket).await
    }

    async fn searched_by(&self, setup: &Replication) -> Result<BTreeSet<Coverage>> {
        let mut searched = setup.searched.clone();
        for (name, &queue) in &setup.queues {
            if !self.engine.outbox().is_copying_existing(queue).await? {
                let rules =
                    setup.rules.iter().filter(|rule| rule.enabled && rule.existing && rule.bucket == *name);
                searched.extend(rules.map(|rule| Coverage {
                    queue,
                    prefix: rule.prefix.clone(),
                    tags: rule.tags.clone(),
                }));
            }
        }
        Ok(searched.into_iter().take(bounds::REPLICATION_RULES).collect())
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

    /// Queues those of the next `width` current objects that `queue` lacks. Answers how far it came, or `None`
    /// at the end. A replica that earlier rules have covered stays: its own site may have deleted it since.
    pub(crate) async fn copy_existing(
        &mut self,
        queue: QueueId,
        after: &[u8],
        width: usize,
    ) -> Result<Option<Key>> {
        let record = self.get_shared::<Queue>(&keys::queue(queue)).await?;
        let Some(Queue::Replication { source }) = record.as_deref() else { return Ok(None) };
        let Some(bucket) = self.bucket(source).await? else { return Ok(None) };
        let Some(setup) = &bucket.replication else { return Ok(None) };
        let lacks = |key: &str, object: &Object| {
            let is_sent = |ticket: Ticket| ticket.epoch == setup.epoch && ticket.position.is_some();
            let is_served = |coverage: &Coverage| coverage.has(queue, key, &object.attributes.tags);
            let is_settled = object.trail.ticket(queue).is_some_and(is_sent)
                || (object.trail.replica && setup.searched.iter().any(is_served));
            !object.is_delete_marker()
                && !is_settled
                && setup.rule_for(queue, key, &object.attributes.tags).is_some_and(|rule| rule.existing)
        };
        let rest = keys::heads(bucket.id).range().after(Some(Key::from_bytes(after)));
        let mut reached = None;
        for (place, seen) in self.scan::<ObjectHead>(&rest, width).await? {
            let (_, key) = keys::object_of(place.as_bytes())?;
            if lacks(&key, &seen.current)
                && let Some(mut head) =
                    self.get::<ObjectHead>(&place).await?.filter(|head| lacks(&key, &head.current))
            {
                let task = OutboxTask::Copy { version: head.current.sequence, as_of: head.current.written() };
                self.send_version(&bucket, queue, &key, &mut head.current, task).await?;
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
