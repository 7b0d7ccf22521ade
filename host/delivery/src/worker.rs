//! The worker of one queue. It sends several keys at once, but the entries of one key in order: the next is
//! not sent until the store has recorded that the previous one was delivered.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};
use weirgate_engine::{DeliveryOutcome, Destination, Queued, Result};
use weirgate_model::bounds;
use weirgate_model::outbox::{QueueId, SubQueue};

use crate::context::Context;
use crate::outcome::{Fault, Outcome};
use crate::sender::Sender;

/// How many keys are sent at once.
const CONCURRENCY: usize = bounds::QUEUE_CONCURRENT_KEYS;
/// The same while those are stalled. One more key is then started in each `STALL`, from the front and the
/// back of the queue in turn.
const STALLED_CONCURRENCY: usize = bounds::QUEUE_STALLED_KEYS;
const STALL: Duration = Duration::from_secs(1);
/// How many entries are read at once from each of the ready and the retry queue.
const PAGE: usize = 256;
/// Deliveries are recorded, and the queue is read again, at least this often.
const ROUND: Duration = Duration::from_millis(50);
/// How long connections are kept for a queue that is empty.
const LINGER: Duration = Duration::from_secs(5);
/// After this long a worker stops, if other queues of its owner are waiting.
const TURN: Duration = Duration::from_secs(bounds::QUEUE_TURN_SECONDS);

/// A pass over the retry queue that changes nothing records its last error this often.
const QUIET: Duration = Duration::from_secs(1);

const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(15);
const LONGEST_BACKOFF_FOR_REFUSED: Duration = Duration::from_secs(300);

#[derive(Default)]
struct Backoff {
    pause: Duration,
    until: Option<Instant>,
}

impl Backoff {
    fn lengthen(&mut self, longest: Duration) {
        self.pause = (self.pause * 2).clamp(FIRST_BACKOFF, longest);
        self.until = Some(Instant::now() + self.pause);
    }

    fn is_over(&self) -> bool {
        self.until.is_none_or(|until| until <= Instant::now())
    }
}

/// What is remembered between a queue's turns. Losing it costs only an early retry.
#[derive(Default)]
pub struct RetryState {
    down: Backoff,
    /// Between passes over the retry queue.
    refused: Backoff,
    /// The last entry that the current pass over the retry queue has taken.
    retried: Option<Queued>,
    /// The hashes of keys whose last try failed, with the number of that failure. They go to the back, in
    /// case the fault lies with them.
    failed: HashMap<u64, u64>,
    hasher: RandomState,
    failures: u64,
    /// Looking beyond the first page takes a small share of the time, however long the queue is.
    next_look_ahead: Option<Instant>,
    logged: Option<String>,
}

impl RetryState {
    /// `first` is the ready queue if that has entries, and otherwise the retry queue.
    pub fn is_due(&self, first: SubQueue) -> bool {
        self.down.is_over() && (first == SubQueue::Ready || self.refused.is_over())
    }

    fn last_failure(&self, key: &str) -> Option<u64> {
        self.failed.get(&self.hasher.hash_one(key)).copied()
    }
}

/// Works the queue until it is empty, fails or has to yield. `slots` limits the workers of the queue's owner.
pub async fn take_turn(
    context: &Arc<Context>,
    queue: QueueId,
    destination: &Destination,
    retry: &mut RetryState,
    slots: &Semaphore,
) {
    let mut worker = Worker {
        context,
        queue,
        destination,
        retry,
        in_flight: JoinSet::new(),
        busy: HashMap::new(),
        finished: Vec::new(),
        delivery_outcome: DeliveryOutcome::default(),
        is_down: false,
        takes_from_back: false,
        turned: Instant::now(),
        flushed: None,
    };
    if let Err(error) = worker.work(slots).await {
        tracing::warn!(%error, "a queue cannot be worked, and will be tried again");
        worker.back_off();
    }
}

