//! The queues: adding to them, reading them, and recording what became of their entries.

use std::ops::ControlFlow::Break;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use weirgate_model::notification::Topic;
use weirgate_model::outbox::{LastError, OutboxEntry, OutboxTask, Queue, QueueId, QueueStatus, SubQueue};
use weirgate_model::replication::Ticket;
use weirgate_model::{Bucket, Change, Tally, Timestamp, UserId};
use weirgate_store::{Key, KeyReader, Space};

use super::Outbox;
use crate::{Error, Result, Txn, keys};

/// Ahead of every other entry.
const FRONT: u64 = 0;

/// The oldest entry is among this many of a sub-queue's first.
const LOOK_AHEAD: usize = 64;

/// An entry with its place.
#[derive(Debug, Clone)]
pub struct Queued {
    pub sub_queue: SubQueue,
    pub position: u64,
    pub key: String,
    pub entry: OutboxEntry,
}

impl Queued {
    fn place(&self, queue: QueueId) -> Key {
        keys::outbox_entry(queue, self.sub_queue, self.position, &self.key)
    }
}

/// The configuration that a queue serves, as it is now.
#[derive(Debug, Clone)]
pub enum Destination {
    Topic(Arc<Topic>),
    /// The bucket that is replicated.
    Replica(Arc<Bucket>),
}

impl Destination {
    pub fn owner(&self) -> &UserId {
        match self {
            Self::Topic(topic) => &topic.owner,
            Self::Replica(source) => &source.owner,
        }
    }
}

impl PartialEq for Destination {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Topic(a), Self::Topic(b)) => a == b,
            (Self::Replica(a), Self::Replica(b)) => Arc::ptr_eq(a, b) || a.replication == b.replication,
            _ => false,
        }
    }
}

/// What became of some entries of one queue.
#[derive(Debug, Default)]
pub struct DeliveryOutcome {
    pub done: Vec<Queued>,
    pub refused: Vec<Queued>,
    /// The last failure, of either these or the destination as a whole.
    pub last_error: Option<String>,
    /// Something has really arrived, so an earlier failure is over.
    pub reached: bool,
}

