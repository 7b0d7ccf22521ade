//! Tells plugins when a customer or a bucket crosses a level of its quota.
//!
//! The level last told is stored with the event that tells it, so each crossing is told once. It is looked at
//! right after each commit that may move it, and a sweep makes up for a crash in between.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use weirgate_model::trigger::{Event, EventKind, Subject, Subscription, Subscriptions, Work, fields};
use weirgate_model::{Bounds, Bucket, BucketAddress, Record, Tally, User, UserId};
use weirgate_store::{Key, Space};

use super::Triggers;
use crate::{Engine, Error, OwnedBucket, QuotaSetting, Result, Txn, keys};

const LOOK_AT_SETTINGS: Duration = Duration::from_secs(1);
const SWEEP: Duration = Duration::from_secs(600);

/// The highest level that a plugin has been told of.
#[derive(Serialize, Deserialize)]
struct Told {
    level: u64,
    /// When the plugin began to follow quotas.
    since: u64,
}

impl Record for Told {}

/// What has a quota.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Gauge {
    User(UserId),
    Bucket(BucketAddress),
}

impl Gauge {
    /// Those that a write to `bucket` moves.
    pub fn of_bucket(bucket: &Bucket) -> impl Iterator<Item = Self> {
        let users = bucket.reseller.iter().chain([&bucket.owner]).cloned().map(Self::User);
        users.chain([Self::Bucket(bucket.address.clone())])
    }

    fn key(&self, plugin: &str) -> Key {
        match self {
            Self::User(id) => keys::quota_levels(plugin).text("user").text(id),
            Self::Bucket(address) => keys::quota_levels(plugin).text("bucket").text(&address.to_string()),
        }
    }

    /// `None` for what no longer exists.
    async fn quota(&self, engine: &Engine) -> Result<Option<(Subject, Key, Bounds)>> {
        Ok(match self {
            Self::User(id) => {
                let Some(user) = engine.accounts().user(id).await? else { return Ok(None) };
                let quota = QuotaSetting::of_user(Some(&user), &*engine.config().defaults().await?);
                let tally = if user.is_reseller { keys::reseller_tally(id) } else { keys::user_tally(id) };
                Some((Subject::of_user(&user), tally, quota.bounds()))
            }
            Self::Bucket(address) => {
                let Some(bucket) = engine.buckets().bucket(address).await? else { return Ok(None) };
                let [_, bounds] = engine.quotas().quotas_in_force(&bucket).await?;
                Some((Subject::of_bucket(&bucket), keys::bucket_tally(bucket.id), bounds))
            }
        })
    }
}

/// Of the bound that is nearest to being reached.
fn percent(used: &Tally, bounds: Bounds) -> u64 {
    let of = |used: u64, most: Option<u64>| match most {
        Some(most) if used > 0 => (u128::from(used) * 100).checked_div(most.into()).unwrap_or(100),
        _ => 0,
    };
    of(used.bytes, bounds.bytes).max(of(used.objects, bounds.objects)).try_into().unwrap_or(u64::MAX)
}

impl Txn {
    /// Adds the users and buckets whose records the commit writes, since their quotas may change.
    pub(crate) async fn note_written_gauges(&mut self) -> Result<()> {
        let mut written = Vec::new();
        for key in self.commit.writes.keys().take_while(|key| key.is_cached()) {
            if key.is_in(Space::User) {
                let pair = self.pair::<User>(key).await?.0;
                if let [Some(old), Some(new)] = &pair
                    && old.bucket_quota != new.bucket_quota
                {
                    let owned =
                        self.values::<OwnedBucket>(&keys::owned_buckets(&new.id).range(), usize::MAX).await?;
                    written.extend(owned.into_iter().map(|bucket| (Gauge::Bucket(bucket.address), true)));
                }
                for user in pair.into_iter().flatten() {
                    written.extend(
                        user.customer_of.into_iter().chain([user.id]).map(|id| (Gauge::User(id), true)),
                    );
                }
            } else if key.is_in(Space::Bucket) {
                for bucket in self.pair::<Bucket>(key).await?.0.iter().flatten() {
                    written.extend(Gauge::of_bucket(bucket).map(|gauge| (gauge, true)));
                }
            }
        }
        self.gauges.extend(written);
        Ok(())
    }

