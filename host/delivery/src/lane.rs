//! One turn at one queue. Several keys travel at once, and the parcels of one key one after another:
//! the next does not leave before the store knows that the last has arrived.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};
use weirgate_engine::{Destination, Queued, Result, Settlement};
use weirgate_model::bounds;
use weirgate_model::outbox::{QueueId, Shelf};

use crate::courier::{Carried, Context, Courier, Fault};

/// Keys on their way at once.
const WIDTH: usize = 8;
/// The same when those have stalled. One more key then leaves in each `STALL`, from the two ends of the queue in turn.
const WIDEST: usize = bounds::QUEUE_STALLED_KEYS;
const STALL: Duration = Duration::from_secs(1);
/// Parcels in memory at once, from each shelf.
const PAGE: usize = 256;
/// What has arrived is recorded, and the queue read again, at least this often.
const ROUND: Duration = Duration::from_millis(50);
/// How long connections are kept for a queue that is empty.
const LINGER: Duration = Duration::from_secs(5);
/// After this a lane makes way, if its owner's other queues are waiting.
const TURN: Duration = Duration::from_secs(10);

/// A pass over refused parcels that changes nothing records its last error this often.
const QUIET: Duration = Duration::from_secs(1);

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
const LONGEST_PAUSE_FOR_REFUSED: Duration = Duration::from_secs(300);

#[derive(Default)]
struct Backoff {
    pause: Duration,
    until: Option<Instant>,
}

impl Backoff {
    fn lengthen(&mut self, longest: Duration) {
        self.pause = (self.pause * 2).clamp(FIRST_PAUSE, longest);
        self.until = Some(Instant::now() + self.pause);
    }

    fn is_over(&self) -> bool {
        self.until.is_none_or(|until| until <= Instant::now())
    }
}

/// What is remembered between a queue's turns. Losing it costs only an early retry.
#[derive(Default)]
pub struct History {
    down: Backoff,
    /// Between passes over the refused parcels.
    refused: Backoff,
    /// How far the present pass has come.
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

impl History {
    /// `first` is the first shelf that holds something.
    pub fn is_due(&self, first: Shelf) -> bool {
        self.down.is_over() && (first == Shelf::Ready || self.refused.is_over())
    }

    fn last_failure(&self, key: &str) -> Option<u64> {
        self.failed.get(&self.hasher.hash_one(key)).copied()
    }
}

/// `room` is what the owner's queues share.
pub async fn take_turn(
    context: &Arc<Context>,
    queue: QueueId,
    destination: &Destination,
    history: &mut History,
    room: &Semaphore,
) {
    let mut lane = Lane {
        context,
        queue,
        destination,
        history,
        travelling: JoinSet::new(),
        busy: HashMap::new(),
        returned: Vec::new(),
        settlement: Settlement::default(),
        is_down: false,
        takes_from_back: false,
        turned: Instant::now(),
        settled: None,
    };
    if let Err(error) = lane.work(room).await {
        tracing::warn!(%error, "a queue cannot be worked, and will be tried again");
        lane.pause();
    }
}

struct Lane<'a> {
    context: &'a Arc<Context>,
    queue: QueueId,
    destination: &'a Destination,
    history: &'a mut History,
    travelling: JoinSet<Trip>,
    /// The keys that are travelling, or have returned and are not yet settled. With when they left.
    busy: HashMap<String, Instant>,
    returned: Vec<String>,
    settlement: Settlement,
    is_down: bool,
    /// While keys hang: which end of the queue the next one comes from, and when that last changed.
    takes_from_back: bool,
    turned: Instant,
    settled: Option<Instant>,
}

/// What became of some parcels of one key.
type Trip = Vec<(Queued, Result<Carried, Fault>)>;

/// Ends with the first ready parcel that was really sent, or failed.
async fn travel(context: Arc<Context>, courier: Arc<Courier>, parcels: Vec<Queued>) -> Trip {
    let mut trip = Vec::new();
    for queued in parcels {
        let outcome = match context.engine.cluster().is_worker() {
            true => courier.carry(&queued).await,
            false => Err(Fault::Down("another gateway has taken over".into())),
        };
        let goes_on = match outcome {
            Ok(Carried::Obsolete) => true,
            Ok(Carried::Sent) | Err(Fault::Refused(_)) => queued.sub_queue == Shelf::Refused,
            Err(Fault::Down(_)) => false,
        };
        trip.push((queued, outcome));
        if !goes_on {
            break;
        }
    }
    trip
}

