//! The time by which things are destroyed. It follows the machine's clock, but not across a large jump
//! forward, until the new time has lasted or the operator has confirmed it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use weirgate_model::bounds::{CLOCK_JUMP_SECONDS, CLOCK_PROOF_SECONDS};
use weirgate_model::{Clock, Record, Timestamp};
use weirgate_store::{Key, Metadata};

use crate::{Engine, Result, Txn, keys};

/// How often the record is brought up to date.
const NOTE_SECONDS: u64 = 600;
/// A step forward up to this is a correction, and not a jump.
const CORRECTION_SECONDS: u64 = 60;

fn key() -> Key {
    keys::system("clock")
}

#[derive(Default, Serialize, Deserialize)]
struct Noted {
    trusted: Timestamp,
    /// How far ahead of that the machine's clock was, and for how long a gateway has run with it so.
    ahead_seconds: u64,
    doubted_seconds: u64,
}

impl Record for Noted {}

pub(crate) struct TrustedClock {
    machine: Arc<dyn Clock>,
    /// A trusted time, and what the steady clock showed then.
    anchor: Mutex<(Timestamp, Duration)>,
    /// The seconds of jumps that were too small to doubt, and that closures have yet to be postponed by.
    skipped: AtomicU64,
}

impl TrustedClock {
    pub async fn open(metadata: &dyn Metadata, machine: Arc<dyn Clock>) -> Result<Arc<Self>> {
        let last = match metadata.record::<Noted>(&key()).await? {
            Some((_, noted)) => noted.trusted,
            // Any gateway has sampled on each day that it ran.
            None => match metadata.record::<u64>(&keys::system("sampling-began")).await? {
                Some((_, second)) => Timestamp::from_seconds(second + 86_400).min(machine.now()),
                None => machine.now(),
            },
        };
        Ok(Arc::new(Self {
            anchor: Mutex::new((last, machine.steady())),
            machine,
            skipped: AtomicU64::new(0),
        }))
    }

    /// The trusted time, and by how many seconds the machine's is ahead of it if that is in doubt.
    fn read(&self) -> (Timestamp, Option<u64>) {
        let mut anchor = self.anchor.lock();
        let now = self.machine.now();
        let steady = self.machine.steady();
        let passed = steady.saturating_sub(anchor.1).as_micros() as u64;
        let expected = Timestamp::from_micros(anchor.0.micros().saturating_add(passed));
        let ahead = now.seconds().saturating_sub(expected.seconds());
        if ahead > CLOCK_JUMP_SECONDS {
            return (expected, Some(ahead));
        }
        if ahead > CORRECTION_SECONDS {
            self.skipped.fetch_add(ahead, Ordering::Relaxed);
        }
        *anchor = (now, steady);
        (now, None)
    }

    fn trust(&self, time: Timestamp) {
        *self.anchor.lock() = (time, self.machine.steady());
    }
}

impl Clock for TrustedClock {
    fn now(&self) -> Timestamp {
        self.read().0
    }

    fn steady(&self) -> Duration {
        self.machine.steady()
    }

    fn start_of_wait(&self) -> Timestamp {
        self.machine.now()
    }
}

/// The trusted time. [`Engine::now`] is the machine's.
#[derive(Clone, Copy)]
pub struct Time<'a> {
    pub(crate) engine: &'a Engine,
}

impl Time<'_> {
    /// For whatever deletes by age, or lets a lock run out. It is never later than [`Engine::now`].
    pub fn trusted_now(self) -> Timestamp {
        self.engine.trusted_clock.now()
    }

    /// How many seconds the machine's clock has jumped forward, while that is in doubt.
    pub fn clock_jump(self) -> Option<u64> {
        self.engine.trusted_clock.read().1
    }

    /// The time of a change that this site makes now, after one made at `last`.
    pub(crate) fn time_after(self, last: Option<Timestamp>) -> Timestamp {
        self.engine.now().max(Timestamp::from_micros(last.map_or(0, |last| last.micros() + 1)))
    }

    /// Keeps the small jumps so far from shortening the wait of any closure.
    pub(crate) async fn discount_small_jumps(self) -> Result<()> {
        let skipped = &self.engine.trusted_clock.skipped;
        let seconds = skipped.load(Ordering::Relaxed);
        if seconds > 0 {
            let now = self.engine.now();
            self.engine.begin().transact(|txn| Box::pin(txn.postpone_closures(seconds, now))).await?;
            skipped.fetch_sub(seconds, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Keeps the record of the trusted time, through which a restart and other gateways learn of it.
    pub async fn keep_time(self) -> Result<()> {
        let mut txn = self.engine.begin();
        let noted = txn.get::<Noted>(&key()).await?.unwrap_or_default();
        if self.clock_jump().is_some() && noted.trusted > self.trusted_now() {
            self.engine.trusted_clock.trust(noted.trusted);
        }
        let (trusted, ahead) = self.engine.trusted_clock.read();
        let passed = trusted.seconds().abs_diff(noted.trusted.seconds());
        let next = match ahead {
            None if passed < NOTE_SECONDS && noted.ahead_seconds == 0 => return Ok(()),
            None => Noted { trusted, ..Noted::default() },
            Some(_) if !self.engine.cluster().is_worker() => return Ok(()),
            Some(ahead_seconds) if ahead_seconds.abs_diff(noted.ahead_seconds) > CLOCK_JUMP_SECONDS => {
                tracing::warn!(
                    days = ahead_seconds / 86_400,
                    "the clock has jumped forward, or the gateway was stopped for long; nothing is deleted by \
                     the new time until it has lasted, or `weirgate clock confirm` is run"
                );
                Noted { trusted, ahead_seconds, doubted_seconds: 0 }
            }
            Some(_) if passed < NOTE_SECONDS => return Ok(()),
            Some(_) if noted.doubted_seconds + passed >= CLOCK_PROOF_SECONDS => {
                tracing::info!("the clock's new time has lasted, and is trusted from now on");
                txn.postpone_closures(noted.ahead_seconds, trusted).await?;
                Noted { trusted: self.engine.now(), ..Noted::default() }
            }
            Some(ahead_seconds) => {
                Noted { trusted, ahead_seconds, doubted_seconds: noted.doubted_seconds + passed }
            }
        };
        txn.put(key(), &next);
        if txn.try_commit().await? && next.trusted > trusted {
            self.engine.trusted_clock.trust(next.trusted);
        }
        Ok(())
    }
}

impl Txn {
    /// Takes the operator's word for the machine's time. [`Time::keep_time`] then acts on it.
    pub async fn confirm_clock(&mut self) -> Result<()> {
        if let (before, Some(ahead)) = self.engine.trusted_clock.read() {
            let trusted = self.engine.now();
            let noted = self.get::<Noted>(&key()).await?.unwrap_or_default();
            let is_repeated = noted.trusted.plus_seconds(CLOCK_JUMP_SECONDS) >= trusted;
            if !is_repeated {
                // Not even the operator may shorten that wait. After a restart, `before` lags by up to one note.
                self.postpone_closures(ahead, before.plus_seconds(CLOCK_JUMP_SECONDS)).await?;
            }
            self.put(key(), &Noted { trusted, ..Noted::default() });
            self.note(format!("clock confirmed: {trusted}"));
        }
        Ok(())
    }
}
