//! What the gateways on one database know of each other, all of it through a heartbeat.
//!
//! A gateway may answer from memory for a second after a beat. A commit that changes what is kept
//! there returns once every other gateway has forgotten it, or has run out of that second.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};
use weirgate_model::FORMAT;
use weirgate_model::bounds::cluster::SILENCE_SECONDS;

use super::pools::{self, Pools};
use crate::{ChangeListener, Key, Result};

const BEAT: Duration = Duration::from_millis(100);
const TRUST: Duration = Duration::from_secs(1);
/// A beat that takes longer has failed, and the server counts as unreachable.
const SILENCE: Duration = Duration::from_secs(SILENCE_SECONDS);
/// Longer than a beat that only just succeeds and one that fails, so a worker stops before the next starts.
const LEASE: Duration = Duration::from_secs(2 * SILENCE_SECONDS + 1);
const SOON: Duration = Duration::from_millis(5);
const TIDY_EVERY: Duration = Duration::from_secs(60);

/// In place of a generation, when nothing that is in memory can be relied on.
const NOTHING: i64 = -1;

pub struct Heartbeat {
    pools: Arc<Pools>,
    /// Of this process.
    id: i64,
    opened: Instant,
    /// In microseconds since `opened`.
    trusted_until: AtomicU64,
    leased_until: AtomicU64,
    peers: AtomicU64,
    is_worker: watch::Sender<bool>,
    task: Mutex<Option<JoinHandle<()>>>,
}

struct LastBeat {
    /// The newest stored format that this gateway agrees to.
    allows: u8,
    seen: i64,
    /// Until when the others know of this gateway, by its last beat.
    announced: Option<Instant>,
    tidied: Instant,
}

impl Heartbeat {
    pub(super) fn new(pools: Arc<Pools>, id: i64) -> Self {
        let opened = Instant::now();
        let is_worker = watch::Sender::new(false);
        Self {
            pools,
            id,
            opened,
            trusted_until: 0.into(),
            leased_until: 0.into(),
            peers: 0.into(),
            is_worker,
            task: Mutex::default(),
        }
    }

    /// Beats for as long as `listener` lives, or until the store closes. Meanwhile the format stays within `allows`.
    pub async fn start(self: &Arc<Self>, listener: Weak<dyn ChangeListener>, allows: u8) -> Result<()> {
        let mut last = LastBeat { allows, seen: NOTHING, announced: None, tidied: Instant::now() };
        if let Some(listener) = listener.upgrade() {
            self.beat(&mut last, &*listener).await?;
        }
        *self.task.lock() = Some(tokio::spawn(self.clone().keep_beating(last, listener)));
        Ok(())
    }

    /// Whether what is in memory may be used.
    pub fn is_current(&self) -> bool {
        (self.opened.elapsed().as_micros() as u64) < self.trusted_until.load(Ordering::Acquire)
    }

    /// How many other gateways there are.
    pub fn peers(&self) -> u64 {
        self.peers.load(Ordering::Relaxed)
    }

    /// Whether this is the gateway that does the background work.
    pub fn is_worker(&self) -> watch::Receiver<bool> {
        self.is_worker.subscribe()
    }

    /// The same now. It ends by this gateway's clock too, so a process that was paused knows at once.
    pub fn has_lease(&self) -> bool {
        *self.is_worker.borrow()
            && (self.opened.elapsed().as_micros() as u64) < self.leased_until.load(Ordering::Acquire)
    }

    /// Whether no other gateway is running. It waits out one that has just died.
    pub async fn is_alone(&self) -> Result<bool> {
        let deadline = Instant::now() + TRUST + 2 * BEAT;
        while self.is_anyone_behind(i64::MAX).await? {
            if Instant::now() > deadline {
                return Ok(false);
            }
            sleep(BEAT).await;
        }
        Ok(true)
    }

