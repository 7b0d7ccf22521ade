//! Operation and bandwidth limits. A gateway on its own has all their state in memory, one token bucket for
//! each user and bucket.

mod lease;
mod setting;
mod shaper;
mod shared;
mod token_bucket;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use weirgate_model::{Bucket, BucketAddress, BucketId, Defaults, LimitClass, Limits, User, UserId, bounds};

use crate::{Engine, Error, Result};
pub use setting::{LimitsSetting, Rate};
pub use shaper::Shaper;
pub use token_bucket::Direction;
use token_bucket::TokenBucket;

/// How long a request waits for its turn, and how long at least one that gets none is held.
const MAX_WAIT: Duration = Duration::from_secs(weirgate_model::bounds::TURN_SECONDS);

#[derive(Clone, PartialEq, Eq, Hash)]
enum Subject {
    User(UserId),
    /// A reseller and all their customers together.
    Reseller(UserId),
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

type SharedTokenBucket = Arc<Mutex<TokenBucket>>;

/// Limits that apply to a request, with their revision. They are enabled only if they limit something.
type Limited = (Subject, Limits, u64);

#[derive(Default)]
pub(crate) struct Limiter {
    token_buckets: Mutex<HashMap<Subject, SharedTokenBucket>>,
    pub shared: shared::Shared,
}

impl Limiter {
    fn token_bucket(
        &self,
        subject: Subject,
        limits: Limits,
        revision: u64,
        now: Instant,
    ) -> SharedTokenBucket {
        let new = || Arc::new(Mutex::new(TokenBucket::new(limits, revision, now)));
        let token_bucket = self.token_buckets.lock().entry(subject).or_insert_with(new).clone();
        token_bucket.lock().configure(limits, revision, now);
        token_bucket
    }

    /// Forgets the token buckets that are as good as new.
    pub fn prune(&self) {
        let now = Instant::now();
        self.token_buckets.lock().retain(|_, token_bucket| {
            Arc::strong_count(token_bucket) > 1 || !token_bucket.lock().is_rested(now)
        });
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
        let token_buckets = shaper.token_buckets();
        if !limited.is_empty() {
            let peers = self.engine.coordination.peers();
            Box::pin(self.engine.rates.shared.take(&limited, class, peers + 1)).await?;
            return Ok(shaper);
        }
        match take_tokens(token_buckets, class, now) {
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

    /// Also gives the limits that apply and that other gateways share.
    async fn shaper_of(self, parties: Parties<'_>, now: Instant) -> Result<(Shaper, Vec<Limited>)> {
        let Parties { payer, bucket, is_anonymous, named } = parties;
        let defaults = self.engine.config().defaults().await?;
        let anonymous = || Subject::Anonymous {
            owner: named.map(|bucket| bucket.owner.clone()),
            is_billed: payer.is_some(),
        };
        let reseller = match payer {
            Some(payer) => self.engine.accounts().reseller(payer).await?,
            None => None,
        };
        // Token buckets are always listed, and so locked, in this order.
        let subjects = [
            reseller.map(|reseller| of_reseller(&reseller, &defaults)),
            payer.filter(|user| !user.is_reseller).map(|user| of_user(user, &defaults)),
            bucket.map(|bucket| of_bucket(bucket, &defaults)),
            is_anonymous.then(|| of_anonymous(anonymous(), &defaults)),
        ];
        let has_peers = self.engine.coordination.peers() > 0;
        let is_shared = |(_, limits, _): &&Limited| has_peers && limits.enabled;
        let limited = Vec::from_iter(subjects.iter().flatten().filter(is_shared).cloned());
        let shaper = Shaper::new(&self.engine.rates, subjects, now);
        self.engine.rates.shared.watch_bandwidth(&limited, shaper.token_buckets());
        Ok((shaper, limited))
    }

    /// Brings the limits of running transfers up to date.
    pub async fn update_running_limits(self) -> Result<()> {
        let is_in_use =
            |(_, token_bucket): &(&Subject, &SharedTokenBucket)| Arc::strong_count(token_bucket) > 1;
        let running = Vec::from_iter(
            self.engine
                .rates
                .token_buckets
                .lock()
                .iter()
                .filter(is_in_use)
                .map(|(subject, _)| subject.clone()),
        );
        for subject in running {
            let defaults = self.engine.config().defaults().await?;
            let limited = match &subject {
                Subject::User(id) => {
                    self.engine.accounts().user(id).await?.map(|user| of_user(&user, &defaults))
                }
                Subject::Reseller(id) => {
                    self.engine.accounts().user(id).await?.map(|user| of_reseller(&user, &defaults))
                }
                Subject::Bucket(_, address) => {
                    self.engine.buckets().bucket(address).await?.map(|bucket| of_bucket(&bucket, &defaults))
                }
                Subject::Anonymous { .. } => Some(of_anonymous(subject.clone(), &defaults)),
            };
            let Some((subject, limits, revision)) = limited else { continue };
            let token_bucket =
                self.engine.rates.token_bucket(subject.clone(), limits, revision, Instant::now());
            if self.engine.coordination.peers() > 0 {
                self.engine.rates.shared.watch_bandwidth(&[(subject, limits, revision)], &[token_bucket]);
            }
        }
        Ok(())
    }
}

fn of_user(user: &User, defaults: &Defaults) -> Limited {
    let limits = LimitsSetting::of_user(user, defaults).in_force();
    (Subject::User(user.id.clone()), limits, user.limits_revision)
}

fn of_reseller(reseller: &User, defaults: &Defaults) -> Limited {
    let (_, limits, revision) = of_user(reseller, defaults);
    (Subject::Reseller(reseller.id.clone()), limits, revision)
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
    token_buckets: &[SharedTokenBucket],
    class: LimitClass,
    now: Instant,
) -> Result<Instant, Option<DelayedRefusal>> {
    let mut locked: Vec<_> = token_buckets.iter().map(|token_bucket| token_bucket.lock()).collect();
    let Some(slowest) = locked.iter_mut().max_by_key(|token_bucket| token_bucket.turn(class, now)) else {
        return Ok(now);
    };
    let turn = slowest.turn(class, now);
    if turn > now + MAX_WAIT {
        let has_room = Arc::strong_count(&slowest.held) <= bounds::HELD_REQUESTS;
        return Err(has_room
            .then(|| DelayedRefusal { until: slowest.hold(now + MAX_WAIT), _place: slowest.held.clone() }));
    }
    locked.iter_mut().for_each(|token_bucket| token_bucket.take(class, now));
    Ok(turn)
}