    async fn review_level(&mut self, plugin: &str, wanted: &Subscription, gauge: &Gauge) -> Result<()> {
        // Read before the tally, which is then at least as new as whatever set it.
        let stored: Option<Told> = self.get(&gauge.key(plugin)).await?;
        let quota = gauge.quota(&self.engine).await?.filter(|(subject, ..)| wanted.scope.covers(subject));
        let Some((subject, tally, bounds)) = quota else {
            if stored.is_some() {
                self.delete(gauge.key(plugin));
            }
            return Ok(());
        };
        let used: Tally = self.peek(&tally).await?.unwrap_or_default();
        let percent = percent(&used, bounds);
        let level = wanted.quota_levels.range(..=percent).next_back().copied().unwrap_or(0);
        if level == 0 && stored.is_none() {
            return Ok(());
        }
        // What was told before the plugin was last turned on no longer counts.
        let since: u64 = self.get(&keys::quota_levels_mark(plugin)).await?.unwrap_or(0);
        let told = stored.filter(|told| told.since == since).map_or(0, |told| told.level);
        if level == told && level > 0 {
            return Ok(());
        }
        if level == 0 {
            self.delete(gauge.key(plugin))
        } else {
            self.put(gauge.key(plugin), &Told { level, since })
        }
        let kind = if level > told { EventKind::QuotaLevelReached } else { EventKind::QuotaLevelCleared };
        let span = level.min(told) + 1..=level.max(told);
        let crossed = wanted.quota_levels.iter().filter(|each| span.contains(each));
        for crossed in crossed.filter(|_| wanted.events.contains(&kind)) {
            let values = [
                ("level", Some(*crossed)),
                ("percent", Some(percent)),
                ("bytes", Some(used.bytes)),
                ("objects", Some(used.objects)),
                ("max-bytes", bounds.bytes),
                ("max-objects", bounds.objects),
            ];
            let details = fields(values.map(|(name, value)| (name, value.map(|value| value.to_string()))));
            self.queue_job(
                plugin,
                self.engine.now(),
                Work::Event(Event::new(kind, subject.clone(), details)),
            )
            .await?;
        }
        Ok(())
    }
}

impl<'a> Triggers<'a> {
    /// Each gauge comes with whether its quota may have changed. One that has none, as before, costs no read.
    pub(crate) fn review_levels(
        self,
        all: &'a Subscriptions,
        gauges: impl IntoIterator<Item = (Gauge, bool), IntoIter: Send> + Send + 'a,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            for (gauge, is_quota_new) in gauges {
                if !is_quota_new
                    && gauge.quota(self.0).await?.is_none_or(|(.., bounds)| bounds == Bounds::NONE)
                {
                    continue;
                }
                for (plugin, wanted) in all.0.iter().filter(|(_, each)| !each.quota_levels.is_empty()) {
                    let gauge = &gauge;
                    self.0.begin().transact(|txn| Box::pin(txn.review_level(plugin, wanted, gauge))).await?;
                }
            }
            Ok(())
        })
    }

    async fn sweep<R: Record>(self, all: &Subscriptions, space: Space, gauge: fn(R) -> Gauge) -> Result<()> {
        let mut rest = Key::new(space).range();
        while let Some(page) = self.0.begin().next_page_of::<R>(&mut rest, 100).await? {
            let gauges = Vec::from_iter(page.into_iter().map(|(_, record)| (gauge(record), true)));
            self.review_levels(all, gauges).await?;
        }
        Ok(())
    }
}

/// Sweeps at its start, whenever the levels or the default quotas change, and now and then.
pub(crate) async fn watch_levels(engine: Arc<Engine>) {
    let mut swept = None;
    loop {
        let look = async {
            let all = engine.triggers().subscriptions().await?;
            let Some(all) = all.filter(|all| all.any(|each| !each.quota_levels.is_empty())) else {
                swept = None;
                return Ok(());
            };
            let mut marks: Vec<Option<u64>> = Vec::new();
            for (plugin, _) in all.0.iter().filter(|(_, each)| !each.quota_levels.is_empty()) {
                marks.push(engine.begin().peek(&keys::quota_levels_mark(plugin)).await?);
            }
            let settings = (all.clone(), marks, engine.config().defaults().await?);
            if swept
                .as_ref()
                .is_none_or(|(seen, time): &(_, Instant)| *seen != settings || time.elapsed() > SWEEP)
            {
                engine.triggers().sweep(&all, Space::User, |user: User| Gauge::User(user.id)).await?;
                engine
                    .triggers()
                    .sweep(&all, Space::Bucket, |bucket: Bucket| Gauge::Bucket(bucket.address))
                    .await?;
                swept = Some((settings, Instant::now()));
            }
            Ok::<_, Error>(())
        };
        if let Err(error) = look.await {
            tracing::warn!(%error, "the levels of quotas cannot be read, and will be tried again");
        }
        tokio::time::sleep(LOOK_AT_SETTINGS).await;
    }
}