    /// Returns once no other gateway can answer from before `generation`.
    pub(super) async fn until_seen_by_all(&self, generation: i64) {
        let seen_by_all = async {
            while !matches!(self.is_anyone_behind(generation).await, Ok(false)) {
                sleep(2 * SOON).await;
            }
        };
        tokio::time::timeout(TRUST, seen_by_all).await.ok();
    }

    pub(super) async fn stop(&self) {
        let Some(task) = self.task.lock().take() else { return };
        task.abort();
        task.await.ok();
        self.trusted_until.store(0, Ordering::Release);
        self.is_worker.send_replace(false);
        let sql = "with gone as (delete from gateways where id = $1) update worker set until = '-infinity' where holder = $1";
        // If this fails, both run out by themselves.
        self.pools.read(sql, &[&self.id]).await.ok();
    }

    async fn is_anyone_behind(&self, generation: i64) -> Result<bool> {
        let sql =
            "select exists (select from gateways where id <> $1 and seen < $2 and until > clock_timestamp())";
        Ok(pools::only(&self.pools.read(sql, &[&self.id, &generation]).await?)?.try_get(0)?)
    }

    async fn keep_beating(self: Arc<Self>, mut last: LastBeat, listener: Weak<dyn ChangeListener>) {
        while let Some(listener) = listener.upgrade() {
            let began = Instant::now();
            let seen = last.seen;
            let outcome = self.beat(&mut last, &*listener).await;
            drop(listener);
            if let Err(error) = &outcome {
                // The server that comes back may be a standby that lacks the last commits.
                (last.seen, last.announced) = (NOTHING, None);
                self.trusted_until.store(0, Ordering::Release);
                self.is_worker.send_if_modified(|works| std::mem::replace(works, false));
                if self.pools.set_unreachable(true) {
                    tracing::error!(%error, "requests are refused until the database is back");
                }
            } else if self.pools.set_unreachable(false) {
                tracing::info!("the database is back");
            }
            // A commit is waiting to hear that its change has been seen.
            let is_urgent = outcome.is_ok() && (last.seen != seen || !self.is_current());
            sleep_until(began + if is_urgent { SOON } else { BEAT }).await;
        }
    }

    async fn beat(&self, last: &mut LastBeat, listener: &dyn ChangeListener) -> Result<()> {
        let began = Instant::now();
        let seen = last.seen;
        let trust = TRUST.as_secs_f64();
        let lease = LEASE.as_secs_f64();
        let reads = i32::from(FORMAT);
        let allows = i32::from(last.allows);
        let sql = "select latest, changed, peers, works from beat($1, $2, $3, $4, $5, $6)";
        let asked = async {
            pools::query(&self.pools.control, sql, &[&self.id, &seen, &trust, &lease, &reads, &allows]).await
        };
        let rows = pools::within(SILENCE, asked).await?;
        let row = pools::only(&rows)?;
        let changed: Option<Vec<&[u8]>> = row.try_get(1)?;
        listener.forget(changed.map(|keys| Vec::from_iter(keys.into_iter().map(Key::from_bytes))).as_deref());
        last.seen = row.try_get(0)?;
        // After a gap, a commit may have taken this gateway for dead while this very beat was on its way.
        if last.announced.replace(began + TRUST).is_some_and(|until| Instant::now() < until) {
            self.trusted_until.store((began + TRUST - self.opened).as_micros() as u64, Ordering::Release);
        }
        self.peers.store(row.try_get::<_, i64>(2)? as u64, Ordering::Relaxed);
        let works: bool = row.try_get(3)?;
        self.leased_until.store((began + LEASE - TRUST - self.opened).as_micros() as u64, Ordering::Release);
        if self.is_worker.send_if_modified(|was| std::mem::replace(was, works) != works) && works {
            tracing::info!("this gateway does the background work");
        }
        if works && last.tidied.elapsed() > TIDY_EVERY {
            last.tidied = Instant::now();
            let pools = self.pools.clone();
            tokio::spawn(async move { pools.read("select tidy()", &[]).await.ok() });
        }
        Ok(())
    }
}