impl Outbox<'_> {
    /// The queues that hold something, each with its first sub-queue that does.
    pub async fn occupied_queues(self) -> Result<Vec<(QueueId, SubQueue)>> {
        let mut rest = Key::new(Space::Outbox).range();
        let mut queues = Vec::new();
        loop {
            let mut first = None;
            let mut note = |key: &[u8], _: &[u8]| {
                let mut fields = KeyReader::new(key);
                first = Some((QueueId(fields.number()?), fields.number()?));
                Ok(Break(()))
            };
            self.engine.metadata.scan(&rest, 1, &mut note).await?;
            let Some((queue, sub_queue)) = first else { return Ok(queues) };
            queues.push((
                queue,
                if sub_queue == SubQueue::Ready as u64 { SubQueue::Ready } else { SubQueue::Refused },
            ));
            rest.start = keys::outbox(queue).past_prefix();
            tokio::task::consume_budget().await;
        }
    }

    /// `None` once the queue has been closed.
    pub async fn destination(self, queue: QueueId) -> Result<Option<Destination>> {
        let mut before = None;
        loop {
            let Some(record) = self.engine.cached::<Queue>(&keys::queue(queue)).await? else {
                return Ok(None);
            };
            let found = match &*record {
                Queue::Topic { owner, name } => {
                    let topic = self.topic(owner, name).await?;
                    topic.filter(|topic| topic.queue == queue).map(Destination::Topic)
                }
                Queue::Replication { source } => {
                    let serves = |bucket: &Arc<Bucket>| {
                        bucket.replication.as_ref().is_some_and(|setup| setup.bucket_of(queue).is_some())
                    };
                    self.engine.buckets().bucket(source).await?.filter(serves).map(Destination::Replica)
                }
            };
            // The bucket may have been renamed between the two reads.
            if found.is_some() || before.replace(record.clone()) == Some(record) {
                return Ok(found);
            }
        }
    }

    /// A page of a sub-queue, in order.
    pub async fn entries(
        self,
        queue: QueueId,
        sub_queue: SubQueue,
        after: Option<&Queued>,
        limit: usize,
    ) -> Result<Vec<Queued>> {
        let range = keys::sub_queue(queue, sub_queue).range().after(after.map(|last| last.place(queue)));
        let queued = |(place, entry): (Key, OutboxEntry)| {
            let mut fields = KeyReader::new(place.as_bytes());
            let _queue = fields.number()?;
            let _sub_queue = fields.number()?;
            let position = fields.number()?;
            Ok(Queued { sub_queue, position, key: fields.text()?.into_owned(), entry })
        };
        self.engine.metadata.records(&range, limit).await?.into_iter().map(queued).collect()
    }

    /// Queues a task ahead of all others. It replaces one that was put there for the same key.
    pub async fn queue_first(self, queue: QueueId, key: &str, task: OutboxTask) -> Result<Queued> {
        let entry = OutboxEntry { queued: self.engine.now(), task, charged_to: None };
        let queued = Queued { sub_queue: SubQueue::Ready, position: FRONT, key: key.into(), entry };
        let first = &queued;
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                if txn.is_open(queue).await? {
                    if let Some(entry) = txn.get(&first.place(queue)).await? {
                        txn.take_entry(queue, &Queued { entry, ..first.clone() }).await?;
                    }
                    txn.add_entry(queue, SubQueue::Ready, FRONT, key, &first.entry);
                }
                Ok::<_, Error>(())
            })
        })
        .await?;
        Ok(queued)
    }

    /// Deletes the entries that have arrived, and moves those that were refused aside for a later try.
    pub async fn record_outcome(self, queue: QueueId, outcome: &DeliveryOutcome) -> Result<()> {
        let txn = self.engine.begin();
        txn.transact(|txn| {
            Box::pin(async move {
                if !txn.is_open(queue).await? {
                    return Ok(());
                }
                let mut refused = txn.count(queue, SubQueue::Refused).await?;
                for queued in &outcome.done {
                    let was_there = txn.take_entry(queue, queued).await?;
                    refused =
                        refused.saturating_sub((was_there && queued.sub_queue == SubQueue::Refused).into());
                }
                for queued in outcome.refused.iter().filter(|queued| queued.sub_queue == SubQueue::Ready) {
                    if txn.take_entry(queue, queued).await? {
                        txn.add_entry(queue, SubQueue::Refused, queued.position, &queued.key, &queued.entry);
                    }
                }
                let last_error = keys::last_error(queue);
                if let Some(message) = outcome.last_error.clone() {
                    txn.put(last_error, &LastError { time: self.engine.now(), message });
                } else if refused == 0 && txn.peek::<LastError>(&last_error).await?.is_some() {
                    let drained = txn.count(queue, SubQueue::Ready).await? <= outcome.done.len() as u64;
                    if outcome.reached || drained {
                        txn.delete(last_error);
                    }
                }
                Ok(())
            })
        })
        .await
    }

    /// Deletes what a closed queue still holds. One that is open is left alone.
    pub async fn discard_queue(self, queue: QueueId) -> Result<()> {
        if self.engine.metadata.get(&keys::queue(queue)).await?.is_some() {
            return Ok(());
        }
        let mut txn = self.engine.begin();
        while let Some(page) = self.engine.begin().next_page::<()>(&mut keys::outbox(queue).range()).await? {
            for (place, entry) in
                txn.get_all::<OutboxEntry>(page.into_iter().map(|(place, ())| place).collect()).await?
            {
                let mut fields = KeyReader::new(place.as_bytes());
                let _queue = fields.number()?;
                let _sub_queue = fields.number()?;
                let _position = fields.number()?;
                let key = fields.text()?;
                entry.iter().for_each(|entry| txn.count_entry(&key, entry, -1));
                txn.delete(place.clone());
            }
            txn.try_commit().await?;
        }
        Ok(())
    }

    pub async fn queue_status(self, queue: QueueId) -> Result<QueueStatus> {
        let txn = self.engine.begin();
        let mut oldest = Vec::new();
        for sub_queue in [SubQueue::Ready, SubQueue::Refused] {
            let first = self.entries(queue, sub_queue, None, LOOK_AHEAD).await?;
            oldest.extend(first.iter().map(|queued| queued.entry.queued));
        }
        let mut ready = txn.count(queue, SubQueue::Ready).await?;
        let refused = txn.count(queue, SubQueue::Refused).await?;
        if ready + refused == 0 {
            // A new entry may have taken a refused one's place between the two reads.
            ready = txn.count(queue, SubQueue::Ready).await?;
        }
        Ok(QueueStatus {
            backlog: ready + refused,
            refused,
            oldest: oldest.into_iter().min(),
            last_error: txn.peek(&keys::last_error(queue)).await?.filter(|_| ready + refused > 0),
        })
    }
}

impl Txn {
    pub(super) async fn open_queue(&mut self, record: &Queue) -> Result<QueueId> {
        let queue = QueueId(self.engine.new_id().await?);
        self.put(keys::queue(queue), record);
        Ok(queue)
    }

    /// Its entries are left for [`Outbox::discard_queue`](crate::Outbox::discard_queue).
    pub(super) fn close_queue(&mut self, queue: QueueId) {
        let counts =
            [SubQueue::Ready, SubQueue::Refused].map(|sub_queue| keys::sub_queue_tally(queue, sub_queue));
        [keys::queue(queue), keys::last_error(queue)]
            .into_iter()
            .chain(counts)
            .for_each(|key| self.delete(key));
    }