impl Lane<'_> {
    async fn work(&mut self, room: &Semaphore) -> Result<()> {
        let courier = match Courier::open(self.context, self.queue, self.destination).await {
            Ok(courier) => Arc::new(courier),
            Err(fault) => {
                self.note(&fault);
                self.pause();
                return self.settle().await;
            }
        };
        let (began, mut active) = (Instant::now(), Instant::now());
        loop {
            // A long transfer keeps the lane open, so the pause after a failure is served here.
            self.is_down &= self.travelling.is_empty() || !self.history.down.is_over();
            let is_crowded = room.available_permits() == 0;
            let is_ending = self.is_down || (is_crowded && began.elapsed() > TURN);
            let has_room = !is_ending && self.has_room(&courier);
            let waiting = if has_room { self.next_parcels().await? } else { Vec::new() };
            // After the parcels, so that none that is meant for a new endpoint goes to the old one.
            if self.context.engine.outbox().destination(self.queue).await?.as_ref() != Some(self.destination)
            {
                break;
            }
            if !waiting.is_empty() || !self.travelling.is_empty() {
                self.round(&courier, waiting).await?;
                active = Instant::now();
            } else if is_ending || is_crowded || active.elapsed() > LINGER {
                break;
            } else {
                sleep_until(Instant::now() + ROUND).await;
            }
        }
        Ok(())
    }

    /// Keys that hang cannot take the last place. Those that are only large can.
    fn has_room(&self, courier: &Courier) -> bool {
        let is_streaming = courier.last_streamed().is_some_and(|time| time.elapsed() < STALL);
        let stalled = self.busy.values().filter(|left| !is_streaming && left.elapsed() > STALL).count();
        self.travelling.len() < (stalled + 1).clamp(WIDTH, WIDEST)
    }

    /// By key, oldest first, for the keys that are not busy.
    async fn next_parcels(&mut self) -> Result<Vec<Vec<Queued>>> {
        let (engine, history) = (&self.context.engine, &mut *self.history);
        let mut page = Vec::new();
        let is_stalled = self.travelling.len() >= WIDTH;
        if history.refused.is_over() && !is_stalled {
            // No more than can leave at once, so that the pass skips none and crowds out nothing new.
            let free = (WIDTH - self.travelling.len()).div_ceil(2);
            page =
                engine.outbox().entries(self.queue, Shelf::Refused, history.retried.as_ref(), free).await?;
            match (page.is_empty(), history.retried.take_if(|_| page.is_empty())) {
                (true, Some(_)) => history.refused.lengthen(LONGEST_PAUSE_FOR_REFUSED),
                (true, None) => history.refused = Backoff::default(),
                (false, _) => {}
            }
            page.truncate(page.iter().take_while(|queued| !self.busy.contains_key(&queued.key)).count());
            history.retried = page.last().cloned().or(history.retried.take());
        }
        let ready = engine.outbox().entries(self.queue, Shelf::Ready, None, PAGE).await?;
        let is_fresh = |key: &&String| !self.busy.contains_key(*key) && history.last_failure(key).is_none();
        let fresh: HashSet<_> = ready.iter().map(|queued| &queued.key).filter(is_fresh).collect();
        let is_failing = is_stalled || !history.down.pause.is_zero();
        let looks_ahead = ready.len() == PAGE
            && (fresh.len() < WIDTH || is_failing)
            && history.next_look_ahead.is_none_or(|time| time <= Instant::now());
        let first: HashSet<_> =
            ready.iter().filter(|_| looks_ahead).map(|queued| queued.key.clone()).collect();
        page.extend(ready);
        if looks_ahead {
            let further = self.look_ahead(is_failing).await?;
            page.extend(further.into_iter().filter(|queued| !first.contains(&queued.key)));
        }
        let (mut groups, mut places) = (Vec::<Vec<Queued>>::new(), HashMap::new());
        for queued in page.into_iter().filter(|queued| !self.busy.contains_key(&queued.key)) {
            let place = *places.entry(queued.key.clone()).or_insert(groups.len());
            match groups.get_mut(place) {
                Some(group) => group.push(queued),
                None => groups.push(vec![queued]),
            }
        }
        if self.turned.elapsed() > STALL {
            (self.takes_from_back, self.turned) = (!self.takes_from_back, Instant::now());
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
        self.history.last_failure(&group[0].key).filter(|_| group[0].sub_queue == Shelf::Ready)
    }

    /// The first parcels of keys anywhere in the queue, for when its first page is taken up by keys that are
    /// slow or fail. With `to_the_end` it goes on to the newest of them.
    async fn look_ahead(&mut self, to_the_end: bool) -> Result<Vec<Queued>> {
        let (engine, history, began) = (&self.context.engine, &mut *self.history, Instant::now());
        // The pages are no snapshot. But whatever precedes a parcel below this in its key is committed by now.
        let horizon = engine.new_id().await?;
        let (mut seen, mut found, mut failing, mut after) = (HashSet::new(), Vec::new(), Vec::new(), None);
        while seen.len() < bounds::QUEUE_LOOK_AHEAD_KEYS && (to_the_end || found.len() < PAGE) {
            let mut page = engine.outbox().entries(self.queue, Shelf::Ready, after.as_ref(), PAGE).await?;
            page.retain(|queued| queued.position < horizon);
            let Some(last) = page.last() else { break };
            after = Some(last.clone());
            for queued in page.into_iter().filter(|queued| seen.insert(history.hasher.hash_one(&queued.key)))
            {
                if history.last_failure(&queued.key).is_some() {
                    failing.push(queued);
                } else {
                    found.truncate(PAGE - 1);
                    found.push(queued);
                }
            }
            failing.sort_by_key(|queued| history.last_failure(&queued.key));
            failing.truncate(WIDTH);
            tokio::task::yield_now().await;
        }
        history.next_look_ahead = Some(Instant::now() + 10 * began.elapsed());
        found.extend(failing);
        Ok(found)
    }

    /// Sends what it can of `waiting`. What takes longer than the round travels on.
    async fn round(&mut self, courier: &Arc<Courier>, waiting: Vec<Vec<Queued>>) -> Result<()> {
        let (mut waiting, end) = (waiting.into_iter(), Instant::now() + ROUND);
        loop {
            while self.has_room(courier)
                && !self.is_down
                && let Some(parcels) = waiting.next()
            {
                self.busy.extend(parcels.first().map(|first| (first.key.clone(), Instant::now())));
                self.travelling.spawn(travel(self.context.clone(), courier.clone(), parcels));
            }
            match timeout_at(end, self.travelling.join_next()).await {
                Ok(Some(Ok(trip))) => self.record(trip),
                Ok(Some(Err(_))) => {
                    self.note(&Fault::Down("the gateway failed; its log has the cause".into()));
                    self.pause();
                }
                Ok(None) | Err(_) => return self.settle().await,
            }
        }
    }

    fn record(&mut self, trip: Trip) {
        self.returned.extend(trip.first().map(|(queued, _)| queued.key.clone()));
        for (queued, outcome) in trip {
            outcome.as_ref().err().into_iter().for_each(|fault| self.note(fault));
            match outcome {
                Ok(carried) => {
                    if carried == Carried::Sent {
                        (self.settlement.reached, self.history.down) = (true, Backoff::default());
                    }
                    self.history.failed.remove(&self.history.hasher.hash_one(&queued.key));
                    self.settlement.done.push(queued);
                }
                Err(Fault::Refused(_)) => self.settlement.refused.push(queued),
                // Its failure must not keep stopping the parcels that are ready.
                Err(Fault::Down(_)) if queued.sub_queue == Shelf::Refused => {
                    self.history.refused.lengthen(LONGEST_PAUSE);
                }
                Err(Fault::Down(_)) => {
                    if self.history.failed.len() >= bounds::QUEUE_LOOK_AHEAD_KEYS {
                        self.history.failed.clear();
                    }
                    self.history.failures += 1;
                    self.history
                        .failed
                        .insert(self.history.hasher.hash_one(&queued.key), self.history.failures);
                    self.pause();
                }
            }
        }
    }

    fn pause(&mut self) {
        if !std::mem::replace(&mut self.is_down, true) {
            self.history.down.lengthen(LONGEST_PAUSE);
        }
    }

    fn note(&mut self, fault: &Fault) {
        let message = fault.message();
        if matches!(fault, Fault::Down(_))
            && self.history.logged.replace(message.clone()).as_ref() != Some(&message)
        {
            let what = match self.destination {
                Destination::Topic(topic) => format!("the topic {} of {}", topic.name, topic.owner),
                Destination::Replica(source) => format!("the replication of {}", source.address),
            };
            tracing::warn!("{what} is held up: {message}");
        }
        self.settlement.trouble = Some(message);
    }

    async fn settle(&mut self) -> Result<()> {
        let settlement = std::mem::take(&mut self.settlement);
        let moves = !settlement.done.is_empty()
            || settlement.refused.iter().any(|each| each.sub_queue == Shelf::Ready);
        let is_repeat =
            !settlement.refused.is_empty() && self.settled.is_some_and(|time| time.elapsed() < QUIET);
        if moves || (settlement.trouble.is_some() && (self.is_down || !is_repeat)) {
            self.settled = Some(Instant::now());
            self.context.engine.outbox().record_outcome(self.queue, &settlement).await?;
        }
        self.returned.drain(..).for_each(|key| _ = self.busy.remove(&key));
        Ok(())
    }
}
