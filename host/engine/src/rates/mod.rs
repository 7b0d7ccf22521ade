//! Operation and bandwidth limits. A gateway on its own has all their state in memory, one gate for
//! each user and bucket.

mod gate;
mod setting;
mod shaper;
mod shared;
mod stock;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use weirgate_model::{Bucket, BucketAddress, BucketId, Defaults, LimitClass, Limits, User, UserId, bounds};

use crate::{Engine, Error, Result};
pub use gate::Direction;
use gate::Gate;
pub use setting::{LimitsSetting, Rate};
pub use shaper::Shaper;

/// How long a request waits for its turn, and how long at least one that gets none is held.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, PartialEq, Eq, Hash)]
enum Subject {
    User(UserId),
    Bucket(BucketId, BucketAddress),
    /// The anonymous callers of one customer's buckets, or of none. Those that the customer does not pay for
    /// count apart.
    Anonymous {
        owner: Option<UserId>,
        is_billed: bool,
    },
}

/// Whose limits a request counts against.
#[derive(Clone, Copy, Default)]
pub struct Parties<'a> {
    pub payer: Option<&'a User>,
    /// The bucket that it is billed to.
    pub bucket: Option<&'a Bucket>,
    pub is_anonymous: bool,
    /// The bucket that it names, even if it is refused there.
    pub named: Option<&'a Bucket>,
}

type SharedGate = Arc<Mutex<Gate>>;

/// Limits that apply to a request, with their revision. They are enabled only if they limit something.
type Limited = (Subject, Limits, u64);

#[derive(Default)]
pub(crate) struct Limiter {
    gates: Mutex<HashMap<Subject, SharedGate>>,
    pub shared: shared::Shared,
}

impl Limiter {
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

/// The limits on operations and bandwidth.
#[derive(Clone, Copy)]
pub struct Rates<'a> {
    pub(crate) engine: &'a Engine,
}

impl Rates<'_> {
    /// Takes a token from each of a request's limits, or from none, waiting up to a second for it.
    /// A request that gets none is held for a second, since instant refusals let a flood spin.
    pub async fn admit(self, parties: Parties<'_>, class: LimitClass) -> Result<Shaper> {
        let now = Instant::now();
        let (shaper, limited) = self.shaper_of(parties, now).await?;
        let gates = shaper.gates();
        if let Some(cluster) = self.engine.cluster.as_ref().filter(|_| !gates.is_empty())
            && cluster.peers() > 0
        {
            Box::pin(self.engine.rates.shared.take(&limited, class, cluster.peers() + 1)).await?;
            return Ok(shaper);
        }
        match take_tokens(gates, class, now) {
            Ok(turn) if turn > now => sleep_until(turn).await,
            Ok(_) => {}
            Err(refusal) => {
                if let Some(DelayedRefusal { until, _place }) = refusal {
                    sleep_until(until).await;
                }
                return Err(Error::SlowDown);
            }
        }
        Ok(shaper)
    }

    /// For data that moves in or out of `bucket` with no request of its own, as a copy's or a replica's does.
    pub async fn shaper(self, payer: &UserId, bucket: &Bucket) -> Result<Shaper> {
        let payer = self.engine.accounts().user(payer).await?;
        let parties = Parties { payer: payer.as_deref(), bucket: Some(bucket), ..Parties::default() };
        Ok(self.shaper_of(parties, Instant::now()).await?.0)
    }

    /// In a cluster, also gives the limits that apply.
    async fn shaper_of(self, parties: Parties<'_>, now: Instant) -> Result<(Shaper, Vec<Limited>)> {
        let Parties { payer, bucket, is_anonymous, named } = parties;
        let defaults = self.engine.config().defaults().await?;
        let anonymous = || Subject::Anonymous {
            owner: named.map(|bucket| bucket.owner.clone()),
            is_billed: payer.is_some(),
        };
        // Gates are always listed, and so locked, in this order.
        let subjects = [
            payer.map(|user| of_user(user, &defaults)),
            bucket.map(|bucket| of_bucket(bucket, &defaults)),
            is_anonymous.then(|| of_anonymous(anonymous(), &defaults)),
        ];
        let limited = Vec::from_iter(
            subjects
                .iter()
                .flatten()
                .filter(|(_, limits, _)| self.engine.cluster.is_some() && limits.enabled)
                .cloned(),
        );
        let shaper = Shaper::new(self.rates, subjects, now);
        self.engine.rates.shared.watch_bandwidth(&limited, shaper.gates());
        Ok((shaper, limited))
    }

    /// Brings the limits of running transfers up to date.
    pub async fn update_running_limits(self) -> Result<()> {
        let is_in_use = |(_, gate): &(&Subject, &SharedGate)| Arc::strong_count(gate) > 1;
        let running = Vec::from_iter(
            self.engine.rates.gates.lock().iter().filter(is_in_use).map(|(subject, _)| subject.clone()),
        );
        for subject in running {
            let defaults = self.engine.config().defaults().await?;
            let limited = match &subject {
                Subject::User(id) => {
                    self.engine.accounts().user(id).await?.map(|user| of_user(&user, &defaults))
                }
                Subject::Bucket(_, address) => {
                    self.engine.buckets().bucket(address).await?.map(|bucket| of_bucket(&bucket, &defaults))
                }
                Subject::Anonymous { .. } => Some(of_anonymous(subject.clone(), &defaults)),
            };
            let Some((subject, limits, revision)) = limited else { continue };
            let gate = self.engine.rates.gate(subject.clone(), limits, revision, Instant::now());
            if self.engine.cluster.is_some() {
                self.engine.rates.shared.watch_bandwidth(&[(subject, limits, revision)], &[gate]);
            }
        }
        Ok(())
    }
}

fn of_user(user: &User, defaults: &Defaults) -> Limited {
    let limits = LimitsSetting::of_user(user, defaults).in_force();
    (Subject::User(user.id.clone()), limits, user.limits_revision)
}

fn of_bucket(bucket: &Bucket, defaults: &Defaults) -> Limited {
    let limits = LimitsSetting::of_bucket(bucket, defaults).in_force();
    (Subject::Bucket(bucket.id, bucket.address.clone()), limits, bucket.limits_revision)
}

fn of_anonymous(subject: Subject, defaults: &Defaults) -> Limited {
    (subject, LimitsSetting::alone(defaults.anonymous_limits).in_force(), 0)
}

/// A request over its limit, which is answered only at `until`.
struct DelayedRefusal {
    until: Instant,
    _place: Arc<()>,
}

/// The request's turn; or, when that is too far off, a place among the held if one is free.
fn take_tokens(
    gates: &[SharedGate],
    class: LimitClass,
    now: Instant,
) -> Result<Instant, Option<DelayedRefusal>> {
    let mut locked: Vec<_> = gates.iter().map(|gate| gate.lock()).collect();
    let Some(slowest) = locked.iter_mut().max_by_key(|gate| gate.turn(class, now)) else { return Ok(now) };
    let turn = slowest.turn(class, now);
    if turn > now + PATIENCE {
        let has_room = Arc::strong_count(&slowest.held) <= bounds::HELD_REQUESTS;
        return Err(has_room
            .then(|| DelayedRefusal { until: slowest.hold(now + PATIENCE), _place: slowest.held.clone() }));
    }
    locked.iter_mut().for_each(|gate| gate.take(class, now));
    Ok(turn)
}
