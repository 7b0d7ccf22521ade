//! Operation and bandwidth limits. A gateway on its own has all their state in memory, one gate for
//! each user and bucket.

mod gate;
mod shared;
mod stock;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use weirgate_model::{Bucket, BucketId, LimitClass, Limits, User, UserId, bounds};

use crate::{Engine, Error, Result};
pub use gate::Direction;
use gate::Gate;

/// How long a request waits for its turn, and how long at least one that gets none is held.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, PartialEq, Eq, Hash)]
enum Subject {
    User(UserId),
    Bucket(BucketId),
    Anonymous,
}

type SharedGate = Arc<Mutex<Gate>>;

/// Limits that apply to a request, with their revision.
type Limited = (Subject, Limits, u64);

#[derive(Default)]
pub(crate) struct Rates {
    gates: Mutex<HashMap<Subject, SharedGate>>,
    pub shared: shared::Shared,
}

impl Rates {
    fn gate(&self, subject: Subject, limits: Limits, revision: u64, now: Instant) -> SharedGate {
        let new = || Arc::new(Mutex::new(Gate::new(limits, revision, now)));
        let gate = self.gates.lock().entry(subject).or_insert_with(new).clone();
        gate.lock().configure(limits, revision, now);
        gate
    }

    /// Forgets the gates that are as good as new.
    pub fn prune(&self) {
        let now = Instant::now();
        self.gates.lock().retain(|_, gate| Arc::strong_count(gate) > 1 || !gate.lock().is_rested(now));
    }
}

impl Engine {
    /// Takes a token from each of a request's limits, or from none, waiting up to a second for it.
    /// A request that gets none is held for a second, since instant refusals let a flood spin.
    pub async fn admit(
        &self,
        payer: Option<&User>,
        bucket: Option<&Bucket>,
        anonymous: bool,
        class: LimitClass,
    ) -> Result<Shaper> {
        let (defaults, now) = (self.defaults().await?, Instant::now());
        // Gates are always listed, and so locked, in this order.
        let (mut gates, mut limited) = (Vec::new(), Vec::<Limited>::new());
        let mut apply = |subject: Subject, limits, revision| {
            if self.cluster.is_some() {
                limited.push((subject.clone(), limits, revision));
            }
            gates.push(self.rates.gate(subject, limits, revision, now));
        };
        if let Some(user) = payer
            && let Some(limits) = Limits::in_force(user.limits, defaults.limits_for(user))
        {
            apply(Subject::User(user.id.clone()), limits, user.limits_revision);
        }
        if let Some(bucket) = bucket
            && let Some(limits) = Limits::in_force(bucket.limits, defaults.bucket_limits)
        {
            apply(Subject::Bucket(bucket.id), limits, bucket.limits_revision);
        }
        if anonymous && let Some(limits) = Limits::in_force(defaults.anonymous_limits, None) {
            apply(Subject::Anonymous, limits, 0);
        }
        if let Some(cluster) = self.cluster.as_ref().filter(|_| !gates.is_empty()) {
            self.rates.shared.watch_bandwidth(&limited, &gates);
            if cluster.peers() > 0 {
                Box::pin(self.rates.shared.take(&limited, class, cluster.peers() + 1)).await?;
                return Ok(Shaper { gates });
            }
        }
        match take_tokens(&gates, class, now) {
            Ok(turn) if turn > now => sleep_until(turn).await,
            Ok(_) => {}
            Err(hold) => {
                if let Some(Hold { until, _place }) = hold {
                    sleep_until(until).await;
                }
                return Err(Error::SlowDown);
            }
        }
        Ok(Shaper { gates })
    }
}

struct Hold {
    until: Instant,
    _place: Arc<()>,
}

/// The request's turn; or, when that is too far off, a place among the held if one is free.
fn take_tokens(gates: &[SharedGate], class: LimitClass, now: Instant) -> Result<Instant, Option<Hold>> {
    let mut locked: Vec<_> = gates.iter().map(|gate| gate.lock()).collect();
    let Some(slowest) = locked.iter_mut().max_by_key(|gate| gate.turn(class, now)) else { return Ok(now) };
    let turn = slowest.turn(class, now);
    if turn > now + PATIENCE {
        let has_room = Arc::strong_count(&slowest.held) <= bounds::HELD_REQUESTS;
        return Err(
            has_room.then(|| Hold { until: slowest.hold(now + PATIENCE), _place: slowest.held.clone() })
        );
    }
    locked.iter_mut().for_each(|gate| gate.take(class, now));
    Ok(turn)
}

/// Paces the bodies of one request, at rates that it shares with all others of its user and bucket.
#[derive(Clone, Default)]
pub struct Shaper {
    gates: Vec<SharedGate>,
}

impl Shaper {
    /// Books some of `bytes`: how many, and when they may move. `None` if there is no limit.
    pub fn book(&self, direction: Direction, bytes: usize) -> Option<(usize, Instant)> {
        let piece = |gate: &SharedGate| gate.lock().piece(direction, Arc::strong_count(gate));
        let bytes = self.gates.iter().filter_map(piece).min()?.min(bytes);
        let now = Instant::now();
        Some((bytes, self.gates.iter().map(|gate| gate.lock().book(direction, bytes, now)).max()?))
    }
}