    /// Answers with the entry's position.
    pub(super) async fn enqueue(
        &mut self,
        bucket: &Bucket,
        queue: QueueId,
        key: &str,
        task: OutboxTask,
    ) -> Result<u64> {
        self.enqueue_as_of(bucket, queue, key, task, self.engine.now()).await
    }

    pub(super) async fn enqueue_as_of(
        &mut self,
        bucket: &Bucket,
        queue: QueueId,
        key: &str,
        task: OutboxTask,
        queued: Timestamp,
    ) -> Result<u64> {
        let position = self.engine.new_id().await?;
        let entry = self.new_entry(bucket, queued, task).await?;
        self.add_entry(queue, SubQueue::Ready, position, key, &entry);
        Ok(position)
    }

    /// Queues what is known to fail, so that it counts as refused at once.
    pub(super) async fn enqueue_refused(
        &mut self,
        bucket: &Bucket,
        queue: QueueId,
        key: &str,
        task: OutboxTask,
        message: String,
    ) -> Result<u64> {
        let position = self.engine.new_id().await?;
        let time = self.engine.now();
        let entry = self.new_entry(bucket, time, task).await?;
        self.add_entry(queue, SubQueue::Refused, position, key, &entry);
        self.put(keys::last_error(queue), &LastError { time, message });
        Ok(position)
    }

    async fn new_entry(&self, bucket: &Bucket, queued: Timestamp, task: OutboxTask) -> Result<OutboxEntry> {
        let charged_to =
            (self.engine.format().in_use().await? >= 2).then(|| (bucket.owner.clone(), bucket.id));
        Ok(OutboxEntry { queued, task, charged_to })
    }

    /// The entry that a ticket names, unless it has been delivered.
    pub(super) async fn entry_of(&self, key: &str, ticket: Ticket) -> Result<Option<Queued>> {
        // In the order in which an entry moves, so that it cannot slip between the reads.
        match self.entry_in(SubQueue::Ready, key, ticket).await? {
            None => self.entry_in(SubQueue::Refused, key, ticket).await,
            ready => Ok(ready),
        }
    }

    /// Drops a refused entry that has become pointless, so that it stops counting before its next try.
    pub(super) fn withdraw<'f>(&'f mut self, key: &'f str, ticket: Ticket) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            if let Some(refused) = self.entry_in(SubQueue::Refused, key, ticket).await?
                && self.take_entry(ticket.queue, &refused).await?
            {
                let moved = self.commit.tallies.get(&keys::sub_queue_tally(ticket.queue, SubQueue::Refused));
                let change = moved.map_or(0, |step| step.change.objects);
                if self.count(ticket.queue, SubQueue::Refused).await?.saturating_add_signed(change) == 0 {
                    self.delete(keys::last_error(ticket.queue));
                }
            }
            Ok(())
        })
    }

    async fn entry_in(&self, sub_queue: SubQueue, key: &str, ticket: Ticket) -> Result<Option<Queued>> {
        let Some(position) = ticket.position else { return Ok(None) };
        let entry = self.peek(&keys::outbox_entry(ticket.queue, sub_queue, position, key)).await?;
        Ok(entry.map(|entry| Queued { sub_queue, position, key: key.into(), entry }))
    }

    fn add_entry(
        &mut self,
        queue: QueueId,
        sub_queue: SubQueue,
        position: u64,
        key: &str,
        entry: &OutboxEntry,
    ) {
        self.put(keys::outbox_entry(queue, sub_queue, position, key), entry);
        self.count_entry(key, entry, 1);
        self.commit.count(keys::sub_queue_tally(queue, sub_queue), Change::object(0));
    }

    /// Answers whether it was there. Another that has taken its place stays.
    async fn take_entry(&mut self, queue: QueueId, queued: &Queued) -> Result<bool> {
        let found = self.get::<OutboxEntry>(&queued.place(queue)).await?.as_ref() == Some(&queued.entry);
        if found {
            self.delete(queued.place(queue));
            self.count_entry(&queued.key, &queued.entry, -1);
            self.commit.count(keys::sub_queue_tally(queue, queued.sub_queue), -Change::object(0));
        }
        Ok(found)
    }

    async fn is_open(&mut self, queue: QueueId) -> Result<bool> {
        Ok(self.get_shared::<Queue>(&keys::queue(queue)).await?.is_some())
    }

    pub(super) async fn count(&self, queue: QueueId, sub_queue: SubQueue) -> Result<u64> {
        Ok(self.peek::<Tally>(&keys::sub_queue_tally(queue, sub_queue)).await?.unwrap_or_default().objects)
    }
}
