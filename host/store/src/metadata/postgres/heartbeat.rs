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

use super::link::{self, Link};
use super::sequence::Sequence;
use crate::{Key, Result};

const BEAT: Duration = Duration::from_millis(100);
const TRUST: Duration = Duration::from_secs(1);
/// A beat that takes longer has failed, and the server counts as away.
const SILENCE: Duration = Duration::from_secs(SILENCE_SECONDS);
/// Longer than a beat that only just succeeds and one that fails, so a worker stops before the next starts.
const LEASE: Duration = Duration::from_secs(2 * SILENCE_SECONDS + 1);
const SOON: Duration = Duration::from_millis(5);
const TIDY_EVERY: Duration = Duration::from_secs(60);

/// In place of a generation, when nothing that is in memory can be relied on.
const NOTHING: i64 = -1;

/// The side of a gateway that the heartbeat speaks to.
pub trait Member: Send + Sync + 'static {
    /// These keys have changed; with `None`, any may have. See [`Key::is_watched`].
    fn forget(&self, keys: Option<&[Key]>);
}

pub struct Cluster {
    pub(super) link: Arc<Link>,
    sequence: Sequence,
    /// Of this process.
    id: i64,
    opened: Instant,
    /// In microseconds since `opened`.
    trusted_until: AtomicU64,
    leased_until: AtomicU64,
    peers: AtomicU64,
    works: watch::Sender<bool>,
    heart: Mutex<Option<JoinHandle<()>>>,
}

struct Pulse {
    /// The newest stored format that this gateway agrees to.
    allows: u8,
    seen: i64,
    /// Until when the others know of this gateway, by its last beat.
    announced: Option<Instant>,
    tidied: Instant,
}

impl Cluster {
    pub(super) fn new(link: Arc<Link>, id: i64) -> Self {
        let (opened, works) = (Instant::now(), watch::Sender::new(false));
        Self {
            sequence: Sequence::start(link.clone()),
            link,
            id,
            opened,
            trusted_until: 0.into(),
            leased_until: 0.into(),
            peers: 0.into(),
            works,
            heart: Mutex::default(),
        }
    }

    /// Beats for as long as `member` lives, or until the store closes. Meanwhile the format stays within `allows`.
    pub async fn join(self: &Arc<Self>, member: Weak<dyn Member>, allows: u8) -> Result<()> {
        let mut pulse = Pulse { allows, seen: NOTHING, announced: None, tidied: Instant::now() };
        if let Some(member) = member.upgrade() {
            self.beat(&mut pulse, &*member).await?;
        }
        *self.heart.lock() = Some(tokio::spawn(self.clone().keep_beating(pulse, member)));
        Ok(())
    }

    /// Whether what is in memory may be used.
    pub fn is_current(&self) -> bool {
        (self.opened.elapsed().as_micros() as u64) < self.trusted_until.load(Ordering::Acquire)
    }

    /// Whether the database answered the last heartbeat. It asks nothing.
    pub fn is_reachable(&self) -> bool {
        !self.link.is_away()
    }

    /// Whether every running gateway agrees to `format`.
    pub async fn allows_format(&self, format: u8) -> Result<bool> {
        Ok(link::only(&self.link.read("select is_allowed($1)", &[&i32::from(format)]).await?)?.try_get(0)?)
    }

    /// If they all still do, keeps out for good every gateway that cannot read `format`, and answers `true`.
    pub async fn raise_format(&self, format: u8) -> Result<bool> {
        Ok(link::only(&self.link.read("select raise_format($1)", &[&i32::from(format)]).await?)?
            .try_get(0)?)
    }

    /// How many other gateways there are.
    pub fn peers(&self) -> u64 {
        self.peers.load(Ordering::Relaxed)
    }

    /// Whether this is the gateway that does the background work.
    pub fn works(&self) -> watch::Receiver<bool> {
        self.works.subscribe()
    }