struct Worker<'a> {
    context: &'a Arc<Context>,
    queue: QueueId,
    destination: &'a Destination,
    retry: &'a mut RetryState,
    in_flight: JoinSet<Batch>,
    /// The keys that are in flight, or finished but not yet recorded, each with the time when it was started.
    busy: HashMap<String, Instant>,
    finished: Vec<String>,
    delivery_outcome: DeliveryOutcome,
    is_down: bool,
    /// While keys are stalled: which end of the queue the next key comes from, and when that last changed.
    takes_from_back: bool,
    turned: Instant,
    flushed: Option<Instant>,
}

/// The outcomes of some entries of one key.
type Batch = Vec<(Queued, Result<Outcome, Fault>)>;

/// Sends the entries of one key in order. It stops after the first ready entry that was sent or that failed.
async fn send_batch(context: Arc<Context>, sender: Arc<Sender>, entries: Vec<Queued>) -> Batch {
    let mut batch = Vec::new();
    for queued in entries {
        let outcome = if context.engine.cluster().is_worker() {
            sender.send(&queued).await
        } else {
            Err(Fault::Down("another gateway has taken over".into()))
        };
        let goes_on = match outcome {
            Ok(Outcome::Obsolete) => true,
            Ok(Outcome::Sent) | Err(Fault::Refused(_)) => queued.sub_queue == SubQueue::Refused,
            Err(Fault::Down(_)) => false,
        };
        batch.push((queued, outcome));
        if !goes_on {
            break;
        }
    }
    batch
}

