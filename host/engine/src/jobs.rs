//! The runner of background work. What is to be done is in the store, so a job only needs to be run
//! again and again; one that fails is retried with a growing pause, and holds up no other.
//! Of several gateways, the one with the lease does all that is not a gateway's own business.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::usage::Freshness;
use crate::{Engine, Error, Result};

const TICK: Duration = Duration::from_millis(500);
const SECONDS: Duration = Duration::from_secs(5);
const DAILY: Duration = Duration::from_secs(86_400);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const LOST: &str = "this gateway no longer has the lease on it";

/// The jobs run until this is stopped or dropped.
pub struct Jobs {
    engine: Arc<Engine>,
    tasks: JoinSet<()>,
}

/// For how many days records are kept; 0 is for ever.
#[derive(Debug, Clone, Copy)]
pub struct Retention {
    pub usage_days: u64,
    pub audit_days: u64,
}

impl Jobs {
    /// Starts the engine's own jobs. The caller may add others.
    pub fn start(engine: &Arc<Engine>, Retention { usage_days, audit_days }: Retention) -> Self {
        let mut jobs = Self { engine: engine.clone(), tasks: JoinSet::new() };
        jobs.run(keep_flushing(engine.clone()));
        jobs.every("usage aggregation", TICK, |engine| async move {
            engine.usage().aggregate(Freshness::Recent).await
        });
        jobs.every("garbage", TICK, |engine| async move { engine.storage().collect_garbage().await });
        jobs.every("lifecycle", TICK, |engine| async move { engine.objects().apply_lifecycles().await });
        jobs.every("expiry", TICK, |engine| async move { engine.objects().delete_expired().await });
        jobs.every("tombstones", DAILY, |engine| async move { engine.outbox().forget_old_deletes().await });
        jobs.every("holds", Duration::from_secs(600), |engine| async move {
            engine.outbox().forget_old_holds().await
        });
        jobs.every("tasks", TICK, |engine| async move { engine.tasks().run_tasks().await });
        jobs.every("earlier deletions", SECONDS, |engine| async move {
            engine.usage().remember_earlier_deletions().await.map(drop)
        });
        jobs.every("closures", SECONDS, |engine| async move { engine.tasks().close_accounts().await });
        jobs.every("schedules", TICK / 2, |engine| async move { engine.triggers().queue_due_times().await });
        jobs.run_on_one({
            let engine = engine.clone();
            move || crate::triggers::watch_levels(engine.clone())
        });
        jobs.every("samples", Duration::from_secs(60), |engine| async move {
            engine.usage().sample_storage().await
        });
        if usage_days > 0 {
            jobs.every("old usage", DAILY, move |engine| async move {
                engine.usage().forget_old_usage(usage_days).await
            });
        }
        if audit_days > 0 {
            jobs.every("old audit", DAILY, move |engine| async move {
                engine.audit().forget_old_audit(audit_days).await
            });
        }
        jobs.everywhere("limits", TICK, |engine| async move { engine.rates().update_running_limits().await });
        jobs.everywhere(
            "key use",
            SECONDS,
            |engine| async move { engine.accounts().store_key_uses(false).await },
        );
        jobs.everywhere("format", TICK, |engine| async move { engine.format().raise().await });
        jobs.everywhere("disks", TICK, |engine| async move { engine.storage().check_disks().await });
        jobs.everywhere("clock", SECONDS, |engine| async move { engine.clock().keep_time().await });
        jobs.everywhere("damage", SECONDS, |engine| async move { engine.storage().review_damage().await });
        jobs.every("shrinking", SECONDS, |engine| async move { engine.storage().shrink_metadata().await });
        jobs.every("volumes", TICK, |engine| async move { engine.config().split_volume().await });
        jobs.every("sweep", 7 * DAILY, |engine| async move { engine.storage().sweep().await });
        jobs.everywhere("limiter", Duration::from_secs(60), |engine| async move {
            engine.rates.prune();
            Ok(())
        });
        let engine = engine.clone();
        jobs.run(async move { engine.rates.shared.keep_syncing(&*engine.coordination).await });
        jobs
    }

    /// Runs `job` now, and then once in each `interval`, on one gateway. It may be cut off at any await.
    pub fn every<F>(
        &mut self,
        name: &'static str,
        interval: Duration,
        job: impl Fn(Arc<Engine>) -> F + Send + 'static,
    ) where
        F: Future<Output = Result<()>> + Send,
    {
        self.everywhere(name, interval, move |engine| {
            let work = job(engine.clone());
            async move { engine.cluster().as_worker(work).await.unwrap_or(Err(Error::Unavailable(LOST.into()))) }
        });
    }

    /// The same on every gateway.
    pub fn everywhere<F>(
        &mut self,
        name: &'static str,
        interval: Duration,
        job: impl Fn(Arc<Engine>) -> F + Send + 'static,
    ) where
        F: Future<Output = Result<()>> + Send,
    {
        let engine = self.engine.clone();
        self.tasks.spawn(async move {
            let mut pause = TICK;
            loop {
                let began = Instant::now();
                match job(engine.clone()).await {
                    Ok(()) => {
                        pause = TICK;
                        sleep_until(began + interval).await;
                    }
                    Err(error) => {
                        tracing::warn!(job = name, %error, "background work failed, and will be tried again");
                        sleep_until(Instant::now() + pause).await;
                        pause = (pause * 2).min(LONGEST_PAUSE);
                    }
                }
            }
        });
    }

    /// For work that keeps its own time. It may be cut off at any await.
    pub fn run(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(work);
    }

    /// The same on one gateway. It starts afresh whenever this becomes that one.
    pub fn run_on_one<F: Future<Output = ()> + Send>(&mut self, work: impl Fn() -> F + Send + 'static) {
        let engine = self.engine.clone();
        self.run(async move {
            loop {
                let turn = work();
                if engine.cluster().as_worker(turn).await.is_some() {
                    return;
                }
            }
        });
    }

    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
    }
}

/// Unlike a job it does not back off, since a crash loses whatever is still in memory.
async fn keep_flushing(engine: Arc<Engine>) {
    let mut was_failing = false;
    loop {
        let began = Instant::now();
        let outcome = engine.usage().flush_usage().await;
        if let Err(error) = &outcome
            && !was_failing
        {
            tracing::warn!(%error, "usage cannot be written, and waits in memory");
        }
        was_failing = outcome.is_err();
        engine.are_writes_failing.store(was_failing, Ordering::Relaxed);
        sleep_until(began + TICK).await;
    }
}