    /// The same now. It ends by this gateway's clock too, so a process that was paused knows at once.
    pub fn has_lease(&self) -> bool {
        *self.works.borrow()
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

    /// Above every id that any gateway has drawn.
    pub(crate) async fn next_id(&self) -> Result<u64> {
        self.sequence.next().await
    }

    /// Durably passes over the ids up to `least` and `more` after them, and answers with the last.
    pub(crate) async fn skip_ids(&self, least: u64, more: u64) -> Result<u64> {
        self.sequence.skip(least, more).await
    }

    /// Returns once no other gateway can answer from before `generation`.
    pub(super) async fn spread(&self, generation: i64) {
        let seen_by_all = async {
            while !matches!(self.is_anyone_behind(generation).await, Ok(false)) {
                sleep(2 * SOON).await;
            }
        };
        tokio::time::timeout(TRUST, seen_by_all).await.ok();
    }

    pub(super) async fn leave(&self) {
        let Some(heart) = self.heart.lock().take() else { return };
        heart.abort();
        heart.await.ok();
        self.trusted_until.store(0, Ordering::Release);
        self.works.send_replace(false);
        let sql = "with gone as (delete from gateways where id = $1) update worker set until = '-infinity' where holder = $1";
        // If this fails, both run out by themselves.
        self.link.read(sql, &[&self.id]).await.ok();
    }

    async fn is_anyone_behind(&self, generation: i64) -> Result<bool> {
        let sql =
            "select exists (select from gateways where id <> $1 and seen < $2 and until > clock_timestamp())";
        Ok(link::only(&self.link.read(sql, &[&self.id, &generation]).await?)?.try_get(0)?)
    }

    async fn keep_beating(self: Arc<Self>, mut pulse: Pulse, member: Weak<dyn Member>) {
        while let Some(member) = member.upgrade() {
            let (began, seen) = (Instant::now(), pulse.seen);
            let outcome = self.beat(&mut pulse, &*member).await;
            drop(member);
            if let Err(error) = &outcome {
                // The server that comes back may be a standby that lacks the last commits.
                (pulse.seen, pulse.announced) = (NOTHING, None);
                self.trusted_until.store(0, Ordering::Release);
                self.works.send_if_modified(|works| std::mem::replace(works, false));
                if self.link.set_away(true) {
                    tracing::error!(%error, "requests are refused until the database is back");
                }
            } else if self.link.set_away(false) {
                tracing::info!("the database is back");
            }
            // A commit is waiting to hear that its change has been seen.
            let is_urgent = outcome.is_ok() && (pulse.seen != seen || !self.is_current());
            sleep_until(began + if is_urgent { SOON } else { BEAT }).await;
        }
    }

    async fn beat(&self, pulse: &mut Pulse, member: &dyn Member) -> Result<()> {
        let began = Instant::now();
        let (seen, trust, lease) = (pulse.seen, TRUST.as_secs_f64(), LEASE.as_secs_f64());
        let (reads, allows) = (i32::from(FORMAT), i32::from(pulse.allows));
        let sql = "select latest, changed, peers, works from beat($1, $2, $3, $4, $5, $6)";
        let asked = async {
            link::query(&self.link.control, sql, &[&self.id, &seen, &trust, &lease, &reads, &allows]).await
        };
        let rows = link::within(SILENCE, asked).await?;
        let row = link::only(&rows)?;
        let changed: Option<Vec<&[u8]>> = row.try_get(1)?;
        member.forget(changed.map(|keys| Vec::from_iter(keys.into_iter().map(Key::from_bytes))).as_deref());
        pulse.seen = row.try_get(0)?;
        // After a gap, a commit may have taken this gateway for dead while this very beat was on its way.
        if pulse.announced.replace(began + TRUST).is_some_and(|until| Instant::now() < until) {
            self.trusted_until.store((began + TRUST - self.opened).as_micros() as u64, Ordering::Release);
        }
        self.peers.store(row.try_get::<_, i64>(2)? as u64, Ordering::Relaxed);
        let works: bool = row.try_get(3)?;
        self.leased_until.store((began + LEASE - TRUST - self.opened).as_micros() as u64, Ordering::Release);
        if self.works.send_if_modified(|was| std::mem::replace(was, works) != works) && works {
            tracing::info!("this gateway does the background work");
        }
        if works && pulse.tidied.elapsed() > TIDY_EVERY {
            pulse.tidied = Instant::now();
            let link = self.link.clone();
            tokio::spawn(async move { link.read("select tidy()", &[]).await.ok() });
        }
        Ok(())
    }
}
