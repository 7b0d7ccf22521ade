//! Gives each queue that holds something its turn, and rests those that fail.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep};
use weirgate_engine::{Destination, Engine, Result};
use weirgate_model::UserId;
use weirgate_model::outbox::{QueueId, Shelf};

use crate::Reach;
use crate::courier::Context;
use crate::lane::{self, History};

const TICK: Duration = Duration::from_millis(100);

/// The most queues of one user that are worked at once. The others take turns with them.
const LANES_PER_OWNER: usize = 32;

/// Runs until it is dropped. `own_url` is where this gateway reaches itself.
pub async fn run(engine: Arc<Engine>, reach: Reach, region: String, own_url: String) {
    let context = Arc::new(Context { engine, reach, region, own_url });
    let mut dispatcher = Dispatcher {
        context,
        lanes: JoinSet::new(),
        running: HashMap::new(),
        resting: HashMap::new(),
        room: HashMap::new(),
    };
    loop {
        let began = Instant::now();
        if let Err(error) = dispatcher.tick().await {
            tracing::warn!(%error, "the outbox cannot be read, and will be tried again");
            sleep(10 * TICK).await;
        }
        // However many queues are waiting, looking at them takes a small share of one core.
        sleep(TICK.max(20 * began.elapsed()).min(20 * TICK)).await;
    }
}

struct Dispatcher {
    context: Arc<Context>,
    lanes: JoinSet<Option<Rest>>,
    running: HashMap<Id, QueueId>,
    resting: HashMap<QueueId, Rest>,
    room: HashMap<UserId, Arc<Semaphore>>,
}

/// How a queue's last turn went, with the configuration that it had.
struct Rest {
    destination: Destination,
    history: History,
}

impl Dispatcher {
    async fn tick(&mut self) -> Result<()> {
        while let Some(ended) = self.lanes.try_join_next_with_id() {
            let (id, rest) = ended.unwrap_or_else(|panic| (panic.id(), None));
            self.resting.extend(self.running.remove(&id).zip(rest));
        }
        self.room.retain(|_, room| Arc::strong_count(room) > 1);
        let running: HashSet<_> = self.running.values().copied().collect();
        // A queue that has emptied is forgotten.
        let mut resting = std::mem::take(&mut self.resting);
        for (queue, first) in self.context.engine.outbox().occupied_queues().await? {
            if !running.contains(&queue) {
                self.look_at(queue, first, resting.remove(&queue)).await?;
            }
        }
        Ok(())
    }

    async fn look_at(&mut self, queue: QueueId, first: Shelf, rest: Option<Rest>) -> Result<()> {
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
        let mut history = match rest.filter(|rest| rest.destination == destination) {
            Some(rest) if !rest.history.is_due(first) => {
                self.resting.insert(queue, rest);
                return Ok(());
            }
            rest => rest.map(|rest| rest.history).unwrap_or_default(),
        };
        let room = self.room.entry(destination.owner().clone());
        let room = room.or_insert_with(|| Semaphore::new(LANES_PER_OWNER).into()).clone();
        self.spawn(queue, async move {
            let _place = room.acquire().await;
            lane::take_turn(&context, queue, &destination, &mut history, &room).await;
            Some(Rest { destination, history })
        });
        Ok(())
    }

    fn spawn(&mut self, queue: QueueId, work: impl Future<Output = Option<Rest>> + Send + 'static) {
        self.running.insert(self.lanes.spawn(work).id(), queue);
    }
}