impl Worker<'_> {
    async fn work(&mut self, slots: &Semaphore) -> Result<()> {
        let sender = match Sender::open(self.context, self.queue, self.destination).await {
            Ok(sender) => Arc::new(sender),
            Err(fault) => {
                self.record_error(&fault);
                self.back_off();
                return self.flush().await;
            }
        };
        let began = Instant::now();
        let mut active = Instant::now();
        loop {
            // A long transfer keeps the worker running, so the backoff after a failure may also end here.
            self.is_down &= self.in_flight.is_empty() || !self.retry.down.is_over();
            let is_contended = slots.available_permits() == 0;
            let is_ending = self.is_down || (is_contended && began.elapsed() > TURN);
            let can_start = !is_ending && self.has_free_slot(&sender);
            let waiting = if can_start { self.next_entries().await? } else { Vec::new() };
            // This check follows the read, so that no entry meant for a new endpoint goes to the old one.
            if self.context.engine.outbox().destination(self.queue).await?.as_ref() != Some(self.destination)
            {
                break;
            }
            if !waiting.is_empty() || !self.in_flight.is_empty() {
                self.round(&sender, waiting).await?;
                active = Instant::now();
            } else if is_ending || is_contended || active.elapsed() > LINGER {
                break;
            } else {
                sleep_until(Instant::now() + ROUND).await;
            }
        }
        Ok(())
    }

    /// Stalled keys raise the limit, so that they cannot block the queue. A large body that is still moving
    /// does not.
    fn has_free_slot(&self, sender: &Sender) -> bool {
        let is_streaming = sender.last_streamed().is_some_and(|time| time.elapsed() < STALL);
        let stalled = self.busy.values().filter(|started| !is_streaming && started.elapsed() > STALL).count();
        self.in_flight.len() < (stalled + 1).clamp(CONCURRENCY, STALLED_CONCURRENCY)
    }

    /// The entries to send next, grouped by key and oldest first, for the keys that are not busy.
    async fn next_entries(&mut self) -> Result<Vec<Vec<Queued>>> {
        let engine = &self.context.engine;
        let retry = &mut *self.retry;
        let mut page = Vec::new();
        let is_stalled = self.in_flight.len() >= CONCURRENCY;
        if retry.refused.is_over() && !is_stalled {
            // Take no more than can start now, so that the pass skips no entry and leaves slots for new ones.
            let free = (CONCURRENCY - self.in_flight.len()).div_ceil(2);
            page =
                engine.outbox().entries(self.queue, SubQueue::Refused, retry.retried.as_ref(), free).await?;
            match (page.is_empty(), retry.retried.take_if(|_| page.is_empty())) {
                (true, Some(_)) => retry.refused.lengthen(LONGEST_BACKOFF_FOR_REFUSED),
                (true, None) => retry.refused = Backoff::default(),
                (false, _) => {}
            }
            page.truncate(page.iter().take_while(|queued| !self.busy.contains_key(&queued.key)).count());
            retry.retried = page.last().cloned().or(retry.retried.take());
        }
        let ready = engine.outbox().entries(self.queue, SubQueue::Ready, None, PAGE).await?;
        let is_fresh = |key: &&String| !self.busy.contains_key(*key) && retry.last_failure(key).is_none();
        let fresh: HashSet<_> = ready.iter().map(|queued| &queued.key).filter(is_fresh).collect();
        let is_failing = is_stalled || !retry.down.pause.is_zero();
        let looks_ahead = ready.len() == PAGE
            && (fresh.len() < CONCURRENCY || is_failing)
            && retry.next_look_ahead.is_none_or(|time| time <= Instant::now());
        let first: HashSet<_> =
            ready.iter().filter(|_| looks_ahead).map(|queued| queued.key.clone()).collect();
        page.extend(ready);
        if looks_ahead {
            let further = self.look_ahead(is_failing).await?;
            page.extend(further.into_iter().filter(|queued| !first.contains(&queued.key)));
        }
        let mut groups = Vec::<Vec<Queued>>::new();
        let mut places = HashMap::new();
        for queued in page.into_iter().filter(|queued| !self.busy.contains_key(&queued.key)) {
            let place = *places.entry(queued.key.clone()).or_insert(groups.len());
            match groups.get_mut(place) {
                Some(group) => group.push(queued),
                None => groups.push(vec![queued]),
            }
        }
        if self.turned.elapsed() > STALL {
            self.takes_from_back = !self.takes_from_back;
            self.turned = Instant::now();
        }
        if is_stalled && self.takes_from_back {
            groups.reverse();
        } else if is_failing
            && !is_stalled
            && let Some(newest) = groups.iter().rposition(|group| self.rank(group).is_none())
        {
            // The newest key is the likeliest to differ from those that have failed.
            groups[..=newest].rotate_right(1);
        }
        groups.sort_by_key(|group| self.rank(group));
        Ok(groups)
    }

    fn rank(&self, group: &[Queued]) -> Option<u64> {
        self.retry.last_failure(&group[0].key).filter(|_| group[0].sub_queue == SubQueue::Ready)
    }

    /// The first entries of keys anywhere in the queue, for when its first page is taken up by keys that are
    /// slow or fail. With `to_the_end` it goes on to the newest of them.
    async fn look_ahead(&mut self, to_the_end: bool) -> Result<Vec<Queued>> {
        let engine = &self.context.engine;
        let retry = &mut *self.retry;
        let began = Instant::now();
        // The pages are not a snapshot. But if an entry is below this id, all earlier entries of its key are
        // committed.
        let horizon = engine.new_id().await?;
        let mut seen = HashSet::new();
        let mut found = Vec::new();
        let mut failing = Vec::new();
        let mut after = None;
        while seen.len() < bounds::QUEUE_LOOK_AHEAD_KEYS && (to_the_end || found.len() < PAGE) {
            let mut page = engine.outbox().entries(self.queue, SubQueue::Ready, after.as_ref(), PAGE).await?;
            page.retain(|queued| queued.position < horizon);
            let Some(last) = page.last() else { break };
            after = Some(last.clone());
            for queued in page.into_iter().filter(|queued| seen.insert(retry.hasher.hash_one(&queued.key))) {
                if retry.last_failure(&queued.key).is_some() {
                    failing.push(queued);
                } else {
                    found.truncate(PAGE - 1);
                    found.push(queued);
                }
            }
            failing.sort_by_key(|queued| retry.last_failure(&queued.key));
            failing.truncate(CONCURRENCY);
            tokio::task::yield_now().await;
        }
        retry.next_look_ahead = Some(Instant::now() + 10 * began.elapsed());
        found.extend(failing);
        Ok(found)
    }

    /// Sends as much of `waiting` as fits in one round. A batch that takes longer stays in flight.
    async fn round(&mut self, sender: &Arc<Sender>, waiting: Vec<Vec<Queued>>) -> Result<()> {
        let mut waiting = waiting.into_iter();
        let end = Instant::now() + ROUND;
        loop {
            while self.has_free_slot(sender)
                && !self.is_down
                && let Some(entries) = waiting.next()
            {
                self.busy.extend(entries.first().map(|first| (first.key.clone(), Instant::now())));
                self.in_flight.spawn(send_batch(self.context.clone(), sender.clone(), entries));
            }
            match timeout_at(end, self.in_flight.join_next()).await {
                Ok(Some(Ok(batch))) => self.record(batch),
                Ok(Some(Err(_))) => {
                    self.record_error(&Fault::Down("the gateway failed; its log has the cause".into()));
                    self.back_off();
                }
                Ok(None) | Err(_) => return self.flush().await,
            }
        }
    }

    fn record(&mut self, batch: Batch) {
        self.finished.extend(batch.first().map(|(queued, _)| queued.key.clone()));
        for (queued, outcome) in batch {
            outcome.as_ref().err().into_iter().for_each(|fault| self.record_error(fault));
            match outcome {
                Ok(delivered) => {
                    if delivered == Outcome::Sent {
                        self.delivery_outcome.reached = true;
                        self.retry.down = Backoff::default();
                    }
                    self.retry.failed.remove(&self.retry.hasher.hash_one(&queued.key));
                    self.delivery_outcome.done.push(queued);
                }
                Err(Fault::Refused(_)) => self.delivery_outcome.refused.push(queued),
                // A failed retry must not pause the entries that are ready.
                Err(Fault::Down(_)) if queued.sub_queue == SubQueue::Refused => {
                    self.retry.refused.lengthen(LONGEST_BACKOFF);
                }
                Err(Fault::Down(_)) => {
                    if self.retry.failed.len() >= bounds::QUEUE_LOOK_AHEAD_KEYS {
                        self.retry.failed.clear();
                    }
                    self.retry.failures += 1;
                    self.retry.failed.insert(self.retry.hasher.hash_one(&queued.key), self.retry.failures);
                    self.back_off();
                }
            }
        }
    }

    fn back_off(&mut self) {
        if !std::mem::replace(&mut self.is_down, true) {
            self.retry.down.lengthen(LONGEST_BACKOFF);
        }
    }

    fn record_error(&mut self, fault: &Fault) {
        let message = fault.message();
        if matches!(fault, Fault::Down(_))
            && self.retry.logged.replace(message.clone()).as_ref() != Some(&message)
        {
            let what = match self.destination {
                Destination::Topic(topic) => format!("the topic {} of {}", topic.name, topic.owner),
                Destination::Replica(source) => format!("the replication of {}", source.address),
            };
            tracing::warn!("{what} is held up: {message}");
        }
        self.delivery_outcome.last_error = Some(message);
    }

    async fn flush(&mut self) -> Result<()> {
        let delivery_outcome = std::mem::take(&mut self.delivery_outcome);
        let moves = !delivery_outcome.done.is_empty()
            || delivery_outcome.refused.iter().any(|each| each.sub_queue == SubQueue::Ready);
        let is_repeat =
            !delivery_outcome.refused.is_empty() && self.flushed.is_some_and(|time| time.elapsed() < QUIET);
        if moves || (delivery_outcome.last_error.is_some() && (self.is_down || !is_repeat)) {
            self.flushed = Some(Instant::now());
            self.context.engine.outbox().record_outcome(self.queue, &delivery_outcome).await?;
        }
        self.finished.drain(..).for_each(|key| _ = self.busy.remove(&key));
        Ok(())
    }
}
