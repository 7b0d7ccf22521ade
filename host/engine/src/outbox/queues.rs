//! The queues: adding to them, reading them, and recording what became of their parcels.

use std::ops::ControlFlow::Break;
use std::sync::Arc;

use weirgate_model::notification::Topic;
use weirgate_model::outbox::{Errand, Parcel, Queue, QueueId, QueueStatus, Shelf, Trouble};
use weirgate_model::replication::Ticket;
use weirgate_model::{Bucket, Change, Tally, Timestamp, UserId};
use weirgate_store::{Key, KeyReader, Space};

use super::Outbox;
use crate::{Error, Result, Txn, keys};

/// Ahead of every other parcel.
const FRONT: u64 = 0;

/// The oldest parcel is among this many of a shelf's first.
const LOOK_AHEAD: usize = 64;

/// A parcel with its place.
#[derive(Debug, Clone)]
pub struct Queued {
    pub shelf: Shelf,
    pub position: u64,
    pub key: String,
    pub parcel: Parcel,
}

impl Queued {
    fn place(&self, queue: QueueId) -> Key {
        keys::parcel(queue, self.shelf, self.position, &self.key)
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

/// What became of some parcels of one queue.
#[derive(Debug, Default)]
pub struct Settlement {
    pub done: Vec<Queued>,
    pub refused: Vec<Queued>,
    /// The last failure, of either these or the destination as a whole.
    pub trouble: Option<String>,
    /// Something has really arrived, so an earlier failure is over.
    pub reached: bool,
}

impl Outbox<'_> {
    /// The queues that hold something, each with its first shelf that does.
    pub async fn occupied_queues(self) -> Result<Vec<(QueueId, Shelf)>> {
        let (mut rest, mut queues) = (Key::new(Space::Outbox).range(), Vec::new());
        loop {
            let mut first = None;
            let mut note = |key: &[u8], _: &[u8]| {
                let mut fields = KeyReader::new(key);
                first = Some((QueueId(fields.number()?), fields.number()?));
                Ok(Break(()))
            };
            self.engine.metadata.scan(&rest, 1, &mut note).await?;
            let Some((queue, shelf)) = first else { return Ok(queues) };
            queues.push((queue, if shelf == Shelf::Ready as u64 { Shelf::Ready } else { Shelf::Refused }));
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

    /// A page of a shelf, in order.
    pub async fn entries(
        self,
        queue: QueueId,
        shelf: Shelf,
        after: Option<&Queued>,
        limit: usize,
    ) -> Result<Vec<Queued>> {
        let range = keys::shelf(queue, shelf).range().after(after.map(|last| last.place(queue)));
        let queued = |(place, parcel): (Key, Parcel)| {
            let mut fields = KeyReader::new(place.as_bytes());
            let (_queue, _shelf, position) = (fields.number()?, fields.number()?, fields.number()?);
            Ok(Queued { shelf, position, key: fields.text()?.into_owned(), parcel })
        };
        self.engine.metadata.records(&range, limit).await?.into_iter().map(queued).collect()
    }

    /// Queues an errand ahead of all others. It replaces one that was put there for the same key.
    pub async fn queue_first(self, queue: QueueId, key: &str, errand: Errand) -> Result<Queued> {
        let parcel = Parcel { queued: self.engine.now(), errand, charged_to: None };
        let queued = Queued { shelf: Shelf::Ready, position: FRONT, key: key.into(), parcel };
        let first = &queued;
        self.engine
            .begin()
            .transact(|txn| {
                Box::pin(async move {
                    if txn.is_open(queue).await? {
                        if let Some(parcel) = txn.get(&first.place(queue)).await? {
                            txn.take_parcel(queue, &Queued { parcel, ..first.clone() }).await?;
                        }
                        txn.shelve(queue, Shelf::Ready, FRONT, key, &first.parcel);
                    }
                    Ok::<_, Error>(())
                })
            })
            .await?;
        Ok(queued)
    }

    /// Deletes the parcels that have arrived, and moves those that were refused aside for a later try.
    pub async fn record_outcome(self, queue: QueueId, settlement: &Settlement) -> Result<()> {
        self.engine
            .begin()
            .transact(|txn| {
                Box::pin(async move {
                    if !txn.is_open(queue).await? {
                        return Ok(());
                    }
                    let mut refused = txn.count(queue, Shelf::Refused).await?;
                    for queued in &settlement.done {
                        let was_there = txn.take_parcel(queue, queued).await?;
                        refused =
                            refused.saturating_sub((was_there && queued.shelf == Shelf::Refused).into());
                    }
                    for queued in settlement.refused.iter().filter(|queued| queued.shelf == Shelf::Ready) {
                        if txn.take_parcel(queue, queued).await? {
                            txn.shelve(queue, Shelf::Refused, queued.position, &queued.key, &queued.parcel);
                        }
                    }
                    let trouble = keys::trouble(queue);
                    if let Some(message) = settlement.trouble.clone() {
                        txn.put(trouble, &Trouble { time: self.engine.now(), message });
                    } else if refused == 0 && txn.peek::<Trouble>(&trouble).await?.is_some() {
                        let drained = txn.count(queue, Shelf::Ready).await? <= settlement.done.len() as u64;
                        if settlement.reached || drained {
                            txn.delete(trouble);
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
            for (place, parcel) in
                txn.get_all::<Parcel>(page.into_iter().map(|(place, ())| place).collect()).await?
            {
                let mut fields = KeyReader::new(place.as_bytes());
                let (_queue, _shelf, _position) = (fields.number()?, fields.number()?, fields.number()?);
                let key = fields.text()?;
                parcel.iter().for_each(|parcel| txn.count_parcel(&key, parcel, -1));
                txn.delete(place.clone());
            }
            txn.try_commit().await?;
        }
        Ok(())
    }

    pub async fn queue_status(self, queue: QueueId) -> Result<QueueStatus> {
        let (txn, mut oldest) = (self.engine.begin(), Vec::new());
        for shelf in [Shelf::Ready, Shelf::Refused] {
            let first = self.entries(queue, shelf, None, LOOK_AHEAD).await?;
            oldest.extend(first.iter().map(|queued| queued.parcel.queued));
        }
        let mut ready = txn.count(queue, Shelf::Ready).await?;
        let refused = txn.count(queue, Shelf::Refused).await?;
        if ready + refused == 0 {
            // A new parcel may have taken a refused one's place between the two reads.
            ready = txn.count(queue, Shelf::Ready).await?;
        }
        Ok(QueueStatus {
            backlog: ready + refused,
            refused,
            oldest: oldest.into_iter().min(),
            trouble: txn.peek(&keys::trouble(queue)).await?.filter(|_| ready + refused > 0),
        })
    }
}

impl Txn {
    pub(super) async fn open_queue(&mut self, record: &Queue) -> Result<QueueId> {
        let queue = QueueId(self.engine.new_id().await?);
        self.put(keys::queue(queue), record);
        Ok(queue)
    }

    /// Its parcels are left for [`Outbox::discard_queue`](crate::Outbox::discard_queue).
    pub(super) fn close_queue(&mut self, queue: QueueId) {
        let counts = [Shelf::Ready, Shelf::Refused].map(|shelf| keys::shelf_tally(queue, shelf));
        [keys::queue(queue), keys::trouble(queue)].into_iter().chain(counts).for_each(|key| self.delete(key));
    }

    /// Answers with the parcel's position.
    pub(super) async fn enqueue(
        &mut self,
        bucket: &Bucket,
        queue: QueueId,
        key: &str,
        errand: Errand,
    ) -> Result<u64> {
        self.enqueue_as_of(bucket, queue, key, errand, self.engine.now()).await
    }

    pub(super) async fn enqueue_as_of(
        &mut self,
        bucket: &Bucket,
        queue: QueueId,
        key: &str,
        errand: Errand,
        queued: Timestamp,
    ) -> Result<u64> {
        let position = self.engine.new_id().await?;
        let parcel = self.parcel(bucket, queued, errand).await?;
        self.shelve(queue, Shelf::Ready, position, key, &parcel);
        Ok(position)
    }

    /// Queues what is known to fail, so that it counts as refused at once.
    pub(super) async fn enqueue_refused(
        &mut self,
        bucket: &Bucket,
        queue: QueueId,
        key: &str,
        errand: Errand,
        message: String,
    ) -> Result<u64> {
        let (position, time) = (self.engine.new_id().await?, self.engine.now());
        let parcel = self.parcel(bucket, time, errand).await?;
        self.shelve(queue, Shelf::Refused, position, key, &parcel);
        self.put(keys::trouble(queue), &Trouble { time, message });
        Ok(position)
    }

    async fn parcel(&self, bucket: &Bucket, queued: Timestamp, errand: Errand) -> Result<Parcel> {
        let charged_to = (self.engine.format_in_use().await? >= 2).then(|| (bucket.owner.clone(), bucket.id));
        Ok(Parcel { queued, errand, charged_to })
    }

    /// The parcel that a ticket names, unless it has been delivered.
    pub(super) async fn parcel_of(&self, key: &str, ticket: Ticket) -> Result<Option<Queued>> {
        // In the order in which a parcel moves, so that it cannot slip between the reads.
        match self.parcel_on(Shelf::Ready, key, ticket).await? {
            None => self.parcel_on(Shelf::Refused, key, ticket).await,
            ready => Ok(ready),
        }
    }

    /// Drops a refused parcel that has become pointless, so that it stops counting before its next try.
    pub(super) async fn withdraw(&mut self, key: &str, ticket: Ticket) -> Result<()> {
        if let Some(refused) = self.parcel_on(Shelf::Refused, key, ticket).await?
            && self.take_parcel(ticket.queue, &refused).await?
        {
            let moved = self.commit.tallies.get(&keys::shelf_tally(ticket.queue, Shelf::Refused));
            let change = moved.map_or(0, |step| step.change.objects);
            if self.count(ticket.queue, Shelf::Refused).await?.saturating_add_signed(change) == 0 {
                self.delete(keys::trouble(ticket.queue));
            }
        }
        Ok(())
    }

    async fn parcel_on(&self, shelf: Shelf, key: &str, ticket: Ticket) -> Result<Option<Queued>> {
        let Some(position) = ticket.position else { return Ok(None) };
        let parcel = self.peek(&keys::parcel(ticket.queue, shelf, position, key)).await?;
        Ok(parcel.map(|parcel| Queued { shelf, position, key: key.into(), parcel }))
    }

    fn shelve(&mut self, queue: QueueId, shelf: Shelf, position: u64, key: &str, parcel: &Parcel) {
        self.put(keys::parcel(queue, shelf, position, key), parcel);
        self.count_parcel(key, parcel, 1);
        self.commit.count(keys::shelf_tally(queue, shelf), Change::object(0));
    }

    /// Answers whether it was there. Another that has taken its place stays.
    async fn take_parcel(&mut self, queue: QueueId, queued: &Queued) -> Result<bool> {
        let found = self.get::<Parcel>(&queued.place(queue)).await?.as_ref() == Some(&queued.parcel);
        if found {
            self.delete(queued.place(queue));
            self.count_parcel(&queued.key, &queued.parcel, -1);
            self.commit.count(keys::shelf_tally(queue, queued.shelf), -Change::object(0));
        }
        Ok(found)
    }

    async fn is_open(&mut self, queue: QueueId) -> Result<bool> {
        Ok(self.get_shared::<Queue>(&keys::queue(queue)).await?.is_some())
    }

    pub(super) async fn count(&self, queue: QueueId, shelf: Shelf) -> Result<u64> {
        Ok(self.peek::<Tally>(&keys::shelf_tally(queue, shelf)).await?.unwrap_or_default().objects)
    }
}
