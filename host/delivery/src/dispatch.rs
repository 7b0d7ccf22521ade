//! Starts a worker for each queue that has entries, unless the queue is backing off after a failure.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;
use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep};
use weirgate_engine::{Destination, Engine, Result};
use weirgate_model::outbox::{QueueId, SubQueue};
use weirgate_model::{UserId, bounds};
use weirgate_net::EgressPolicy;

use crate::context::Context;
use crate::worker::{self, RetryState};

const TICK: Duration = Duration::from_millis(100);

/// Runs until it is dropped. `own_url` is where this gateway reaches itself.
pub fn run(
    engine: Arc<Engine>,
    egress_policy: EgressPolicy,
    region: String,
    own_url: String,
) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        let context = Arc::new(Context { engine, egress_policy, region, own_url });
        let mut dispatcher = Dispatcher {
            context,
            workers: JoinSet::new(),
            running: HashMap::new(),
            last_turns: HashMap::new(),
            slots: HashMap::new(),
        };
        loop {
            let began = Instant::now();
            if let Err(error) = dispatcher.tick().await {
                tracing::warn!(%error, "the outbox cannot be read, and will be tried again");
                sleep(10 * TICK).await;
            }
            // The pause grows with the work, so that polling many queues takes only a small share of one core.
            sleep(TICK.max(20 * began.elapsed()).min(20 * TICK)).await;
        }
    })
}

struct Dispatcher {
    context: Arc<Context>,
    workers: JoinSet<Option<LastTurn>>,
    running: HashMap<Id, QueueId>,
    last_turns: HashMap<QueueId, LastTurn>,
    /// Limits the workers of each user.
    slots: HashMap<UserId, Arc<Semaphore>>,
}

/// How a queue's last turn went, with the configuration that it had.
struct LastTurn {
    destination: Destination,
    retry: RetryState,
}

impl Dispatcher {
    async fn tick(&mut self) -> Result<()> {
        while let Some(ended) = self.workers.try_join_next_with_id() {
            let (id, last) = ended.unwrap_or_else(|panic| (panic.id(), None));
            self.last_turns.extend(self.running.remove(&id).zip(last));
        }
        self.slots.retain(|_, slots| Arc::strong_count(slots) > 1);
        let running: HashSet<_> = self.running.values().copied().collect();
        // A queue that has emptied is forgotten.
        let mut last_turns = std::mem::take(&mut self.last_turns);
        for (queue, first) in self.context.engine.outbox().occupied_queues().await? {
            if !running.contains(&queue) {
                self.start_if_due(queue, first, last_turns.remove(&queue)).await?;
            }
        }
        Ok(())
    }

    async fn start_if_due(&mut self, queue: QueueId, first: SubQueue, last: Option<LastTurn>) -> Result<()> {
        let context = self.context.clone();
        let Some(destination) = context.engine.outbox().destination(queue).await? else {
            self.spawn(queue, async move {
                if let Err(error) = context.engine.outbox().discard_queue(queue).await {
                    tracing::warn!(%error, "a closed queue could not be emptied, and will be tried again");
                    sleep(100 * TICK).await;
                }
                None
            });
            return Ok(());
        };
        // A configuration that has changed is tried at once.
        let mut retry = match last.filter(|last| last.destination == destination) {
            Some(last) if !last.retry.is_due(first) => {
                self.last_turns.insert(queue, last);
                return Ok(());
            }
            last => last.map(|last| last.retry).unwrap_or_default(),
        };
        let slots = self.slots.entry(destination.owner().clone());
        let slots = slots.or_insert_with(|| Semaphore::new(bounds::QUEUE_WORKERS_OF_USER).into()).clone();
        self.spawn(queue, async move {
            let _permit = slots.acquire().await;
            worker::take_turn(&context, queue, &destination, &mut retry, &slots).await;
            Some(LastTurn { destination, retry })
        });
        Ok(())
    }

    fn spawn(&mut self, queue: QueueId, work: impl Future<Output = Option<LastTurn>> + Send + 'static) {
        self.running.insert(self.workers.spawn(work).id(), queue);
    }
}
